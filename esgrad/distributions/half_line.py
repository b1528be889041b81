"""Distributions on the positive numbers, by their rate, as in Table 1 of Mohamed et al."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from esgrad.checks import positive
from esgrad.distributions.base import TINY, Array, Distribution, log_of_draw
from esgrad.distributions.implicit import gamma_velocity


class Exponential(Distribution):
    """Density rate·exp(−rate·x)."""

    def __init__(self, rate: ArrayLike = 1.0) -> None:
        self.rate = positive("rate", rate)
        super().__init__(rate=self.rate)

    def quantile(self, u: Array) -> Array:
        return -np.log1p(-u) / self.rate

    def score(self, x: Array, name: str) -> Array:
        return 1 / self.rate - x

    def velocity(self, x: Array, name: str) -> Array:
        return -x / self.rate

    def moment_slopes(self, name: str) -> tuple[ArrayLike, ArrayLike]:
        return -1 / self.rate**2, -2 / self.rate**3

    def _scipy(self) -> tuple[str, dict[str, Any]]:
        return "expon", {"scale": 1 / self.rate}


class Gamma(Distribution):
    """Density ∝ x^(shape − 1)·exp(−rate·x)."""

    def __init__(self, shape: ArrayLike, rate: ArrayLike = 1.0) -> None:
        self.shape, self.rate = positive("shape", shape), positive("rate", rate)
        super().__init__(shape=self.shape, rate=self.rate)

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        # Small shapes underflow to 0, where the score is infinite.
        return np.maximum(rng.standard_gamma(self.shape, (n, *self.point_shape)) / self.rate, TINY)

    def quantile(self, u: Array) -> Array:
        return np.maximum(super().quantile(u), TINY)

    def clipped(self, x: Array) -> Array:
        return x <= TINY

    def score(self, x: Array, name: str) -> Array:
        from scipy.special import digamma

        if name == "rate":
            return self.shape / self.rate - x
        return log_of_draw(x, self.shape) + np.log(self.rate) - digamma(self.shape)

    def velocity(self, x: Array, name: str) -> Array:
        if name == "rate":
            return -x / self.rate
        return gamma_velocity(x * self.rate, self.shape) / self.rate

    def moment_slopes(self, name: str) -> tuple[ArrayLike, ArrayLike]:
        if name == "rate":
            return -self.shape / self.rate**2, -2 * self.shape / self.rate**3
        return 1 / self.rate, 1 / self.rate**2

    def _scipy(self) -> tuple[str, dict[str, Any]]:
        return "gamma", {"a": self.shape, "scale": 1 / self.rate}


class Weibull(Distribution):
    """Density shape·rate·x^(shape − 1)·exp(−rate·x^shape). SciPy's scale is rate^(−1/shape)."""

    def __init__(self, shape: ArrayLike, rate: ArrayLike = 1.0) -> None:
        self.shape, self.rate = positive("shape", shape), positive("rate", rate)
        super().__init__(shape=self.shape, rate=self.rate)

    def quantile(self, u: Array) -> Array:
        return np.maximum((-np.log1p(-u) / self.rate) ** (1 / self.shape), TINY)

    def clipped(self, x: Array) -> Array:
        return x <= TINY

    def score(self, x: Array, name: str) -> Array:
        from scipy.special import exprel

        # A clipped draw stands for all below it, so its score is that of their probability.
        hazard, clipped = self.rate * x**self.shape, self.clipped(x)
        if name == "rate":
            return np.where(clipped, 1 / exprel(hazard) / self.rate, 1 / self.rate - x**self.shape)
        log = np.log(x)
        return np.where(clipped, log / exprel(hazard), 1 / self.shape + log * (1 - hazard))

    def velocity(self, x: Array, name: str) -> Array:
        return -x / self.shape * (1 / self.rate if name == "rate" else np.log(x))

    def moment_slopes(self, name: str) -> tuple[ArrayLike, ArrayLike]:
        first, d_first = self._moment(1, name)
        return d_first, self._moment(2, name)[1] - 2 * first * d_first

    def _moment(self, order: int, name: str) -> tuple[Array, Array]:
        """E[x^order] and its derivative."""
        from scipy.special import digamma, gamma

        power = order / self.shape
        moment = gamma(1 + power) / self.rate**power
        if name == "rate":
            return moment, -moment * power / self.rate
        return moment, moment * (np.log(self.rate) - digamma(1 + power)) * power / self.shape

    def _scipy(self) -> tuple[str, dict[str, Any]]:
        return "weibull_min", {"c": self.shape, "scale": self.rate ** (-1 / self.shape)}
