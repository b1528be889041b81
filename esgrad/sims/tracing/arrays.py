"""An array of traced numbers that NumPy's own functions accept, for tracing users' code.

The physics uses arrays of objects. Those cannot be compared, since NumPy calls `bool` on each
result, so `Traced` wraps one and takes NumPy's calls over.
"""

import math
import operator
from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from esgrad.sims.tracing import elementary
from esgrad.sims.tracing.functions import maximum, minimum, sincos, sqrt, where
from esgrad.sims.tracing.values import Floats, Mask, Number


class TraceError(Exception):
    """Code did what cannot be traced. The message says what to write instead."""


def _refusal(message: str) -> Callable[..., NoReturn]:
    def refuse(*args: Any, **kwargs: Any) -> NoReturn:
        raise TraceError(message)

    return refuse


_NO_INDEX = "a traced value cannot be an index or a count. Choose with np.where(condition, a, b)"
_NO_NUMBER = (
    "a traced value cannot become a plain number, or go into a plain array. Leave float() and "
    "dtype= out, use NumPy in place of math, and build arrays with np.hstack, np.stack or np.where"
)


class Traced(NDArrayOperatorsMixin):
    """An array whose `items` are all numbers or all booleans, traced or known. Slices are views."""

    def __init__(self, values: Any) -> None:
        items = items_of(values)
        kinds = set(map(_is_boolean, items.flat))
        self.items = _each(number, items) if len(kinds) > 1 else items

    shape = property(lambda self: self.items.shape)
    size = property(lambda self: self.items.size)
    ndim = property(lambda self: self.items.ndim)
    T = property(lambda self: Traced(self.items.T))
    flat = property(lambda self: self.ravel())
    dtype = property(lambda self: np.dtype(bool if _are_booleans(self.items) else float))

    __bool__ = _refusal(
        "if, while, and, or, not, bool, min and max need a value, which a traced one does not have "
        "yet. Write np.where(condition, a, b), &, |, ~, np.minimum and np.maximum. To compare an "
        "array of traced values, build it with np.hstack and not np.array"
    )
    __float__ = _refusal(_NO_NUMBER)
    __int__ = __index__ = _refusal(_NO_INDEX)

    def __len__(self) -> int:
        return len(self.items)

    def __iter__(self) -> Iterator["Traced"]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, index: Any) -> "Traced":
        return Traced(self.items[_known(index)])

    def __setitem__(self, index: Any, values: Any) -> None:
        if not self.items.flags.writeable:
            raise TraceError("this array can only be read here. Change a .copy() of it")
        convert = boolean if _are_booleans(self.items) else number
        self.items[_known(index)] = _each(convert, items_of(values))[()]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "items":
            raise AttributeError(name)
        if name not in _METHODS:
            raise TraceError(f"a traced array has no .{name}. It has {', '.join(_METHODS)}")
        return partial(getattr(np, name), self)

    def reshape(self, *shape: Any) -> "Traced":
        return Traced(self.items.reshape(*shape))

    def flatten(self) -> "Traced":
        return Traced(self.items.flatten())

    def astype(self, dtype: Any) -> "Traced":
        if np.dtype(dtype).kind == "b":
            return Traced(_each(boolean, self.items))
        numbers = Traced(_each(number, self.items))
        return numbers if np.dtype(dtype).kind == "f" else np.sign(numbers) * np.floor(abs(numbers))

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        """For `np.array([x, y])`, which NumPy does not hand over."""
        if dtype not in (None, object):
            raise TraceError(_NO_NUMBER)
        if _are_booleans(self.items):  # As objects, NumPy would sum them with `or`.
            raise TraceError("join traced comparisons with np.stack, and not in a list or np.array")
        return _each(Traced, self.items)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        (out,), name = options.pop("out", [None]), ufunc.__name__
        if method != "__call__" or options or (name not in _UFUNCS and name != "matmul"):
            extra = "" if method == "__call__" else f".{method}"
            raise _lacking(name + extra + "".join(f" with {each}=" for each in options))
        if name == "matmul":
            result = _algebra(np.matmul, *inputs)
        else:
            result = Traced(_each(partial(_apply, ufunc), *map(items_of, inputs)))
        if out is None or not np.ndim(out):  # NumPy's scalars never change in place.
            return result
        if not isinstance(out, Traced):
            raise TraceError("a plain array cannot take traced values in place. Write x = x + y")
        out[...] = result
        return out

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        name = function.__name__
        if name not in _FUNCTIONS or "out" in options:
            raise _lacking(name + " with out=" * ("out" in options))
        return _FUNCTIONS[name](*args, **options)


