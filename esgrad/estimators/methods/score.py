"""The likelihood ratio (Mohamed et al., Section 4), and its antithetic forms."""

from dataclasses import replace
from itertools import combinations_with_replacement
from statistics import NormalDist
from typing import Any

import numpy as np

from esgrad.checks import flag, whole
from esgrad.distributions import (
    Distribution,
    LocationScale,
    MultivariateNormal,
    Normal,
    SymmetricBeta,
)
from esgrad.distributions.base import Array
from esgrad.distributions.discrete import Finite
from esgrad.errors import InputError
from esgrad.estimators.base import Proposal
from esgrad.estimators.cost import Evaluation
from esgrad.estimators.lookup import draw_float32
from esgrad.estimators.pairs import OffsetEstimator, Pairs, Shape
from esgrad.estimators.terms import Key, Terms

_RARE = 1e-6


class Score(OffsetEstimator):
    """The score function estimator, ∂log p(x)/∂θ·(f(x) − baseline).

    In `ES` and `Reinforce` it is `glr`.

    Args:
        antithetic: draw in pairs, at the quantiles u and 1 − u.
        order: 2 adds the second derivatives of a Normal, under keys such as ("loc", "scale").
    """

    learns_scale = True

    def __init__(self, *, antithetic: bool = False, order: int = 1) -> None:
        self.antithetic = flag("antithetic", antithetic)
        self.order = whole("order", order, least=1, most=2)

    @property
    def draws_plainly(self) -> bool:
        return not self.antithetic

    def draw(self, rng: np.random.Generator, shape: Shape) -> tuple[Array, Array]:
        z = rng.standard_normal(shape)
        return z, z

    def pairs(self, rng: np.random.Generator, shape: Shape, *, scale: bool = False) -> Pairs:
        return _score_pairs(*self.draw(rng, shape), scale)

    def why_not(self, dist: Distribution, name: str) -> str | None:
        if self.order == 2 and not isinstance(dist, Normal):
            return "order=2 is made for the Normal"
        if self.order == 2 and dist.batch_shape:
            return "order=2 takes no batch"
        return dist.why_no_score(name)

    def caution(self, dist: Distribution | None) -> str | None:
        if isinstance(dist, Finite) and "probs" in dist.params and dist.least_probability() < _RARE:
            return (
                f"an outcome has a probability below {_RARE:g}. The score of probs rests on "
                "drawing it, so its standard error cannot be trusted. Give logits=, or use mvd."
            )
        return heavy_score(self.name, dist.alpha) if isinstance(dist, SymmetricBeta) else None

    def budget(self, dist: Distribution, wrt: tuple[str, ...]) -> tuple[int, int]:
        return super().budget(dist, wrt) if self.antithetic else (1, 0)

    def sample(
        self, dist: Distribution, wrt: tuple[str, ...], rows: int, rng: np.random.Generator
    ) -> tuple[Array, Any]:
        if not self.antithetic:
            return dist.sample(rng, rows), None
        if isinstance(dist, LocationScale) and {*wrt} <= {"loc", "scale"} and self.order == 1:
            return super().sample(dist, wrt, rows, rng)  # Symmetry halves the arithmetic.
        centre = [dist.mean[None]] if self.budget(dist, wrt)[1] else []
        return np.concatenate([*dist.mirrored(rng, rows), *centre]), None

    def terms(self, proposal: Proposal, at: Evaluation) -> dict[Key, Terms]:
        if proposal.state is not None:
            return super().terms(proposal, at)
        dist, x = proposal.dist, proposal.points
        scores: dict[Key, Array] = {name: dist.score(x, name) for name in proposal.wrt}
        if self.order == 2 and isinstance(dist, Normal):
            if at.values.ndim > 1:
                raise InputError("order=2 cannot use depends=: let f return the sum of its terms.")
            for a, b in combinations_with_replacement(proposal.wrt, 2):
                scores[a, b] = _second_order_score(dist, x, a, b)
        if self.antithetic:
            return {key: self._paired(score, at.values) for key, score in scores.items()}
        return {key: Terms(s, at.values, takes_baseline=True) for key, s in scores.items()}

    def _paired(self, score: Array, values: Array) -> Terms:
        """(s₁f₁ + s₂f₂)/2, split into the part that a baseline changes and the rest."""
        rows = len(values) // 2
        s1, s2, f1, f2 = (
            score[:rows],
            score[rows : 2 * rows],
            values[:rows],
            values[rows : 2 * rows],
        )
        odd = Terms((s1 - s2) / 2, (f1 - f2) / 2).dense()
        terms = Terms((s1 + s2) / 2, (f1 + f2) / 2, path=odd, takes_baseline=True)
        if len(values) > 2 * rows:  # The last point is the centre.
            return replace(terms, values=terms.values - values[-1], takes_baseline=False)
        return terms

    def _pairs_for(
        self, dist: Distribution, wrt: tuple[str, ...], shape: Shape, rng: np.random.Generator
    ) -> Pairs:
        if isinstance(dist, LocationScale) and not isinstance(dist, Normal):
            e = dist.unit(rng, shape)
            return _score_pairs(e, dist.unit_score(e), "scale" in wrt)
        return super()._pairs_for(dist, wrt, shape, rng)

    def _fast_pairs(self, rng: np.random.Generator, shape: Shape, scale: bool) -> Pairs | None:
        if not self._draws_as(Score):
            return None
        z, _ = draw_float32(rng, shape, _half_normal)
        return _score_pairs(z, z, scale)


