"""The user's function and its derivatives, with every result checked."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from esgrad.checks import flag, unmasked, whole
from esgrad.distributions.base import Array, unit_vectors
from esgrad.errors import InputError
from esgrad.estimators.rows import ONE_POINT, check_shape, probe_axes, row_by_row
from esgrad.estimators.tracing import Function, along, traceable


class Cost:
    """f with its derivatives. All act on rows: x and v are (n, D), or (n, B, D) for a batch.

    Args:
        f: x -> (n,), or (n, B) for a batch.
        grad: x -> the slope ∂f/∂x of each row, shaped like x. By default from autograd.
        hvp: x, v -> each row's Hessian times that row of v, shaped like x. Likewise.
        vectorized: as in `gradient`. With False, the three functions take one row at a time.
        terms: f returns this many terms along a last axis. The derivatives are their sum's.
    """

    def __init__(
        self,
        f: Function,
        *,
        grad: Function | None = None,
        hvp: Function | None = None,
        vectorized: bool | None = None,
        terms: int | None = None,
    ) -> None:
        for name, given in {"f": f, "grad": grad, "hvp": hvp}.items():
            if not callable(given) and (name == "f" or given is not None):
                raise InputError(f"{name} must be a function of an (n, D) array, got {given!r}.")
        self._vectorized = None if vectorized is None else flag("vectorized", vectorized)
        self._terms = () if terms is None else (whole("terms", terms, least=1),)
        self._f, self._grad, self._hvp = f, grad, hvp
        if self._vectorized is False:
            self._f = row_by_row("f", f, self._value_shape)
            self._grad = None if grad is None else row_by_row("grad", grad, tuple)
            self._hvp = None if hvp is None else row_by_row("hvp", hvp, tuple)

    def evaluate(self, points: Array, needs: Collection[str], *, copy: bool = True) -> "Evaluation":
        """What an estimator `needs` at its points."""
        if self._vectorized is None:
            if "values" in needs or self._grad is None:
                probe_axes("f", self._f, points, self._value_shape(points.shape[1:]))
            if "slopes" in needs and self._grad is not None:
                probe_axes("grad", self._grad, points, points.shape[1:])
        values = self.values(points, copy=copy) if "values" in needs else None
        return Evaluation(values, self.slopes(points) if "slopes" in needs else None, self)

    def values(self, x: Array, *, copy: bool = True) -> Array:
        """f, (n,). It gets a copy of x, so that it is free to work in place."""
        try:
            values = self._f(x.copy() if copy else x)
        except (IndexError, TypeError, ValueError) as error:
            if self._vectorized is None:
                error.add_note(f"f was given all points at once, in shape {x.shape}. {ONE_POINT}")
            raise
        return checked("f", values, self._value_shape(x.shape), x)

    def slopes(self, x: Array) -> Array:
        """∂f/∂x, (n, D)."""
        if self._grad is not None:
            return checked("grad", self._grad(x.copy()), x.shape, x)
        return self._by_autograd("grad", self._traced_slopes, x)

    def hvp(self, x: Array, v: Array) -> Array:
        """The Hessian at x times v, (n, D). One x, (D,), serves for all rows of v."""
        x = np.broadcast_to(x, v.shape).copy()
        if self._hvp is not None:
            return checked("hvp", self._hvp(x, v.copy()), x.shape, x)
        return self._by_autograd("hvp", lambda x: along(self._traced_slopes, x, v), x)

    def third(self, x: Array, u: Array, v: Array) -> Array:
        """The third derivative at x, contracted with u and v, (n, D)."""
        if self._hvp is None:
            slopes, x = self._traced_slopes, np.broadcast_to(x, v.shape).copy()
            return self._by_autograd("hvp", lambda x: along(lambda y: along(slopes, y, v), x, u), x)
        # The user's product cannot be traced. A central difference of it is good to 8 digits.
        step = 1e-4 / np.maximum(np.abs(u).max(axis=-1, keepdims=True), 1)
        return (self.hvp(x + step * u, v) - self.hvp(x - step * u, v)) / (2 * step)

    def hessian(self, x: Array, *, full: bool) -> Array:
        """The Hessian at one point, (D, D), or its diagonal, (D,). It costs D products."""
        blocks = ((self.hvp(x, axes), axes) for axes in unit_vectors(x.shape))
        rows = np.concatenate([h if full else (h * axes).sum(axis=-1) for h, axes in blocks])
        return np.moveaxis(rows, 0, x.ndim - 1)  # Behind the axis of a batch.

    def traceable(self) -> Function:
        """f as a function that autograd can differentiate, wherever its derivatives come from."""
        return traceable(self.values, self.slopes, self.hvp, self.third)

    def _value_shape(self, x_shape: tuple[int, ...]) -> tuple[int, ...]:
        return x_shape[:-1] + self._terms

    def _traced_slopes(self, x: Array) -> Array:
        from autograd.tracer import isbox

        def one_value_a_row(x: Array) -> Array:
            values = self._f(x)
            check_shape("f", np.shape(values), self._value_shape(x.shape), x.shape)
            if not isbox(values) and np.ptp(values, axis=0).any():
                raise TypeError("its result is a step function of x, or has left the trace")
            return values

        return along(one_value_a_row, x, 1.0)

    def _by_autograd(self, argument: str, derivative: Function, x: Array) -> Array:
        x = x.astype(float, copy=False)
        try:
            result = derivative(x)
        except InputError:
            raise
        except Exception as error:
            self.values(x)  # If f fails untraced too, its own error is the one to see.
            raise InputError(
                f"autograd cannot differentiate f ({type(error).__name__}: {error}). Write f with "
                f"autograd.numpy, or pass {argument}=, or choose an estimator that needs only "
                "values, such as 'score'."
            ) from error
        return checked("the derivative of f", result, x.shape, x)


@dataclass(frozen=True)
class Evaluation:
    """What the caller found at a proposal's points. Give what the estimator's `needs` lists.

    Attributes:
        values: f, (n,), or (n, B) for a batch.
        slopes: ∂f/∂x, shaped like the points.
        cost: f itself, for estimators that need "curvature" and for the delta method.
    """

    values: Any = None
    slopes: Any = None
    cost: Any = None


def checked(name: str, result: Any, shape: tuple[int, ...], x: Array) -> Array:
    """What `name` returned for the points x, as a finite float array of the expected shape."""
    try:
        if result is None or np.iscomplexobj(result):
            raise TypeError
        array = np.asarray(unmasked(result), dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must return real numbers, got {result!r:.80}.") from None
    check_shape(name, array.shape, shape, x.shape)
    bad = ~np.isfinite(array).reshape(len(x), -1).all(axis=1)
    if bad.any():
        row = int(bad.argmax())
        value, point = (np.array2string(a[row], threshold=6) for a in (array, x))
        cause = "" if np.isfinite(x[row]).all() else " That draw is too large for a float."
        raise InputError(
            f"{name} returned a non-finite value at {bad.sum()} of {len(x)} points, first "
            f"{value} at row {row}, x = {point}.{cause}"
        )
    return array