def as_array(values: Any) -> Any:
    """A `Traced` if any part of `values` is traced, and else a plain array."""
    if isinstance(values, list | tuple):
        parts = [as_array(each) for each in values]
        return Traced(parts) if any(isinstance(x, Traced) for x in parts) else np.array(parts)
    array = values if isinstance(values, Traced) else np.asarray(values)
    is_traced = array.dtype == object and any(isinstance(x, Traced) for x in array.flat)
    return Traced(array) if is_traced else array


def items_of(values: Any) -> np.ndarray:
    """An array of objects, from any nest of numbers and arrays. Of a `Traced` it is no copy."""
    if isinstance(values, Traced):
        return values.items
    if isinstance(values, list | tuple) and values:
        return np.stack([items_of(each) for each in values])
    array = np.asarray(values)
    if array.dtype != object:
        if array.dtype.kind not in "biuf":
            raise TraceError(f"{values!r} is not a number")
        return array.astype(bool if array.dtype == bool else float).astype(object)
    if any(isinstance(x, Traced) for x in array.flat):
        return _each(lambda x: items_of(x)[()], array)
    return array


def number(x: Any) -> Number:
    return where(x, 1.0, 0.0) if isinstance(x, Mask) else x if isinstance(x, Floats) else float(x)


def boolean(x: Any) -> Any:
    return ~(x == 0) if isinstance(x, Floats) else x if isinstance(x, Mask) else bool(x)


def _is_boolean(x: Any) -> bool:
    return isinstance(x, Mask | bool)


def _are_booleans(items: np.ndarray) -> bool:
    return items.size > 0 and _is_boolean(items.flat[0])


def _each(function: Callable[..., Any], *arrays: np.ndarray) -> np.ndarray:
    broadcast = np.broadcast_arrays(*arrays)
    result = np.empty(broadcast[0].shape, object)
    for index in np.ndindex(result.shape):
        result[index] = function(*(array[index] for array in broadcast))
    return result


def _known(index: Any) -> Any:
    if any(isinstance(x, Traced) for x in (index if isinstance(index, tuple | list) else [index])):
        raise TraceError(_NO_INDEX)
    return index


def _lacking(name: str) -> TraceError:
    names = " ".join(sorted([*_UFUNCS, *_FUNCTIONS]))
    return TraceError(f"NumPy's {name} cannot be traced. Write it with these: {names}")


def _apply(ufunc: Any, *items: Any) -> Any:
    name = ufunc.__name__
    if not any(isinstance(x, Floats | Mask) for x in items):
        return ufunc(*items).item()
    if name.startswith("logical_"):
        return _UFUNCS[name](*map(boolean, items))
    if name in _ON_BOOLEANS and all(map(_is_boolean, items)):
        return _ON_BOOLEANS[name](*items)
    return _UFUNCS[name](*map(number, items))


def _keeping_nan(choose: Callable[[Number, Number], Number]) -> Callable[[Number, Number], Number]:
    return lambda a, b: where(b == b, choose(a, b), b)


_ON_BOOLEANS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(["bitwise_and", "multiply", "minimum"], operator.and_),
    **dict.fromkeys(["bitwise_or", "add", "maximum"], operator.or_),
    "bitwise_xor": operator.xor,
    "invert": operator.invert,
}
_NO_BITS = _refusal("&, |, ^ and ~ join comparisons, each in brackets: (a < b) & (c < d)")
_UFUNCS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(_ON_BOOLEANS, _NO_BITS),
    **{name: getattr(elementary, name) for name in ("divide", "floor", "power", "arctan2")},
    **{name: getattr(elementary, name) for name in ("exp", "log", "tanh")},
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "negative": operator.neg,
    "positive": lambda x: x,
    "absolute": abs,
    "floor_divide": lambda a, b: elementary.floor(elementary.divide(a, b)),
    "remainder": lambda a, b: a - b * elementary.floor(elementary.divide(a, b)),
    "sign": lambda x: where(x > 0, 1.0, where(x < 0, -1.0, x)),
    "square": lambda x: x * x,
    "sqrt": sqrt,
    "hypot": lambda a, b: sqrt(a * a + b * b),
    "sin": lambda x: sincos(x)[0],
    "cos": lambda x: sincos(x)[1],
    "arcsin": lambda x: elementary.arctan2(x, sqrt((1 - x) * (1 + x))),
    "arccos": lambda x: elementary.arctan2(sqrt((1 - x) * (1 + x)), x),
    "arctan": lambda x: elementary.arctan2(x, 1.0),
    "minimum": _keeping_nan(minimum),
    "maximum": _keeping_nan(maximum),
    "isfinite": lambda x: abs(x) < math.inf,
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": operator.eq,
    "not_equal": lambda a, b: ~(a == b),
    "logical_and": operator.and_,
    "logical_or": operator.or_,
    "logical_not": operator.invert,
}