class GLR(Score):
    """The Gaussian likelihood ratio in antithetic pairs: e = w = z. Plain evolution strategies."""

    antithetic, order = True, 1

    def __init__(self) -> None:
        pass

    def why_not(self, dist: Distribution, name: str) -> str | None:
        return (
            None if isinstance(dist, Normal | MultivariateNormal) else "it is made for the Normal"
        )


class FD(GLR):
    """Finite differences (Buesing et al., Eq. 2 and 3), with w = −p′(e)/p(e):

        loc:   w·(f(μ + σe) − f(μ − σe))/(2σ)
        scale: (w·e − 1)·(f(μ + σe) − 2f(μ) + f(μ − σe))/(2σ)

    This is the antithetic score with f(μ) as its baseline. All pairs share that one evaluation.
    """

    centre_baseline = True

    def why_not(self, dist: Distribution, name: str) -> str | None:
        if not isinstance(dist, LocationScale | MultivariateNormal):
            return dist.why_no_score(name) or "it needs a symmetric location-scale family"
        return dist.why_no_score(name)


def heavy_score(estimator: str, alpha: float) -> str | None:
    """The warning that is due for a SymmetricBeta's score."""
    if alpha > 2:
        return None
    return (
        f"{estimator} has infinite variance for alpha <= 2 (alpha={alpha:g}), so its standard "
        "error cannot be trusted. brg has finite variance for every alpha above 1."
    )


def _half_normal(u: Array) -> tuple[Array, Array]:
    # Not SciPy's `ndtri`, whose import would cost each worker more than the whole table does.
    quantile = NormalDist().inv_cdf
    z = np.array([-quantile(height / 2) for height in u.tolist()])
    return z, z


def _score_pairs(e: Array, w: Array, scale: bool) -> Pairs:
    if not scale:
        return Pairs(e, None, w)
    scale_weights = e * w
    scale_weights -= 1
    return Pairs(e, None, w, scale_weights)


def _second_order_score(dist: Normal, x: Array, a: str, b: str) -> Array:
    """(∂²p/∂a∂b)/p = sₐ·s_b + ∂²log p/∂a∂b (Eq. 22), (n, *a's shape, *b's shape)."""
    z = (x - dist.loc) / dist.scale
    curvature = {"locloc": -np.ones_like(z), "locscale": -2 * z, "scalescale": 1 - 3 * z**2}[a + b]
    # Each maps the coordinates to a parameter's entries: one each, or all to a shared one.
    to_a, to_b = (
        np.eye(dist.dim) if dist.params[name].size > 1 else np.ones((dist.dim, 1))
        for name in (a, b)
    )
    outer = (dist.score(x, a) @ to_a)[:, :, None] * (dist.score(x, b) @ to_b)[:, None, :]
    second = outer + to_a.T @ ((curvature / dist.scale**2)[:, :, None] * to_b)
    return second.reshape(len(x), *dist.params[a].shape, *dist.params[b].shape)
