"""Slice ratio and slice integral gradients (Parmas and Sugiyama)."""

from typing import Any

import numpy as np

from esgrad.distributions import Density, Distribution, LocationScale
from esgrad.distributions.base import Array, open_uniform
from esgrad.estimators.base import Estimator, Proposal
from esgrad.estimators.cost import Evaluation
from esgrad.estimators.lookup import draw_float32
from esgrad.estimators.pairs import OffsetEstimator, Pairs, Shape, sign_and_height
from esgrad.estimators.terms import Key, Terms


class SLRG(OffsetEstimator):
    """The slice ratio gradient (Eq. 6): e = ±√(−2 ln u), w = ±2/√(2π).

    Its weights have the least variance possible, 0.64 of glr's, and its offsets twice glr's.
    """

    biased = True

    def draw(self, rng: np.random.Generator, shape: Shape) -> tuple[Array, Array]:
        sign, u = sign_and_height(rng, shape)
        e, w = _magnitudes(u)
        return np.copysign(e, sign, out=e), np.copysign(w, sign, out=w)

    def _fast_pairs(self, rng: np.random.Generator, shape: Shape, scale: bool) -> Pairs | None:
        if scale or not self._draws_as(SLRG):
            return None
        e, w = draw_float32(rng, shape, _magnitudes)
        return Pairs(e, None, w)


def _magnitudes(u: Array) -> tuple[Array, Array]:
    return np.sqrt(-2 * np.log(u)), np.full_like(u, np.sqrt(2 / np.pi))


class LRG(OffsetEstimator):
    """The slice integral gradient (Eq. 28 and 29): e = ±√(z² − 2 ln u), w = 1/e.

    In one dimension it is a finite difference, exact for a quadratic f.
    """

    biased = True

    def draw(self, rng: np.random.Generator, shape: Shape) -> tuple[Array, Array]:
        sign, u = sign_and_height(rng, shape)
        e = np.copysign(np.sqrt(rng.standard_normal(shape) ** 2 - 2 * np.log(u)), sign)
        return e, 1 / e


class Slice(Estimator):
    """The slice ratio gradient of the location of any density p (Appendix E.1, Eq. 30 and 31):

    x ~ |p′|/H and w = −sign(p′)·H, where H is the total of p's rises and falls.

    It takes a `Density`, which may have several modes, or a symmetric location-scale family.
    """

    biased = broadcasts = True

    def why_not(self, dist: Distribution, name: str) -> str | None:
        if not isinstance(dist, Density | LocationScale):
            return "it needs a Density or a symmetric location-scale family"
        if name != "loc":
            return "it estimates only the gradient of loc"
        return dist.why_no_slice() if isinstance(dist, LocationScale) else None

    def sample(
        self, dist: Distribution, wrt: tuple[str, ...], rows: int, rng: np.random.Generator
    ) -> tuple[Array, Any]:
        if isinstance(dist, Density):
            return dist.slice_ratio(open_uniform(rng, (rows, *dist.point_shape)))
        assert isinstance(dist, LocationScale)
        sign, u = sign_and_height(rng, (rows, *dist.point_shape))
        step = np.copysign(dist.scale * dist.slice_edge(u), sign)
        return dist.loc + step, np.copysign(2 * dist.peak, sign)

    def terms(self, proposal: Proposal, at: Evaluation) -> dict[Key, Terms]:
        return {"loc": Terms(proposal.state, at.values, takes_baseline=True)}
