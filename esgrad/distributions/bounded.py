"""Distributions on an interval."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from esgrad.distributions.base import Array, Distribution, positive, real, require
from esgrad.distributions.implicit import TINY, beta_velocity


class Beta(Distribution):
    """Density ∝ x^(a − 1)·(1 − x)^(b − 1) on (0, 1)."""

    def __init__(self, a: ArrayLike, b: ArrayLike) -> None:
        self.a, self.b = positive("a", a), positive("b", b)
        super().__init__(a=self.a, b=self.b)

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        return _inside(rng.beta(self.a, self.b, (n, self.dim)))

    def quantile(self, u: Array) -> Array:
        return _inside(super().quantile(u))

    def score(self, x: Array, name: str) -> Array:
        from scipy.special import digamma

        own, other = (self.a, self.b) if name == "a" else (self.b, self.a)
        log = np.log(x) if name == "a" else np.log1p(-x)
        if name == "b":
            # With a small b, many draws round to 1. Past the last float, b·log(1 − x) is
            # exponentially distributed, so those draws get their mean and the score stays centred.
            log = np.where(x == _LAST, np.log(1.5 * (1 - _LAST)) - 1 / self.b, log)
        return log - digamma(own) + digamma(own + other)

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


_LAST = 1 - 2.0**-53


def _inside(x: Array) -> Array:
    return np.clip(x, TINY, _LAST)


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

    def _scipy(self) -> tuple[str, dict[str, Any]]:
        return "uniform", {"loc": self.low, "scale": self.width}
