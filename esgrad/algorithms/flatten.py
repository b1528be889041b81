"""Between a model's named arrays and the one vector that ES searches."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from esgrad.errors import InputError


def flatten(arrays: Mapping[Any, Any]) -> np.ndarray:
    """Every number of a dict of arrays, which may nest, as one `(D,)` vector.

    >>> import esgrad
    >>> weights = {"w": [[1.0, 2.0]], "head": {"b": [3.0]}}
    >>> esgrad.flatten(weights)
    array([1., 2., 3.])
    >>> esgrad.unflatten([4, 5, 6], weights)
    {'w': array([[4., 5.]]), 'head': {'b': array([6.])}}

    The arrays may be NumPy's, JAX's or PyTorch's, as in a `state_dict()`.
    """
    if not isinstance(arrays, Mapping):
        raise InputError(f"flatten takes a dict of arrays, got {type(arrays).__name__}")
    parts = [flatten(v) if isinstance(v, Mapping) else _numpy(v).ravel() for v in arrays.values()]
    return np.concatenate([np.empty(0), *parts])


def unflatten(vector: ArrayLike, like: Mapping[Any, Any]) -> dict[Any, Any]:
    """The inverse of `flatten`: `vector` with the names, shapes and types of `like`.

    PyTorch tensors come back as tensors, ready for `load_state_dict`; all else as NumPy arrays.
    """
    vector, size = np.asarray(vector), _size(like)
    if vector.shape != (size,):
        raise InputError(f"these arrays need a vector of shape ({size},), got {vector.shape}")
    restored: dict[Any, Any] = {}
    start = 0
    for name, old in like.items():
        part = vector[start : start + _size(old)]
        start += part.size
        if isinstance(old, Mapping):
            restored[name] = unflatten(part, old)
        elif hasattr(old, "new_tensor"):
            restored[name] = old.new_tensor(part).reshape(old.shape)
        else:
            old = np.asarray(old)
            part = part if old.dtype.kind not in "biu" else np.rint(part)
            restored[name] = part.astype(old.dtype).reshape(old.shape)
    return restored


def _size(value: Any) -> int:
    if isinstance(value, Mapping):
        return sum(map(_size, value.values()))
    return int(np.prod(np.shape(value)))


def _numpy(value: Any) -> np.ndarray:
    return np.asarray(value.detach().cpu().double() if hasattr(value, "detach") else value, float)
