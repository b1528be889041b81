"""Location gradients for the symmetric Beta distribution (Parmas and Sugiyama)."""

import copy

import numpy as np

from esgrad.checks import scalar
from esgrad.distributions import Distribution, SymmetricBeta
from esgrad.distributions.base import Array
from esgrad.errors import InputError
from esgrad.estimators.lookup import draw_float32
from esgrad.estimators.methods.score import heavy_score
from esgrad.estimators.pairs import OffsetEstimator, Pairs, Shape, sign_and_height


class _BetaEstimator(OffsetEstimator):
    """Reads alpha from the distribution where there is one, and otherwise from its option."""

    family = SymmetricBeta

    def __init__(self, *, alpha: float | None = None) -> None:
        self.alpha = 1.5 if alpha is None else scalar("alpha", alpha)
        if self.alpha <= 1:
            raise InputError(
                f"alpha must be above 1 for {self.name}, got {alpha!r}: the density must vanish "
                "at the ends of its support. In `gradient`, pathwise, mvd and slice allow 1."
            )
        self._chosen = alpha is not None
        self._unit = SymmetricBeta(alpha=self.alpha)

    def base(self, rng: np.random.Generator, shape: Shape) -> Array:
        return self._unit.unit(rng, shape)

    def why_not(self, dist: Distribution, name: str) -> str | None:
        if self._chosen and isinstance(dist, SymmetricBeta) and dist.alpha != self.alpha:
            return f"its alpha={self.alpha:g} is not the distribution's {dist.alpha:g}"
        return super().why_not(dist, name) or dist.why_no_score(name)

    def _pairs_for(
        self, dist: Distribution, wrt: tuple[str, ...], shape: Shape, rng: np.random.Generator
    ) -> Pairs:
        assert isinstance(dist, SymmetricBeta)
        adapted = copy.copy(self)
        adapted.alpha, adapted._unit = dist.alpha, dist
        return adapted.pairs(rng, shape)


class BLR(_BetaEstimator):
    """The Beta likelihood ratio (Eq. 14): e = k·b, w = 2b(α − 1)/((¼ − b²)·k).

    Here b = Beta(α, α) − ½ and k = 2√(2α + 1). The variance is infinite for α ≤ 2.
    """

    def draw(self, rng: np.random.Generator, shape: Shape) -> tuple[Array, Array]:
        e = self._unit.unit(rng, shape)
        return e, self._unit.unit_score(e)

    def caution(self, dist: Distribution | None) -> str | None:
        return heavy_score(self.name, dist.alpha if isinstance(dist, SymmetricBeta) else self.alpha)


class BRG(_BetaEstimator):
    """The Beta slice ratio gradient (Eq. 8), with k = 2√(2α + 1):

    e = ±k·½√(1 − u^(1/(α − 1))), w = ±2·4^(1 − α)/(B(α, α)·k).
    """

    biased = True

    def draw(self, rng: np.random.Generator, shape: Shape) -> tuple[Array, Array]:
        sign, u = sign_and_height(rng, shape)
        e, w = _magnitudes(u, self.alpha, self._unit.width)
        return np.copysign(e, sign, out=e), np.copysign(w, sign, out=w)

    def _fast_pairs(self, rng: np.random.Generator, shape: Shape, scale: bool) -> Pairs | None:
        if scale or not self._draws_as(BRG):
            return None
        e, w = draw_float32(rng, shape, _magnitudes, self.alpha, self._unit.width)
        return Pairs(e, None, w)


def _magnitudes(u: Array, alpha: float, k: float) -> tuple[Array, Array]:
    from scipy.special import betaln

    e = k / 2 * np.sqrt(-np.expm1(np.log(u) / (alpha - 1)))
    w = 2 / k * np.exp((1 - alpha) * np.log(4) - betaln(alpha, alpha))
    return e, np.full_like(u, w)
