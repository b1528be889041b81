"""A model's trainable weights as the one vector that a search works on."""

import copy
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from esgrad.algorithms.trees import (
    dotted,
    is_a,
    is_float,
    is_nnx,
    map_leaves,
    nnx_variables,
    to_numpy,
)
from esgrad.checks import warn_caller
from esgrad.errors import InputError, brief

STATISTICS = frozenset({"batch_stats", "running_mean", "running_var"})
"""Where Flax and PyTorch keep a BatchNorm's statistics, which are floats but no weights."""


@dataclass(frozen=True)
class _Slot:
    """Where an array lies in the vector. Tied arrays share a place."""

    start: int
    shape: tuple[int, ...]
    transposed: bool = False

    def read(self, vector: Any) -> Any:
        part = vector[self.start : self.start + math.prod(self.shape)]
        return part.reshape(self.shape[::-1]).T if self.transposed else part.reshape(self.shape)


class Weights:
    """Converts between a model's trainable floats and a `(D,)` vector, by name.

    Examples:
        >>> import numpy as np
        >>> model = {"w": np.ones((1, 2)), "head": [np.zeros(1), None], "steps": 7}
        >>> weights = Weights(model)
        >>> weights.names, weights.flatten()
        (('head.0', 'w'), array([0., 1., 1.]))
        >>> weights.unflatten([4, 5, 6])
        {'w': array([[5., 6.]]), 'head': [array([4.]), None], 'steps': 7}

    Integers, masks, frozen parameters, buffers, BatchNorm's statistics and an optimiser's state
    stay out of the vector. Tied weights are in it once.

    Args:
        model: a module of PyTorch or Flax NNX, or dicts, lists, tuples, dataclasses and JAX pytrees
            that hold arrays and modules. Of a Flax `TrainState`, only `params` count.
        trainable: name -> False for any further array to leave out.

    Attributes:
        names: those of the arrays in the vector, in order. A dict's keys are sorted.
        size: D.
    """

    def __init__(self, model: Any, *, trainable: Callable[[str], bool] | None = None) -> None:
        if trainable is not None and not callable(trainable):
            raise InputError(f"trainable must be a function of a name, got {brief(trainable)}")
        if isinstance(model, dict) and hasattr(model, "_metadata"):
            raise InputError(
                "a state_dict() does not say which of its tensors are trainable: "
                "give Weights the module itself"
            )
        self._model, self._slots, self.size = model, dict[str, _Slot](), 0
        arrays, ties = _float_arrays(model), dict[Any, list[str]]()
        for name, array in arrays.items():
            ties.setdefault(_memory(array) or name, []).append(name)
        self._known, own = set(_float_arrays(model, buffers=True)), []
        for names in ties.values():
            if all(_is_trainable(name, arrays[name], trainable) for name in names):
                first = arrays[names[0]]
                if _is_complex(first):
                    raise InputError(f"{names[0]!r} is complex: keep its two parts as real arrays")
                for name in names:
                    self._slots[name] = _slot(self.size, name, arrays[name], first)
                own.append(names[0])
                self.size += math.prod(np.shape(first))
        if not self.size:
            raise InputError(f"the model has no trainable floats: {brief(model)}")
        self.names = tuple(own)

    def flatten(self, model: Any = None) -> np.ndarray:
        """The model's present weights, or those of another with the same names, as `(D,)`."""
        arrays = _float_arrays(self._model if model is None else model)
        for name, slot in self._slots.items():
            shape = tuple(np.shape(arrays[name])) if name in arrays else None
            # NNX's state has a tied array under its first name alone.
            if shape != slot.shape and (shape is not None or name in self.names):
                found = "is missing" if shape is None else f"has shape {shape}"
                raise InputError(f"{name!r} must have shape {slot.shape}, but {found}")
        if extra := sorted(arrays.keys() - self._known):
            raise InputError(f"{extra[0]!r} is not in the model that Weights was given")
        return np.concatenate([to_numpy(arrays[name]).ravel() for name in self.names])

    def unflatten(self, vector: ArrayLike) -> Any:
        """A new model with these weights, in the old one's containers, frameworks and dtypes."""
        vector, copies = self._checked(vector), _copied_modules(self._model)

        def renew(name: str, leaf: Any) -> Any:
            if name in copies:
                self._write(vector, _float_arrays(copies[name], name))
                return copies[name]
            return _like(leaf, self._slots[name].read(vector)) if name in self._slots else leaf

        return map_leaves(renew, self._model)

    def load(self, vector: ArrayLike) -> None:
        """Write these weights into the model itself, whose arrays must not be bare ones of JAX."""
        self._write(self._checked(vector), _float_arrays(self._model))

    def _checked(self, vector: Any) -> Any:
        if not is_a(vector, "jax", "Array"):  # That may be traced by `jit` or `vmap`.
            vector = to_numpy(vector)
        if vector.shape != (self.size,):
            raise InputError(
                f"these weights need a vector of shape ({self.size},), got {vector.shape}"
            )
        return vector

    def _write(self, vector: Any, arrays: dict[str, Any]) -> None:
        chosen = {name: array for name, array in arrays.items() if name in self._slots}
        for name, array in chosen.items():
            writable = isinstance(array, np.ndarray) and array.flags.writeable
            if not (writable or is_a(array, "torch", "Tensor") or is_nnx(array)):
                raise InputError(f"{name!r} cannot be changed in place: use unflatten")
        for name, array in chosen.items():
            part = self._slots[name].read(vector)
            if is_nnx(array):
                array.set_value(_like(array.get_value(), part))
            elif isinstance(array, np.ndarray):
                array[...] = part
            else:
                array.detach().copy_(sys.modules["torch"].from_numpy(np.array(part)))


