"""Slice ratio and slice integral gradients for the Gaussian (Parmas and Sugiyama)."""

import numpy as np

from esgrad.distributions.base import Array
from esgrad.estimators.pairs import OffsetEstimator, Shape, sign_and_height


class SLRG(OffsetEstimator):
    """The slice ratio gradient (Eq. 6): e = ±√(−2 ln u), w = ±2/√(2π).

    Its weights have the least variance possible, 0.64 of glr's, and its offsets twice glr's.
    """

    biased = True

    def draw(self, rng: np.random.Generator, shape: Shape) -> tuple[Array, Array]:
        sign, u = sign_and_height(rng, shape)
        return np.copysign(np.sqrt(-2 * np.log(u)), sign), np.copysign(np.sqrt(2 / np.pi), sign)


class LRG(OffsetEstimator):
    """The slice integral gradient (Eq. 28 and 29): e = ±√(z² − 2 ln u), w = 1/e.

    In one dimension it is a finite difference, exact for a quadratic f.
    """

    biased = True

    def draw(self, rng: np.random.Generator, shape: Shape) -> tuple[Array, Array]:
        sign, u = sign_and_height(rng, shape)
        e = np.copysign(np.sqrt(rng.standard_normal(shape) ** 2 - 2 * np.log(u)), sign)
        return e, 1 / e
