"""What every distribution offers to the estimators."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from esgrad.errors import InputError

Array = NDArray[Any]
Shape = tuple[int, ...]
TINY = np.finfo(float).tiny


class Distribution:
    """A distribution of D coordinates, independent unless a subclass says otherwise.

    A parameter is a number, shared by all coordinates, or a vector of D numbers. Its gradient has
    the shape in which it was given.

    A (B, D) parameter makes a batch of B independent examples, and the other parameters broadcast
    against it. In the shapes below, every leading D then stands for B, D.

    Attributes:
        params: the parameters by name, as float arrays.
        dim: D.
        batch_shape: (B,), or () if it is no batch.
        independent: whether the coordinates are independent.
        has_moments: whether `mean` and `variance` are known.
    """

    params: dict[str, Array]
    dim: int
    batch_shape: tuple[int, ...] = ()
    independent = True
    has_moments = True

    def __init__(self, **params: Array) -> None:
        kind = type(self).__name__
        for name, value in params.items():
            if value.ndim > 2:
                raise InputError(
                    f"{name} has shape {value.shape}: {kind} takes a number, a vector, or (B, D) "
                    "for a batch of B examples. Reshape it."
                )
        try:
            shape = np.broadcast_shapes((1,), *(value.shape for value in params.values()))
        except ValueError:
            shapes = ", ".join(f"{name} has {value.shape}" for name, value in params.items())
            raise InputError(
                f"the shapes of {kind}'s parameters must broadcast: {shapes}."
            ) from None
        self.params, self.batch_shape, self.dim = params, shape[:-1], shape[-1]

    def __repr__(self) -> str:
        shown = (f"{k}={np.array2string(v, threshold=6)}" for k, v in self.params.items())
        return f"{type(self).__name__}({', '.join(shown)})"

    @property
    def point_shape(self) -> tuple[int, ...]:
        """The shape of one draw: (D,), or (B, D) for a batch."""
        return (*self.batch_shape, self.dim)

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        """Draws, (n, D)."""
        return self.quantile(open_uniform(rng, (n, *self.point_shape)))

    def mirrored(self, rng: np.random.Generator, n: int) -> tuple[Array, Array]:
        """Antithetic draws, (n, D) twice: the quantiles at u and 1 − u."""
        u = open_uniform(rng, (n, *self.point_shape))
        return self.quantile(u), self.quantile(1 - u)

    def quantile(self, u: Array) -> Array:
        """The inverse of each coordinate's CDF, (n, D)."""
        return self._ask_scipy("ppf", u)

    def clipped(self, x: Array) -> Array:
        """Which entries of these draws stand in for a number that a float cannot hold, (n, D)."""
        return np.zeros((), bool)

    def log_prob(self, x: Array) -> Array:
        """The log density of each row of x, (n,)."""
        return self._ask_scipy("logpdf", x).sum(axis=-1)

    @property
    def mean(self) -> Array:
        """Each coordinate's mean, (D,)."""
        return np.broadcast_to(self._ask_scipy("mean"), self.point_shape)

    @property
    def variance(self) -> Array:
        """Each coordinate's variance, (D,)."""
        return np.broadcast_to(self._ask_scipy("var"), self.point_shape)

    def covariance_axes(self) -> Iterable[Array]:
        """Blocks of vectors v, (k, D), for which Σ v·vᵀ is the covariance."""
        spread = np.sqrt(self.variance)
        return (block * spread for block in unit_vectors(self.point_shape))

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
        diagonal = hessian_diagonal(hessian, slope)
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


def hessian_diagonal(hessian: Array, slope: Array) -> Array:
    """The diagonal, in the shape of `slope`, of a Hessian that is whole or already its diagonal."""
    return np.diagonal(hessian, axis1=-2, axis2=-1) if hessian.ndim > slope.ndim else hessian


def unit_vectors(shape: tuple[int, ...]) -> Iterator[Array]:
    """The D unit vectors, the same for every example, in blocks (k, *shape) that bound memory."""
    dim, block = shape[-1], max(1, (1 << 20) // math.prod(shape))
    for start in range(0, dim, block):
        axes = np.eye(min(block, dim - start), dim, start)
        yield np.broadcast_to(axes[:, None] if shape[:-1] else axes, (len(axes), *shape))


def sum_of_others(parts: Array, axis: int = 0) -> Array:
    """For each entry along an axis, the sum of all the other entries."""
    # Not total − own: one huge part would wipe out the digits of all the rest.
    parts = parts.swapaxes(0, axis)
    others = np.zeros_like(parts)
    others[1:] += np.cumsum(parts[:-1], axis=0)
    others[:-1] += np.cumsum(parts[:0:-1], axis=0)[::-1]
    return others.swapaxes(0, axis)
