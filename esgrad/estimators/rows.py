"""Whether the user's functions take all points as rows or one point, and telling which."""

from collections.abc import Callable
from typing import Any

import numpy as np

from esgrad.distributions.base import Array, Shape
from esgrad.errors import InputError
from esgrad.estimators.tracing import Function

ONE_POINT = "If it takes one point at a time, pass vectorized=False."


def row_by_row(name: str, function: Function, result_shape: Callable[[Shape], Shape]) -> Function:
    """A function of one point as a function of rows, which autograd can trace."""

    def on_rows(x: Array, *others: Array) -> Any:
        wanted, results = result_shape(x.shape[1:]), []
        for row in zip(x, *others, strict=True):
            results.append(function(*row))
            if results[-1] is None:
                return None
            if (got := tuple(np.shape(results[-1]))) != wanted:
                due = f"shape {wanted}" if wanted else "a number"
                raise InputError(
                    f"{name} returned shape {got} for one point of shape {x.shape[1:]}: with "
                    f"vectorized=False it must return {due}."
                )
        if isinstance(x, np.ndarray):
            return results
        import autograd.numpy as anp

        return anp.stack(results)

    return on_rows


def check_shape(name: str, got: Shape, wanted: Shape, points: Shape) -> None:
    """Refuse a result for these points that does not have the wanted shape."""
    if got == wanted:
        return
    each = "example of each row" if len(points) > 2 else "row"
    hint = ""
    if got[:1] != wanted[:1]:
        hint = f" {ONE_POINT}"
    elif len(points) > 2 and len(got) == 1:
        hint = " If the examples interact, they are no batch: flatten the parameters."
    raise InputError(
        f"{name} returned shape {got} for points of shape {points}: it must return shape "
        f"{wanted}, one result for each {each}.{hint}"
    )


def probe_axes(name: str, function: Function, x: Array, row_shape: Shape) -> None:
    """Where two axes of x have one length, refuse a function that reduces the wrong one.

    Its result has the right shape then, so only a further call on a few points can tell.
    """
    if len(x) > 1 and len(x) in x.shape[1:]:
        count = next(count for count in (2, 3, 4) if count not in x.shape)
        takes_rows = _has_shape(_attempt(function, x[np.arange(count) % 2]), (count, *row_shape))
        # A function of rows can fail that too, if it is tied to n. It then fails on one point also.
        if not takes_rows and _has_shape(_attempt(function, x[0].copy()), row_shape):
            raise InputError(
                f"{name} takes one point, but was given all points at once, in shape {x.shape}. "
                "Pass vectorized=False, or make it return one result for each row."
            )
    if x.ndim == 3 and x.shape[1] == x.shape[2] > 1 and _mixes_examples(function, x, row_shape):
        raise InputError(
            f"{name}'s result for one example changes with another example's point. In points of "
            f"shape {x.shape}, axis 1 holds the examples: sum over the last axis. If the examples "
            "interact, they are no batch: flatten the parameters."
        )


def _mixes_examples(function: Function, x: Array, row_shape: Shape) -> bool:
    """Whether moving the first example alone changes the others. Noise in f leaves it open."""
    both = x[[0, 0]]
    both[1, 0] = x[-1, 0]
    for repeats in (1, 2, 32):  # More repeats only while noise could explain the change.
        result = _attempt(function, both.repeat(repeats, axis=0))
        if not _has_shape(result, (2 * repeats, *row_shape)):
            return False
        others = np.asarray(result, float)[:, 1:].reshape(2, repeats, -1)
        rounding = 1e-4 * np.abs(others).max()
        moved = np.ptp(others, axis=0).max() > rounding
        if not moved or np.ptp(others, axis=1).max() > rounding / 100:
            return False
    return True


def _attempt(function: Function, x: Array) -> Any:
    try:
        return function(x)
    except Exception:  # It was not written for this shape, which is the answer sought.
        return None


def _has_shape(result: Any, shape: Shape) -> bool:
    return result is not None and tuple(np.shape(result)) == shape
