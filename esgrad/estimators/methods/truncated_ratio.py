"""The truncated ratio gradient (Parmas and Sugiyama, Eq. 11 and Appendix G).

Formulas use erfcx(c/√2) = 2·(1 − Φ(c))·exp(c²/2), whose two factors would under- and overflow.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from esgrad.checks import scalar
from esgrad.distributions.base import Array
from esgrad.errors import InputError
from esgrad.estimators.lookup import draw_float32
from esgrad.estimators.pairs import OffsetEstimator, Pairs, Shape, sign_and_height

# Beyond this c the normal's tail nears underflow, and t² − c² loses digits.
_FAR = 30.0


class TRRG(OffsetEstimator):
    """e = ±√(t² − c²), w = ±t·erfcx(c/√2), where t is a normal truncated to [c, ∞).

    Args:
        c: from 0, which is glr, towards slrg. A larger c rejects more of the noise in f, and adds
            more from the other coordinates' offsets.
    """

    biased = True

    def __init__(self, *, c: float = 0.5) -> None:
        self.c = scalar("c", c)
        if not 0 <= self.c <= 1e100:
            raise InputError(f"c must be from 0 to 1e100, got {c!r}.")

    def draw(self, rng: np.random.Generator, shape: Shape) -> tuple[Array, Array]:
        sign, u = sign_and_height(rng, shape)
        e, w = _magnitudes(u, self.c)
        return np.copysign(e, sign, out=e), np.copysign(w, sign, out=w)

    def _fast_pairs(self, rng: np.random.Generator, shape: Shape, scale: bool) -> Pairs | None:
        if scale or not self._draws_as(TRRG):
            return None
        e, w = draw_float32(rng, shape, _magnitudes, self.c)
        return Pairs(e, None, w)


def _magnitudes(u: Array, c: float) -> tuple[Array, Array]:
    """|e| and |w| at the t that the share u of the truncated normal exceeds."""
    from scipy.special import erfcx, ndtri

    if c < _FAR:  # In place, because a population can be hundreds of megabytes.
        u *= math.erfc(c / math.sqrt(2)) / 2
        t = np.abs(ndtri(u, out=u), out=u)
        square = t * t
        square -= c * c
        np.abs(square, out=square)  # Rounding can leave t a hair below c.
    else:
        square = _far_square(u, c)
        t = np.sqrt(square + c * c)
    t *= erfcx(c / math.sqrt(2))
    return np.sqrt(square, out=square), t


def accuracy(c: ArrayLike) -> Array:
    """t(c) = 1/E[w²] (Eq. 67): how many times less of f's noise gets through than in glr."""
    c = np.asarray(c, dtype=float)
    hazard = _hazard(c)
    return np.pi / 2 * hazard**2 / (1 + c * hazard)


def offset_variance(c: ArrayLike) -> Array:
    """v(c) = E[e²] (Eq. 66), from 1 at c = 0 towards 2."""
    c = np.asarray(c, dtype=float)
    near, far = np.minimum(c, 100), np.maximum(c, 100) ** -2.0
    series = 2 - 2 * far + 10 * far**2 - 74 * far**3  # hazard − c cancels for large c.
    return np.where(c < 100, 1 + near * (_hazard(near) - near), series)[()]


def _hazard(c: Array) -> Array:
    """N(c)/(1 − Φ(c))."""
    from scipy.special import erfcx

    return np.sqrt(2 / np.pi) / erfcx(c / np.sqrt(2))


def _far_square(u: Array, c: float) -> Array:
    """Solve (1 − Φ(t))/(1 − Φ(c)) = u for t² − c². Each round gains a factor of c² in precision."""
    square = rayleigh = -2 * np.log(u)
    for _ in range(5):
        square = rayleigh - 2 * np.log(_hazard(np.sqrt(square + c * c)) / _hazard(np.array(c)))
    return np.abs(square)
