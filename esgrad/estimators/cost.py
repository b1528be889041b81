"""The user's function and its derivatives, with every result checked."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from esgrad.distributions.base import Array
from esgrad.errors import InputError
from esgrad.estimators.tracing import Function, along, traceable, unit_vectors


class Cost:
    """f with its derivatives. All act on rows: x and v are (n, D).

    Args:
        f: x -> (n,).
        grad: x -> the slope ∂f/∂x of each row, (n, D). By default from autograd.
        hvp: x, v -> each row's Hessian times that row of v, (n, D). By default from autograd.
    """

    def __init__(
        self, f: Function, *, grad: Function | None = None, hvp: Function | None = None
    ) -> None:
        for name, given in {"f": f, "grad": grad, "hvp": hvp}.items():
            if not callable(given) and (name == "f" or given is not None):
                raise InputError(f"{name} must be a function of an (n, D) array, got {given!r}.")
        self._f, self._grad, self._hvp = f, grad, hvp

    def evaluate(self, points: Array, needs: Collection[str]) -> "Evaluation":
        """What an estimator `needs` at its points."""
        values = self.values(points) if "values" in needs else None
        return Evaluation(values, self.slopes(points) if "slopes" in needs else None, self)

    def values(self, x: Array, *, copy: bool = True) -> Array:
        """f, (n,). It gets a copy of x, so that it is free to work in place."""
        return checked("f", self._f(x.copy() if copy else x), x.shape[:1], x)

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
        step = 1e-4 / np.maximum(np.abs(u).max(axis=1, keepdims=True), 1)
        return (self.hvp(x + step * u, v) - self.hvp(x - step * u, v)) / (2 * step)

    def hessian(self, x: Array, *, full: bool) -> Array:
        """The Hessian at one point, (D, D), or its diagonal, (D,). It costs D products."""
        blocks = ((self.hvp(x, axes), axes) for axes in unit_vectors(len(x)))
        return np.concatenate([h if full else (h * axes).sum(axis=1) for h, axes in blocks])

    def traceable(self) -> Function:
        """f as a function that autograd can differentiate, wherever its derivatives come from."""
        return traceable(self.values, self.slopes, self.hvp, self.third)

    def _traced_slopes(self, x: Array) -> Array:
        from autograd.tracer import isbox

        def one_value_a_row(x: Array) -> Array:
            values = self._f(x)
            _check_shape("f", np.shape(values), x.shape[:1], x.shape)
            if not isbox(values) and np.ptp(values) > 0:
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
        values: f, (n,).
        slopes: ∂f/∂x, (n, D).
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
        array = np.asarray(result, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must return real numbers, got {result!r:.80}.") from None
    _check_shape(name, array.shape, shape, x.shape)
    bad = ~np.isfinite(array).reshape(len(x), -1).all(axis=1)
    if bad.any():
        row = int(bad.argmax())
        value, point = (np.array2string(a[row], threshold=6) for a in (array, x))
        raise InputError(
            f"{name} returned a non-finite value at {bad.sum()} of {len(x)} points, first "
            f"{value} at row {row}, x = {point}."
        )
    return array


def _check_shape(name: str, got: tuple, wanted: tuple, points: tuple) -> None:
    if got != wanted:
        raise InputError(
            f"{name} returned shape {got} for points of shape {points}: it must return shape "
            f"{wanted}, one result for each row."
        )
