"""What every distribution offers to the estimators."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from esgrad.errors import InputError

Array = NDArray[Any]
TINY = np.finfo(float).tiny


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

    def skew_slope(self, name: str) -> Array | float:
        """∂E[(x − mean)³]/∂θ for a θ above 0, as a central difference of SciPy's closed form."""
        moments, step = [], 1e-5 * self.params[name]
        for value in (self.params[name] + step, self.params[name] - step):
            moved = type(self)(**{**self.params, name: value})
            moments.append(moved._ask_scipy("stats", moments="s") * moved.variance**1.5)
        return (moments[0] - moments[1]) / (2 * step)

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

    def _ask_scipy(self, method: str, *args: Array, **options: str) -> Array:
        from scipy import stats

        name, arguments = self._scipy()
        return getattr(getattr(stats, name), method)(*args, **arguments, **options)


def open_uniform(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Uniform draws that are never 0 or 1, where quantiles are infinite."""
    return np.maximum(rng.random(shape), 2.0**-53)


def log_of_draw(x: Array, power: Array, floor: float = TINY) -> Array:
    """log x, for draws of density ∝ x^(power − 1) near 0 that were raised to at least `floor`.

    With a small power, many draws fall below the floor. There power·log(floor/x) is exponentially
    distributed, so giving each of them the mean of log x keeps a score unbiased.
    """
    return np.where(x > floor, np.log(np.maximum(x, floor)), np.log(floor) - 1 / power)
