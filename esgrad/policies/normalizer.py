"""Running statistics of the observations, which a policy divides out."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cache, cached_property
from typing import Any, Self

import numpy as np

CLIP = 10.0
"""Normalised observations are clipped to ±CLIP."""
GOLDEN_RATIO = 0.6180339887498949
"""(√5 − 1) / 2. Modulo 1, its multiples spread evenly over [0, 1), and follow no period."""

_ROUNDING, _TINY = 2.0**-22, 1e-30
"""A spread below `_ROUNDING` of the mean is rounding error. Below `_TINY`, its gain overflows."""
_FENCE, _GAP = 5.0, 1000.0
"""An outlier lies beyond `_FENCE` times `_usual_distance` from the median."""
_SAMPLE_ROWS, _SAMPLE_NUMBERS = 1024, 2**22


@dataclass(frozen=True, eq=False)
class Normalizer:
    """The mean and variance, each `(inputs,)`, of `count` observations.

    A network sees clip((observation − shift) · gain, ±CLIP), in float32.

    An entry that stands still says nothing of its scale, so it keeps the variance that it had: at
    first, 1. If it moves later, its gain changes only as fast as the new observations outweigh
    the old, and so does not magnify weights that have never been trained.
    """

    count: float
    mean: np.ndarray
    variance: np.ndarray
    min_variance: float = 1e-8
    """A smaller variance counts as 1. That is the rule of format versions 1 and 2. Statistics
    that are made or updated since then have 0 here."""

    @classmethod
    def empty(cls, inputs: int) -> Self:
        """The statistics of no observations, which change nothing but the clipping."""
        return cls(0.0, np.zeros(inputs), np.ones(inputs), 0.0)

    @cached_property
    def shift(self) -> np.ndarray:
        return self.mean.astype(np.float32)

    @cached_property
    def gain(self) -> np.ndarray:
        return (1 / np.sqrt(self._variance_in_use())).astype(np.float32)

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.minimum(np.maximum((observations - self.shift) * self.gain, -CLIP), CLIP)

    def in_place(self) -> Callable[[np.ndarray], None]:
        """A function that normalises one float32 observation in place, in few NumPy calls.

        Unlike clipping alone, it turns an infinite entry into NaN, so that it is still seen.
        """
        shift, gain, spare = self.shift, self.gain, np.empty_like(self.shift)
        low, high = _limits(shift.size)

        def normalize(x: np.ndarray) -> None:
            np.subtract(x, x, spare)
            np.multiply(np.subtract(x, shift, x), gain, x)
            np.add(np.minimum(np.maximum(x, low, out=x), high, out=x), spare, x)

        return normalize

    def updated(self, count: float, total: np.ndarray, squares: np.ndarray) -> Self:
        """These statistics and `count` more observations, given their sum and sum of squares."""
        if count == 0:
            return self
        mean = total / count
        return self.pooled(count, mean, squares / count - mean * mean)

    def observed(self, sample: np.ndarray, weights: np.ndarray) -> Self:
        """These statistics and more observations, with any outliers winsorised.

        Row i of the finite `(n, inputs)` `sample` stands for `weights[i]` observations.
        """
        count = float(weights.sum())
        if count == 0:
            return self
        entries = np.array(sample.T, float, order="C")
        median = np.sort(entries)[:, len(sample) // 2, None]
        fence = _FENCE * _usual_distance(np.sort(abs(entries - median)))
        entries = np.minimum(np.maximum(entries - median, -fence), fence)
        mean = np.einsum("ij,j", entries, weights) / count
        variance = np.einsum("ij,ij,j->i", entries, entries, weights) / count - mean * mean
        return self.pooled(count, median[:, 0] + mean, variance)

    def state(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def pooled(self, count: float, mean: np.ndarray, variance: np.ndarray) -> Self:
        """These statistics and `count` more observations, given their mean and variance."""
        old = self._variance_in_use()
        moves = variance > np.square(_ROUNDING * abs(mean) + _TINY)
        new = np.where(moves, variance, old)
        share, gap = count / (self.count + count), mean - self.mean
        pooled = (1 - share) * old + share * new + share * (1 - share) * gap * gap
        return type(self)(self.count + count, self.mean + share * gap, pooled, 0.0)

    def _variance_in_use(self) -> np.ndarray:
        return np.where(self.variance < max(self.min_variance, _TINY**2), 1.0, self.variance)


def _usual_distance(distances: np.ndarray) -> np.ndarray:
    """The 90th percentile of each row of the sorted `(inputs, n)` distances, as `(inputs, 1)`.

    It is lowered past any that are over `_GAP` times the median distance. Zeros are not ranked, or
    the rare readings of a contact would all be outliers.
    """
    last, moved = distances.shape[1] - 1, np.count_nonzero(distances, axis=1, keepdims=True)
    middle = np.take_along_axis(distances, last - np.minimum(moved // 2, last), axis=1)
    beyond_gap = np.count_nonzero(distances > _GAP * middle, axis=1, keepdims=True)
    return np.take_along_axis(distances, last - np.maximum((moved + 6) // 10, beyond_gap), axis=1)


def sample_size(inputs: int) -> int:
    """How many rows `Normalizer.observed` should be given at a time."""
    return max(32, min(_SAMPLE_ROWS, _SAMPLE_NUMBERS // inputs))


def scattered_rows(length: int, count: int) -> np.ndarray:
    """Up to `count` of `length` rows, spread evenly and in step with no periodic gait."""
    if length <= count:
        return np.arange(length)
    return (np.arange(1, count + 1) * GOLDEN_RATIO % 1 * length).astype(int)


@cache
def _limits(inputs: int) -> tuple[np.ndarray, np.ndarray]:
    """∓CLIP as whole arrays, which NumPy compares faster than it does scalars."""
    return np.full(inputs, -CLIP, np.float32), np.full(inputs, CLIP, np.float32)
