"""Distributions on an interval."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from esgrad.checks import positive, real, require
from esgrad.distributions.base import TINY, Array, Distribution, log_of_draw
from esgrad.distributions.implicit import beta_velocity

# From 1 to the float below it.
_GAP = 2.0**-53


class Beta(Distribution):
    """Density ∝ x^(a − 1)·(1 − x)^(b − 1) on (0, 1)."""

    def __init__(self, a: ArrayLike, b: ArrayLike) -> None:
        self.a, self.b = positive("a", a), positive("b", b)
        super().__init__(a=self.a, b=self.b)

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        return _inside(rng.beta(self.a, self.b, (n, *self.point_shape)))

    def quantile(self, u: Array) -> Array:
        return _inside(super().quantile(u))

    def clipped(self, x: Array) -> Array:
        return (x <= TINY) | (x >= 1 - _GAP)

    def score(self, x: Array, name: str) -> Array:
        from scipy.special import digamma

        if name == "a":
            return log_of_draw(x, self.a) - digamma(self.a) + digamma(self.a + self.b)
        log = log_of_draw(1 - x, self.b, floor=1.5 * _GAP)  # Up to there, x rounds to 1 − _GAP.
        return log - digamma(self.b) + digamma(self.a + self.b)

    def velocity(self, x: Array, name: str) -> Array:
        if name == "a":
            return beta_velocity(x, 1 - x, self.a, self.b)
        return -beta_velocity(1 - x, x, self.b, self.a)

    def moment_slopes(self, name: str) -> tuple[ArrayLike, ArrayLike]:
        total = self.a + self.b
        d_mean = (self.b if name == "a" else -self.a) / total**2
        return d_mean, self.variance * (1 / self.params[name] - 2 / total - 1 / (total + 1))

    def _scipy(self) -> tuple[str, dict[str, Any]]:
        return "beta", self.params


def _inside(x: Array) -> Array:
    return np.clip(x, TINY, 1 - _GAP)


class Uniform(Distribution):
    """Flat between `low` and `high`."""

    def __init__(self, low: ArrayLike = 0.0, high: ArrayLike = 1.0) -> None:
        self.low, self.high = real("low", low), real("high", high)
        super().__init__(low=self.low, high=self.high)
        require("high", self.high, self.high > self.low, "above low")
        self.width = self.high - self.low

    def quantile(self, u: Array) -> Array:
        return self.low + self.width * u

    def why_no_score(self, name: str) -> str | None:
        return "a bound moves the support, which the likelihood ratio cannot see"

    def velocity(self, x: Array, name: str) -> Array:
        return (x - self.low if name == "high" else self.high - x) / self.width

    def moment_slopes(self, name: str) -> tuple[ArrayLike, ArrayLike]:
        return 0.5, (self.width if name == "high" else -self.width) / 6

    def skew_slope(self, name: str) -> float:
        return 0.0

    def _scipy(self) -> tuple[str, dict[str, Any]]:
        return "uniform", {"loc": self.low, "scale": self.width}
