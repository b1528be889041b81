"""Between nested arrays and one vector, by position. `Weights` does it safely, by name.

Users have stored these vectors, so their layout never changes.
"""

import math
import warnings
from collections.abc import Iterator, Mapping
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from esgrad.algorithms.trees import is_a, is_float, same_sequence, to_numpy
from esgrad.algorithms.weights import STATISTICS
from esgrad.errors import InputError

Leaves = dict[tuple[Any, ...], Any]

# A vector cannot carry the order of its keys, so the last order flattened is kept for each set of
# keys and shapes, as hashes. It decides only whether to warn.
_LAST_ORDER: dict[int, int] = {}


def flatten(arrays: Any) -> np.ndarray:
    """Every number in nested dicts, lists and tuples of arrays, in the order of insertion.

    Examples:
        >>> import esgrad
        >>> weights = {"w": [[1.0, 2.0]], "head": {"b": [3.0]}}
        >>> esgrad.flatten(weights)
        array([1., 2., 3.])
        >>> esgrad.unflatten([4, 5, 6], weights)
        {'w': array([[4., 5.]]), 'head': {'b': array([6.])}}

    For a model, use `Weights`. This pair is for vectors that were stored from it.
    """
    leaves = _leaves("flatten", arrays)
    keys, order = _layout(leaves)
    _LAST_ORDER[keys] = order
    _warn(_hazard(arrays, leaves))
    parts = (to_numpy(leaf).ravel() for leaf in leaves.values() if leaf is not None)
    return np.concatenate([np.empty(0), *parts])


def unflatten(vector: ArrayLike, like: Any) -> Any:
    """The inverse of `flatten`: `vector` with the names, shapes and types of `like`.

    PyTorch tensors come back as tensors, and all other arrays as NumPy's.
    """
    vector, leaves = np.asarray(vector), _leaves("unflatten", like)
    sizes = [0 if leaf is None else math.prod(np.shape(leaf)) for leaf in leaves.values()]
    with_gaps = [1 if leaf is None else n for leaf, n in zip(leaves.values(), sizes, strict=True)]
    if vector.shape == (sum(with_gaps),):  # The first release stored a NaN for each None.
        sizes = with_gaps
    elif vector.shape != (sum(sizes),):
        raise InputError(f"these arrays need a vector of shape ({sum(sizes)},), got {vector.shape}")
    keys, order = _layout(leaves)
    if _LAST_ORDER.get(keys, order) != order:
        _warn("these keys were in another order when they were flattened, so the arrays get mixed")
    else:
        _warn(_hazard(like, leaves))
    return _rebuild(like, iter(np.split(vector, np.cumsum(sizes)[:-1])))


def _rebuild(like: Any, parts: Iterator[np.ndarray]) -> Any:
    if isinstance(like, Mapping):
        return {name: _rebuild(old, parts) for name, old in like.items()}
    if _is_container(like):
        return same_sequence(like, [_rebuild(old, parts) for old in like])
    part = next(parts)
    if like is None:
        return None
    if hasattr(like, "new_tensor"):
        return like.new_tensor(part).reshape(like.shape)
    old = np.asarray(like)
    part = part if old.dtype.kind not in "biu" else np.rint(part)
    return part.astype(old.dtype).reshape(old.shape)


def _leaves(caller: str, tree: Any) -> Leaves:
    def walk(node: Any, path: tuple[Any, ...]) -> Iterator[tuple[tuple[Any, ...], Any]]:
        if _is_container(node):
            for key, child in node.items() if isinstance(node, Mapping) else enumerate(node):
                yield from walk(child, (*path, key))
        else:
            yield path, node

    if not isinstance(tree, Mapping | list | tuple):
        raise InputError(
            f"{caller} takes a dict, list or tuple of arrays, got {type(tree).__name__}. "
            "esgrad.Weights takes a model."
        )
    return dict(walk(tree, ()))


def _is_container(node: Any) -> bool:
    return isinstance(node, Mapping | list | tuple) and not _is_array_literal(node)


def _is_array_literal(node: Any) -> bool:
    """Whether it is a number, or lists of numbers that make a rectangular array."""
    if not isinstance(node, list | tuple):
        return isinstance(node, Number)
    return bool(node) and all(map(_is_array_literal, node)) and len({*map(np.shape, node)}) == 1


def _layout(leaves: Leaves) -> tuple[int, int]:
    """Hashes of the paths with their shapes: as a set, and in order."""
    entries = tuple((path, tuple(np.shape(leaf))) for path, leaf in leaves.items())
    return hash(frozenset(entries)), hash(entries)


def _hazard(tree: Any, leaves: Leaves) -> str | None:
    """How a search over this tree's vector could corrupt it."""
    if hasattr(tree, "_metadata"):
        return "a state_dict() puts any frozen layers and BatchNorm statistics in the vector too"
    for path, leaf in leaves.items():
        name = ".".join(map(str, path))
        frozen = is_a(leaf, "torch.nn", "Parameter") and not leaf.requires_grad
        whole = hasattr(leaf, "dtype") and not is_float(leaf)
        if frozen or whole or not STATISTICS.isdisjoint(name.split(".")):
            return f"{name!r} is in the vector, but is no trainable float"
    if any(is_a(leaf, "jax", "Array") for leaf in leaves.values()) and not _is_sorted(tree):
        return "JAX sorts a dict's keys, after which this tree's arrays would get mixed"
    return None


def _is_sorted(node: Any) -> bool:
    if not isinstance(node, Mapping):
        return not _is_container(node) or all(map(_is_sorted, node))
    comparable = len({*map(type, node)}) == 1 and isinstance(next(iter(node)), str | int)
    return (not comparable or list(node) == sorted(node)) and all(map(_is_sorted, node.values()))


def _warn(hazard: str | None) -> None:
    if hazard:
        advice = "esgrad.Weights goes by name, and takes only what is trainable."
        warnings.warn(f"{hazard}. {advice}", RuntimeWarning, stacklevel=3)