def _algebra(function: Callable[..., Any], *arrays: Any, **options: Any) -> Traced:
    """For what NumPy can do to objects with + − and × alone."""
    return Traced(function(*(_each(number, items_of(x)) for x in arrays), **options))


def _arranged(function: Callable[..., Any], array: Any, *args: Any, **options: Any) -> Any:
    """For what only moves the items of an array, or asks for its shape."""
    result = function(items_of(array), *args, **options)
    return Traced(result) if isinstance(result, np.ndarray) else result


def _joined(function: Callable[..., Any], arrays: Any, *args: Any, **options: Any) -> Traced:
    dtype = options.pop("dtype", None)
    result = Traced(function([items_of(x) for x in arrays], *args, **options))
    return result if dtype is None else result.astype(dtype)


def _reduced(
    ufunc: Any, convert: Any, start: Any, a: Any, axis: Any = None, *, keepdims: bool = False
) -> Traced:
    items = _each(convert, items_of(a))
    axes = tuple(range(items.ndim)) if axis is None else tuple(np.atleast_1d(axis))
    moved = np.moveaxis(items, axes, range(-len(axes), 0))
    result = np.empty(moved.shape[: items.ndim - len(axes)], object)
    for index in np.ndindex(result.shape):
        result[index] = reduce(partial(_apply, ufunc), [*start, *moved[(*index, ...)].flat])
    return Traced(np.expand_dims(result, axes) if keepdims else result)


def _mean(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    total = np.sum(a, axis, keepdims=keepdims)
    return total / (a.size // total.size)


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if ord is not None and (ord != 2 or (x.ndim > 1 and not isinstance(axis, int))):
        raise _lacking(f"norm with ord={ord!r}")
    return np.sqrt(np.sum(x * x, axis, keepdims=keepdims))


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    """A bound that is NaN is passed over."""
    items = _each(number, items_of(a))
    for choose, bound in ((maximum, a_min), (maximum, min), (minimum, a_max), (minimum, max)):
        if bound is not None:
            items = _each(choose, items, _each(number, items_of(bound)))
    return Traced(items)


def _where(condition: Any, *choices: Any) -> Traced:
    if not choices:
        raise TraceError(_NO_INDEX)

    def choose(mask: Any, a: Any, b: Any) -> Any:
        if _is_boolean(a) and _is_boolean(b):
            return boolean(where(boolean(mask), number(a), number(b)))
        return where(boolean(mask), number(a), number(b))

    return Traced(_each(choose, *map(items_of, (condition, *choices))))


def _filled(value: int, a: Any, dtype: Any = None) -> Traced:
    return Traced(np.full(a.shape, value, dtype or a.dtype))


_ARRANGING = "copy reshape ravel squeeze transpose roll tile repeat shape size ndim atleast_1d"
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: partial(_arranged, getattr(np, name)) for name in _ARRANGING.split()},
    **{n: partial(_joined, getattr(np, n)) for n in ("concatenate", "stack", "hstack", "vstack")},
    **{name: partial(_algebra, getattr(np, name)) for name in ("dot", "cross", "outer")},
    "sum": partial(_reduced, np.add, number, [0.0]),
    "prod": partial(_reduced, np.multiply, number, [1.0]),
    "min": partial(_reduced, np.minimum, lambda x: x, []),
    "max": partial(_reduced, np.maximum, lambda x: x, []),
    "any": partial(_reduced, np.logical_or, boolean, [False]),
    "all": partial(_reduced, np.logical_and, boolean, [True]),
    "mean": _mean,
    "norm": _norm,
    "clip": _clip,
    "where": _where,
    "zeros_like": partial(_filled, 0),
    "ones_like": partial(_filled, 1),
}
_METHODS = ("copy", "ravel", "dot", "clip", "sum", "prod", "mean", "min", "max", "any", "all")
