"""Running statistics of the observations, which a policy divides out."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Self

import numpy as np

CLIP = 10.0
"""Normalised observations are clipped to ±CLIP."""

_MIN_VARIANCE = 1e-8


@dataclass(frozen=True, eq=False)
class Normalizer:
    """The mean and variance, each `(inputs,)`, of `count` observations.

    A network sees clip((observation − shift) · gain, ±CLIP), in float32.
    """

    count: float
    mean: np.ndarray
    variance: np.ndarray

    @classmethod
    def empty(cls, inputs: int) -> Self:
        """The statistics of no observations, which change nothing but the clipping."""
        return cls(0.0, np.zeros(inputs), np.ones(inputs))

    @cached_property
    def shift(self) -> np.ndarray:
        return self.mean.astype(np.float32)

    @cached_property
    def gain(self) -> np.ndarray:
        # An entry that has never moved must not be blown up when it first does.
        variance = np.where(self.variance < _MIN_VARIANCE, 1.0, self.variance)
        return (1 / np.sqrt(variance)).astype(np.float32)

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum((observations - self.shift) * self.gain, -CLIP), CLIP)

    def in_place(self) -> Callable[[np.ndarray], None]:
        """The same on one float32 observation, where NumPy's overhead a call is all the cost.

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
        variance = np.maximum(squares / count - mean * mean, 0.0)
        share, gap = count / (self.count + count), mean - self.mean
        pooled = (1 - share) * self.variance + share * variance + share * (1 - share) * gap * gap
        return type(self)(self.count + count, self.mean + share * gap, pooled)


@cache
def _limits(inputs: int) -> tuple[np.ndarray, np.ndarray]:
    """∓CLIP as whole arrays, which NumPy compares faster than it does scalars."""
    return np.full(inputs, -CLIP, np.float32), np.full(inputs, CLIP, np.float32)
