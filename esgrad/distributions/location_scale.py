"""Families x = loc + scale·e, where the unit draw e is symmetric about 0."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from esgrad.checks import positive, real, scalar
from esgrad.distributions.base import Array, Distribution, open_uniform
from esgrad.distributions.implicit import beta_velocity
from esgrad.errors import InputError

# Student's t is clipped here, far below where e² overflows. That matters only for df below 0.1.
_FAR = 1e100


class LocationScale(Distribution):
    """A symmetric location-scale family. A subclass describes its unit draw.

    `unit` and `unit_score` are enough for the estimators score, fd and pathwise.
    """

    def __init__(self, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0, **shape: Array) -> None:
        self.loc, self.scale = real("loc", loc), real("scale", scale)
        super().__init__(loc=self.loc, scale=self.scale, **shape)
        if self.loc.ndim < 2 and _is_symmetric_matrix(self.scale):
            raise InputError(
                "scale is a symmetric matrix. For a covariance use MultivariateNormal, and for a "
                f"batch give loc the shape {self.point_shape} too."
            )
        positive("scale", scale)

    def unit(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """Draws of e."""
        raise NotImplementedError

    def unit_score(self, e: Array) -> Array:
        """−p′(e)/p(e): the score of loc at scale 1."""
        raise NotImplementedError

    def slice_edge(self, u: Array) -> Array:
        """The e ≥ 0 at which the density has fallen to the share u of its peak."""
        raise NotImplementedError

    @property
    def peak(self) -> Array:
        """The density at loc, (D,)."""
        return self._ask_scipy("pdf", self.mean)

    @property
    def unit_variance(self) -> Array | float:
        """E[e²]. A family that does not give it is treated as having none."""
        return np.inf

    @property
    def mean(self) -> Array:
        return np.broadcast_to(self.loc, self.point_shape)

    @property
    def variance(self) -> Array:
        return np.broadcast_to(self.scale**2 * self.unit_variance, self.point_shape)

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        return self.loc + self.scale * self.unit(rng, (n, *self.point_shape))

    def mirrored(self, rng: np.random.Generator, n: int) -> tuple[Array, Array]:
        step = self.scale * self.unit(rng, (n, *self.point_shape))
        return self.loc + step, self.loc - step

    def score(self, x: Array, name: str) -> Array:
        e = (x - self.loc) / self.scale
        if name == "loc":
            return self.unit_score(e) / self.scale
        if name == "scale":
            return (e * self.unit_score(e) - 1) / self.scale
        return self._shape_score(e)

    def velocity(self, x: Array, name: str) -> Array:
        if name == "loc":
            return np.ones_like(x)
        e = (x - self.loc) / self.scale
        return e if name == "scale" else self.scale * self._shape_velocity(e)

    def moment_slopes(self, name: str) -> tuple[ArrayLike, ArrayLike]:
        if name == "loc":
            return 1.0, 0.0
        return 0.0, 2 * self.scale * self.unit_variance if name == "scale" else 0.0

    def why_no_slice(self) -> str | None:
        """Why `slice_edge` does not apply, or None if it does."""
        known = type(self).slice_edge is not LocationScale.slice_edge
        return None if known else "the inverse of its density is not known"

    def _shape_score(self, e: Array) -> Array:
        """The score of a third parameter, where there is one."""
        raise NotImplementedError

    def _shape_velocity(self, e: Array) -> Array:
        """∂e/∂θ for a third parameter, where there is one."""
        raise NotImplementedError


def _is_symmetric_matrix(array: Array) -> bool:
    square = array.ndim == 2 and array.shape[0] == array.shape[1] > 1
    return square and np.allclose(array, array.T)


class Normal(LocationScale):
    """Independent Gaussians with mean `loc` and standard deviation `scale`."""

    unit_variance = 1.0

    def __init__(self, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0) -> None:
        super().__init__(loc, scale)

    def unit(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return rng.standard_normal(shape)

    def unit_score(self, e: Array) -> Array:
        return e

    def slice_edge(self, u: Array) -> Array:
        return np.sqrt(-2 * np.log(u))

    def _scipy(self) -> tuple[str, dict[str, Any]]:
        return "norm", self.params


class Laplace(LocationScale):
    """Density exp(−|x − loc|/scale)/(2·scale)."""

    unit_variance = 2.0

    def __init__(self, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0) -> None:
        super().__init__(loc, scale)

    def unit(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        v = 2 * open_uniform(rng, shape) - 1
        return np.copysign(np.log1p(-np.abs(v)), v)

    def unit_score(self, e: Array) -> Array:
        return np.sign(e)

    def slice_edge(self, u: Array) -> Array:
        return -np.log(u)

    def _scipy(self) -> tuple[str, dict[str, Any]]:
        return "laplace", self.params


class Logistic(LocationScale):
    """CDF 1/(1 + exp(−(x − loc)/scale))."""

    unit_variance = np.pi**2 / 3

    def __init__(self, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0) -> None:
        super().__init__(loc, scale)

    def unit(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        u = open_uniform(rng, shape)
        return np.log(u / (1 - u))

    def unit_score(self, e: Array) -> Array:
        return np.tanh(e / 2)

    def slice_edge(self, u: Array) -> Array:
        return 2 * np.arccosh(u**-0.5)

    def _scipy(self) -> tuple[str, dict[str, Any]]:
        return "logistic", self.params


class StudentT(LocationScale):
    """Student's t with `df` degrees of freedom, shifted by `loc` and stretched by `scale`."""

    def __init__(self, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0, *, df: ArrayLike) -> None:
        self.df = positive("df", df)
        super().__init__(loc, scale, df=self.df)

    def unit(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return np.clip(rng.standard_t(self.df, shape), -_FAR, _FAR)

    def clipped(self, x: Array) -> Array:
        return _is_far((x - self.loc) / self.scale)

    def unit_score(self, e: Array) -> Array:
        return (self.df + 1) * e / (self.df + e**2)

    @property
    def unit_variance(self) -> Array:
        return np.divide(self.df, self.df - 2, out=np.full_like(self.df, np.inf), where=self.df > 2)

    def moment_slopes(self, name: str) -> tuple[ArrayLike, ArrayLike]:
        if name == "df":
            return 0.0, -2 * (self.scale * self.unit_variance / self.df) ** 2
        return super().moment_slopes(name)

    def _shape_score(self, e: Array) -> Array:
        from scipy.special import digamma

        df = self.df
        constant = digamma((df + 1) / 2) - digamma(df / 2)
        # Beyond the clip, df·log|e| is exponential: as in `log_of_draw`, its mean stands in.
        log = np.log1p(e**2 / df) + _is_far(e) * 2 / df
        return (constant - log + (e * self.unit_score(e) - 1) / df) / 2

    def _shape_velocity(self, e: Array) -> Array:
        # y = df/(df + e²) is Beta(df/2, ½), and e² = df·(1 − y)/y.
        y, rest = self.df / (self.df + e**2), e**2 / (self.df + e**2)
        dy = beta_velocity(y, rest, self.df / 2, np.array(0.5)) / 2
        return e / 2 * (1 / self.df - dy / np.maximum(y * rest, 1e-300))

    def slice_edge(self, u: Array) -> Array:
        return np.sqrt(self.df * np.expm1(-2 * np.log(u) / (self.df + 1)))

    def _scipy(self) -> tuple[str, dict[str, Any]]:
        return "t", self.params


def _is_far(e: Array) -> Array:
    return np.abs(e) > _FAR * (1 - 1e-9)


class SymmetricBeta(LocationScale):
    """Beta(alpha, alpha), moved to mean `loc` and stretched to standard deviation `scale`.

    alpha is one number for all coordinates. At 1 the shape is flat, and it tends to a Gaussian.
    """

    unit_variance = 1.0

    def __init__(self, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0, alpha: float = 1.5) -> None:
        self.alpha = scalar("alpha", alpha)
        super().__init__(loc, scale, alpha=positive("alpha", alpha))
        self.width = 2 * np.sqrt(2 * self.alpha + 1)  # k of Parmas and Sugiyama, at scale 1

    def unit(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return self.width * (rng.beta(self.alpha, self.alpha, shape) - 0.5)

    def unit_score(self, e: Array) -> Array:
        b = e / self.width
        return 2 * b * (self.alpha - 1) / ((0.25 - b**2) * self.width)

    def slice_edge(self, u: Array) -> Array:
        power = np.inf if self.alpha == 1 else 1 / (self.alpha - 1)
        return self.width / 2 * np.sqrt(1 - u**power)

    def why_no_slice(self) -> str | None:
        return "the density is unbounded for alpha < 1" if self.alpha < 1 else None

    def why_no_score(self, name: str) -> str | None:
        if self.alpha <= 1:
            return (
                f"at alpha={self.alpha:g} the density does not vanish at the ends of its support, "
                "which move with the parameter (it needs alpha > 1)"
            )
        return None

    def _shape_score(self, e: Array) -> Array:
        from scipy.special import digamma

        at_fixed_width = np.log(0.25 - (e / self.width) ** 2)
        at_fixed_width += 2 * (digamma(2 * self.alpha) - digamma(self.alpha))
        return at_fixed_width + (e * self.unit_score(e) - 1) / (2 * self.alpha + 1)

    def _shape_velocity(self, e: Array) -> Array:
        alpha = self.params["alpha"]
        y = np.clip(0.5 + e / self.width, 0, 1)
        dy = beta_velocity(y, 1 - y, alpha, alpha) - beta_velocity(1 - y, y, alpha, alpha)
        return self.width * dy + e / (2 * alpha + 1)

    def _scipy(self) -> tuple[str, dict[str, Any]]:
        width = self.width * self.scale
        return "beta", {
            "a": self.alpha,
            "b": self.alpha,
            "loc": self.loc - width / 2,
            "scale": width,
        }