def _copied_modules(model: Any) -> dict[str, Any]:
    """A copy of each module, by name. They are copied together, so that ties between them hold."""
    leaves: dict[str, Any] = {}
    map_leaves(leaves.setdefault, model)
    of_torch = {name: leaf for name, leaf in leaves.items() if is_a(leaf, "torch.nn", "Module")}
    of_nnx = {name: leaf for name, leaf in leaves.items() if is_nnx(leaf)}
    return copy.deepcopy(of_torch) | (of_nnx and sys.modules["flax.nnx"].clone(of_nnx))


def _float_arrays(model: Any, root: str = "", *, buffers: bool = False) -> dict[str, Any]:
    """Every float array and number. Of a module, its parameters and, with `buffers`, the rest."""
    arrays: dict[str, Any] = {}

    def collect(name: str, leaf: Any) -> Any:
        if is_a(leaf, "torch.nn", "Module"):
            tensors = dict(leaf.named_parameters(remove_duplicate=False))
            tensors.update(leaf.named_buffers(remove_duplicate=False) if buffers else ())
            for key in sorted(tensors):
                collect(dotted(name, key), tensors[key])
        elif is_a(leaf, "flax.nnx", "Pytree") and is_nnx(leaf):
            for key, variable in nnx_variables(leaf).items():
                collect(dotted(name, key), variable)
            if buffers:
                map_leaves(arrays.setdefault, sys.modules["flax.nnx"].state(leaf), name)
        elif name in arrays:
            raise InputError(f"two of the model's arrays are named {name!r}")
        elif is_float(leaf) or _is_complex(leaf):
            arrays[name] = leaf
        elif is_a(leaf, "flax.nnx", "Param") and not hasattr(leaf.get_value(), "dtype"):
            if sys.modules["jax"].tree.leaves(leaf):  # It is not an absent bias.
                warn_caller(f"{name!r} is left out of the weights: give that Param one array")
        elif not _holds_no_weights(leaf):
            raise InputError(
                f"cannot look for weights in {name or 'the model'}, a {type(leaf).__name__}: "
                "give its arrays in dicts, lists or tuples"
            )
        return leaf

    map_leaves(collect, model, root)
    return arrays


def _is_complex(leaf: Any) -> bool:
    return isinstance(leaf, complex) or "complex" in str(getattr(leaf, "dtype", ""))


def _holds_no_weights(leaf: Any) -> bool:
    if hasattr(leaf, "dtype"):
        return str(leaf.dtype) != "object"
    if callable(leaf):  # An activation, unless it is some other framework's layer.
        parts = getattr(leaf, "__dict__", {}).values()
        return not any(is_float(part) or is_a(part, "torch.nn", "Module") for part in parts)
    return leaf is None or isinstance(leaf, Number | str | bytes | Enum | np.dtype)


def _is_trainable(name: str, array: Any, chosen: Callable[[str], bool] | None) -> bool:
    if is_a(array, "torch.nn", "Parameter"):
        learns = array.requires_grad
    elif is_a(array, "flax.nnx", "Variable"):
        learns = is_a(array, "flax.nnx", "Param")
    else:
        learns = STATISTICS.isdisjoint(name.split("."))
    return learns and (chosen is None or bool(chosen(name)))


def _memory(array: Any) -> tuple[Any, ...] | None:
    """What tied arrays have in common. JAX's cannot change, so sharing one ties nothing."""
    if is_a(array, "flax.nnx", "Variable"):
        return (id(array),)
    if isinstance(array, np.ndarray) and array.size:
        return array.ctypes.data, array.size
    if is_a(array, "torch", "Tensor") and array.numel():
        return array.data_ptr(), array.numel(), array.device
    return None


def _slot(start: int, name: str, array: Any, first: Any) -> _Slot:
    """The place of `array`, which is `first` or shares its memory."""
    shape = tuple(np.shape(array))
    if array is first or _layout(array) == _layout(first):
        return _Slot(start, shape)
    if _layout(array) == _layout(first)[::-1]:
        return _Slot(start, shape, transposed=True)
    raise InputError(f"{name!r} shares memory with another array, but not its shape")


def _layout(array: Any) -> list[tuple[int, int]]:
    strides = array.strides if isinstance(array, np.ndarray) else array.stride()
    return list(zip(array.shape, strides, strict=True))


def _like(old: Any, part: Any) -> Any:
    """A new array of the kind and dtype of `old`."""
    if is_a(old, "jax", "Array") or is_a(part, "jax.core", "Tracer"):
        return sys.modules["jax"].numpy.array(part, getattr(old, "dtype", None))
    if is_a(old, "torch", "Tensor"):
        new = old.new_tensor(np.asarray(part))
        return sys.modules["torch"].nn.Parameter(new) if is_a(old, "torch.nn", "Parameter") else new
    return np.array(part, old.dtype) if isinstance(old, np.ndarray) else type(old)(part)
