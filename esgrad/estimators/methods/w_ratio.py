"""The W-distribution, for the scale of a Gaussian (Parmas and Sugiyama, Appendix E.4)."""

import numpy as np

from esgrad.distributions import Distribution, Normal
from esgrad.distributions.base import Array
from esgrad.estimators.pairs import PairEstimator, Pairs, Shape, sign_and_height

# The integrals of |∂p/∂μ| and |∂p/∂σ| for the unit Gaussian p.
_LOC_MASS = np.sqrt(2 / np.pi)
_SCALE_MASS = np.sqrt(8 / (np.e * np.pi))


class WRG(PairEstimator):
    """Offsets from the density ∝ |∂p/∂σ| (Eq. 43, with the minus that its root lacks):

        e = ±√(−W(−u²/e)) on either branch of Lambert's W, w = sign(e² − 1)·2√2/√(eπ).

    That density is 0 at e = ±1, which would give the location's gradient infinite variance. So
    when the location is wanted too, as in `ES`, half of the offsets come from slrg's density
    ∝ |∂p/∂μ|, and both weights are taken against the mixture, which bounds them.
    """

    learns_scale = True
    biased = True

    def default_parameters(self, dist: Distribution) -> tuple[str, ...]:
        return ("scale",) if isinstance(dist, Normal) else super().default_parameters(dist)

    def pairs(self, rng: np.random.Generator, shape: Shape, *, scale: bool = False) -> Pairs:
        return _mixture(rng, shape, w_share=0.5, scale=scale)

    def _pairs_for(
        self, dist: Distribution, wrt: tuple[str, ...], shape: Shape, rng: np.random.Generator
    ) -> Pairs:
        return _mixture(rng, shape, w_share=0.5 if "loc" in wrt else 1.0, scale="scale" in wrt)


def _mixture(rng: np.random.Generator, shape: Shape, w_share: float, scale: bool) -> Pairs:
    sign, u = sign_and_height(rng, shape)
    choice = rng.random(shape)
    square = -2 * np.log(u)
    from_w = choice < w_share
    square[from_w] = _lambert_square(square[from_w], outer=choice[from_w] < w_share / 2)
    e = np.copysign(np.sqrt(square), sign)
    q_over_p = w_share * np.abs(square - 1) / _SCALE_MASS + (1 - w_share) * np.abs(e) / _LOC_MASS
    return Pairs(e, None, e / q_over_p, (square - 1) / q_over_p if scale else None)


def _lambert_square(a: Array, outer: Array) -> Array:
    """t = −W(−u²/e) for a = −2 ln u: the root of t − 1 − ln t = a, above 1 where `outer`.

    Newton's method on ln t, in real numbers: SciPy's complex `lambertw` is several times slower.
    """
    root = np.sqrt(2 * a)
    y = np.where(outer, np.log1p(a + root), np.expm1(-root) - a)
    for _ in range(4):
        slope = np.expm1(y)
        y -= (slope - y - a) / slope
    return np.exp(y)
