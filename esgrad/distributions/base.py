"""What every distribution offers to the estimators, and the checks on its parameters."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from esgrad.errors import InputError

Array = NDArray[Any]


class Distribution:
    """A distribution of D coordinates, independent unless a subclass says otherwise.

    A parameter is a number, shared by all coordinates, or a vector of D numbers. Its gradient has
    the shape in which it was given.

    Attributes:
        params: the parameters by name, as float arrays.
        dim: D.
    """

    params: dict[str, Array]
    dim: int

    def __init__(self, **params: Array) -> None:
        kind = type(self).__name__
        for name, value in params.items():
            if value.ndim > 1:
                raise InputError(
                    f"{name} has shape {value.shape}: {kind} takes a number or a vector. Flatten "
                    "it, or use MultivariateNormal for a covariance matrix."
                )
        self.params = params
        self.dim = max(value.size for value in params.values())
        if any(value.size not in (1, self.dim) for value in params.values()):
            lengths = ", ".join(f"{name} has {value.size}" for name, value in params.items())
            raise InputError(f"{kind}'s parameters must have one length, or be numbers: {lengths}.")

    def __repr__(self) -> str:
        shown = (f"{k}={np.array2string(v, threshold=6)}" for k, v in self.params.items())
        return f"{type(self).__name__}({', '.join(shown)})"

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        """Draws, (n, D)."""
        return self.quantile(open_uniform(rng, (n, self.dim)))

    def mirrored(self, rng: np.random.Generator, n: int) -> tuple[Array, Array]:
        """Antithetic draws, (n, D) twice: the quantiles at u and 1 − u."""
        u = open_uniform(rng, (n, self.dim))
        return self.quantile(u), self.quantile(1 - u)

    def quantile(self, u: Array) -> Array:
        """The inverse of each coordinate's CDF, (n, D)."""
        return self._ask_scipy("ppf", u)

    def log_prob(self, x: Array) -> Array:
        """The log density of each row of x, (n,)."""
        return self._ask_scipy("logpdf", x).sum(axis=-1)

    @property
    def mean(self) -> Array:
        """(D,)."""
        return np.broadcast_to(self._ask_scipy("mean"), self.dim)

    @property
    def variance(self) -> Array:
        """(D,)."""
        return np.broadcast_to(self._ask_scipy("var"), self.dim)

    def score(self, x: Array, name: str) -> Array:
        """∂ log p(x)/∂θ for each coordinate's parameter `name`, (n, D)."""
        raise NotImplementedError

    def velocity(self, x: Array, name: str) -> Array:
        """∂x/∂θ with the underlying noise held still, (n, D)."""
        raise NotImplementedError

    def pull_back(self, x: Array, slopes: Array, name: str) -> Array:
        """∂f/∂θ for each row of x, from the slopes ∂f/∂x there."""
        return slopes * self.velocity(x, name)

    def moment_slopes(self, name: str) -> tuple[ArrayLike, ArrayLike]:
        """∂ mean/∂θ and ∂ variance/∂θ."""
        raise InputError(f"the moments of {type(self).__name__} have no closed form.")

    def quadratic_gradient(self, name: str, slope: Array, hessian: Array) -> Array:
        """The exact ∂/∂θ of E[slope·d + ½ dᵀ·hessian·d], with d = x − a fixed copy of the mean.

        `hessian` is (D, D). Independent coordinates need only its diagonal, and take (D,) too.
        """
        d_mean, d_variance = self.moment_slopes(name)
        diagonal = np.diagonal(hessian) if hessian.ndim == 2 else hessian
        return slope * np.asarray(d_mean) + 0.5 * diagonal * np.asarray(d_variance)

    def why_no_score(self, name: str) -> str | None:
        """Why the likelihood ratio is invalid for this parameter, or None if it is valid."""
        if type(self).score is Distribution.score:
            return "its score is not known"
        return None

    def why_no_path(self, name: str) -> str | None:
        """Why the pathwise gradient is invalid for this parameter, or None if it is valid."""
        if type(self).velocity is Distribution.velocity:
            return "its draws are not a known differentiable function of its parameters"
        return None

    def _scipy(self) -> tuple[str, dict[str, Any]]:
        """The name of the same distribution in scipy.stats, and its arguments there."""
        raise InputError(f"{type(self).__name__} has no closed-form density, quantile or moments.")

    def _ask_scipy(self, method: str, *args: Array) -> Array:
        from scipy import stats

        name, arguments = self._scipy()
        return getattr(getattr(stats, name), method)(*args, **arguments)


def open_uniform(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Uniform draws that are never 0 or 1, where quantiles are infinite."""
    return np.maximum(rng.random(shape), 2.0**-53)


def real(name: str, value: ArrayLike) -> Array:
    """A private float copy of a parameter, which must be finite and not empty."""
    try:
        if np.iscomplexobj(value) or value is None:
            raise TypeError
        array = np.asarray(value, dtype=float).copy()
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"{name} must be a number or an array of them, got {value!r}.") from None
    if array.size == 0:
        raise InputError(f"{name} is empty: it needs at least one number.")
    return require(name, array, np.isfinite(array), "finite")


def positive(name: str, value: ArrayLike) -> Array:
    """As `real`, for a parameter that must be above 0."""
    array = real(name, value)
    return require(name, array, array > 0, "above 0")


def number(name: str, value: Any) -> float:
    """As `real`, for a single number."""
    array = real(name, value)
    if array.ndim:
        raise InputError(f"{name} must be a single number, got shape {array.shape}.")
    return float(array)


def require(name: str, array: Array, valid: Array, wanted: str) -> Array:
    """Return `array`, or name its first entry that is not `valid`."""
    if not np.all(valid):
        index = tuple(int(i) for i in np.argwhere(~np.asarray(valid))[0])
        where = f" at index {', '.join(map(str, index))}" if index else ""
        value = np.broadcast_to(array, np.shape(valid))[index]
        raise InputError(f"{name} must be {wanted}, got {value}{where}.")
    return array
