"""A generation's fitness values as ES reads them: in pairs, without those that cannot be used."""

import warnings
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from esgrad.algorithms.searches.population import Noise, Population
from esgrad.algorithms.update import require_usable


@dataclass(frozen=True)
class PairReturns:
    pairs: np.ndarray
    """`(pairs, 2)`: the values at μ + σe and μ − σe, for each pair of the population's noise."""
    used: np.ndarray
    """`(pairs,)`: which of them go into the gradient."""
    extra: np.ndarray
    """`(1, 2)`: the values of the population's extra pair. `(0, 2)` if it has no usable one."""
    dropped: int

    @classmethod
    def of(cls, fitness: np.ndarray, population: Population) -> Self:
        """Pair up `(popsize,)` values, and drop each pair that has a NaN or infinite one."""
        values, count = fitness.reshape(-1, 2), population.noise.pairs
        finite = np.isfinite(values[:, 0]) & np.isfinite(values[:, 1])
        dropped = len(values) - int(finite.sum())
        if dropped:
            require_usable(finite[:count], population.noise.generation, "pair", "return")
            message = "pairs with a NaN or infinite fitness were dropped"
            warnings.warn(message, RuntimeWarning, stacklevel=3)
        return cls(values[:count], finite[:count], values[count:][finite[count:]], dropped)

    def with_repeat_averaged(self) -> Self:
        """For an extra pair that repeated pair 0: that pair has the mean of both."""
        pairs = self.pairs.copy()
        if len(self.extra) and self.used[0]:
            pairs[0] = (pairs[0] + self.extra[0]) / 2
        return replace(self, pairs=pairs, extra=self.extra[:0])

    def best(self, count: int) -> Self:
        """Use only the `count` pairs whose better value is highest, as ARS does."""
        order = np.argsort(np.where(self.used, -self.pairs.max(axis=1), np.inf), kind="stable")
        best = np.zeros_like(self.used)
        best[order[:count]] = True
        return replace(self, used=best & self.used)


def scale_coefficients(
    noise: Noise, plus: np.ndarray, minus: np.ndarray, at_centre: np.ndarray
) -> np.ndarray:
    """What multiplies each pair's w_σ: its mean utility less a baseline, for most estimators."""
    if noise.scale_contrast() == "difference":
        return (plus - minus) / 2
    level, n = (plus + minus) / 2, len(plus)
    if len(at_centre):
        return level - at_centre[0].mean()
    # Each pair's baseline is the mean of the others. Equal levels give exactly zero.
    level -= level[0]
    return (level - level.mean()) * n / max(n - 1, 1)
