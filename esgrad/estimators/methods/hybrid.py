"""Hybrids of the pathwise and score gradients for the Gamma (Mohamed et al., Section 8.2).

Both write x = g(ε; α) with noise ε that still depends a little on the shape α. Then (Eq. 66c)

    ∂E[f]/∂α = E[∂f/∂x·∂g/∂α + f(x)·∂log p(ε; α)/∂α].

The rate only stretches x, so its gradient is purely pathwise.
"""

from typing import Any

import numpy as np

from esgrad.checks import whole
from esgrad.distributions import Distribution, Gamma
from esgrad.distributions.base import TINY, Array, log_of_draw, open_uniform
from esgrad.estimators.base import Estimator, Proposal
from esgrad.estimators.cost import Evaluation
from esgrad.estimators.terms import Key, Terms


class _GammaHybrid(Estimator):
    needs = ("values", "slopes")
    broadcasts = True

    def why_not(self, dist: Distribution, name: str) -> str | None:
        return None if isinstance(dist, Gamma) else "it is made for the Gamma"

    def terms(self, proposal: Proposal, at: Evaluation) -> dict[Key, Terms]:
        x, terms = proposal.points, dict[Key, Terms]()
        if "shape" in proposal.wrt:
            growth, score = self._split(proposal)
            path = at.slopes * x * growth
            terms["shape"] = Terms(score, at.values, path=path, takes_baseline=True)
        if "rate" in proposal.wrt:
            terms["rate"] = Terms(proposal.dist.pull_back(x, at.slopes, "rate"))
        return terms

    def _split(self, proposal: Proposal) -> tuple[Array, Array]:
        """∂log g/∂α and ∂log p(ε; α)/∂α, each (n, D)."""
        raise NotImplementedError


class Weak(_GammaHybrid):
    """Weak reparameterisation (Eq. 67 to 69): ε is log x, standardised."""

    def _split(self, proposal: Proposal) -> tuple[Array, Array]:
        from scipy.special import polygamma

        x, (shape, rate) = proposal.points, proposal.dist.params.values()
        psi, psi1, psi2 = (polygamma(order, shape) for order in range(3))
        centred = log_of_draw(x, shape) + np.log(rate) - psi  # ε·√ψ₁, and also the plain score
        growth = psi1 + centred * psi2 / (2 * psi1)
        return growth, (shape - rate * x) * growth + centred + psi2 / (2 * psi1)


class Rejection(_GammaHybrid):
    """Reparameterisation through Marsaglia and Tsang's rejection sampler (Eq. 70 to 72).

    That sampler accepts z = d·y³, with d = a − ⅓ and y = 1 + ε/√(9d), for Gaussian ε. An accepted z
    is exactly Gamma(a), so z is drawn directly and y is recovered from it.

    Args:
        boost: draw at a = shape + boost, and come down by x = z·Πᵢ uᵢ^(1/(shape + i)). More of the
            gradient is then pathwise. It must be at least 1 for a shape below 1.
    """

    def __init__(self, *, boost: int = 1) -> None:
        self.boost = whole("boost", boost, least=0)

    def why_not(self, dist: Distribution, name: str) -> str | None:
        if isinstance(dist, Gamma) and np.any(dist.shape + self.boost < 1):
            return "its sampler needs shape + boost >= 1"
        return super().why_not(dist, name)

    def sample(
        self, dist: Distribution, wrt: tuple[str, ...], rows: int, rng: np.random.Generator
    ) -> tuple[Array, Any]:
        shape, rate = dist.params.values()
        z = rng.standard_gamma(shape + self.boost, (rows, *dist.point_shape))
        log_shrink, growth = np.zeros_like(z), np.zeros_like(z)
        for i in range(self.boost):
            step = np.log(open_uniform(rng, z.shape)) / (shape + i)
            log_shrink += step
            growth -= step / (shape + i)
        return np.maximum(z * np.exp(log_shrink) / rate, TINY), (z, growth)

    def _split(self, proposal: Proposal) -> tuple[Array, Array]:
        from scipy.special import digamma

        (z, of_boost), a = proposal.state, proposal.dist.params["shape"] + self.boost
        d = a - 1 / 3
        log_y_slope = (np.cbrt(d / z) - 1) / (2 * d)
        growth = 1 / d + 3 * log_y_slope
        # ε's density is Gamma(z; a)·∂z/∂ε, and ∂z/∂ε = √d·y².
        score = (a - 1 - z) * growth + np.log(z) - digamma(a) + 1 / (2 * d) + 2 * log_y_slope
        return growth + of_boost, score
