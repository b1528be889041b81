"""Taylor residual estimators (Miller, Foti and Adams).

Take a Taylor expansion away from what is averaged, and add back its exact mean (Eq. 8). Only the
remainder is then random.
"""

import numpy as np

from esgrad.checks import whole
from esgrad.distributions import (
    Dirichlet,
    Distribution,
    LocationScale,
    MultivariateNormal,
    StudentT,
    Transformed,
)
from esgrad.distributions.base import Array
from esgrad.estimators.base import Proposal
from esgrad.estimators.cost import Cost, Evaluation
from esgrad.estimators.methods.pathwise import Pathwise, through_transform
from esgrad.estimators.terms import Key, Terms
from esgrad.estimators.tracing import Function, along


class TRE(Pathwise):
    """The pathwise gradient, less its Taylor expansion in the noise. With d = x − mean,

        ∂f/∂x ≈ γ + H·d + ½·T[d, d]

    is cut after `order` powers of d. The ∂x/∂θ of a symmetric family's scale or shape is itself of
    the order of d, so for those it is cut one power earlier.

    Args:
        order: 1 takes a Hessian-vector product for each point, and 2 a third derivative as well.
            The exact mean takes D more of each, except at order 1 for a symmetric family.
    """

    needs = ("slopes", "curvature")

    def __init__(self, *, order: int = 1) -> None:
        self.order = whole("order", order, least=1, most=2)

    def why_not(self, dist: Distribution, name: str) -> str | None:
        if isinstance(dist, LocationScale) and not np.isfinite(dist.variance).all():
            return "it needs a finite variance"
        if not (dist.has_moments or isinstance(dist, Transformed)):
            return "its moments have no closed form"
        if isinstance(dist, Dirichlet) and self.order == 2:
            return "order=2 needs independent or Gaussian coordinates"
        if isinstance(dist, StudentT) and self.order == 2 and np.any(dist.df <= 4):
            return "order=2 needs a finite fourth moment (df > 4)"
        return super().why_not(dist, name)

    def terms(self, proposal: Proposal, at: Evaluation) -> dict[Key, Terms]:
        dist, x, cost = proposal.dist, proposal.points, at.cost
        if isinstance(dist, Transformed):
            return through_transform(
                proposal, at.slopes, self._in_noise(dist, proposal.state, cost)
            )
        symmetric = isinstance(dist, LocationScale | MultivariateNormal)
        powers = {name: self.order - (symmetric and name != "loc") for name in proposal.wrt}
        centre, d = dist.mean, x - dist.mean
        slope = cost.slopes(centre[None])[0]
        series = [slope, cost.hvp(centre, d)] if max(powers.values()) else [slope]
        if max(powers.values()) == 2:
            series.append(cost.third(centre, d, d) / 2)
        # The Hessian adds to the exact mean only where a parameter changes the variance.
        full = not dist.independent
        flat = np.zeros(dist.point_shape + (dist.dim,) * full)
        curved = [name for name, power in powers.items() if power and name != "loc"]
        hessian = cost.hessian(centre, full=full) if curved else flat
        terms: dict[Key, Terms] = {}
        for name, power in powers.items():
            exact = dist.quadratic_gradient(name, slope, hessian if name in curved else flat)
            if power == 2:
                exact = exact + _cubic_gradient(cost, dist, name)
            terms[name] = Terms(
                dist.pull_back(x, at.slopes - sum(series[: power + 1]), name) + exact
            )
        return terms

    def _in_noise(self, dist: Transformed, noise: Array, cost: Cost) -> Function:
        """params -> the centred Taylor terms of f(transform(params, ε)) about ε = 0, (n,)."""
        import autograd.numpy as anp

        f, size = cost.traceable(), dist.noise_dim

        def expansion(params: dict[str, Array]) -> Array:
            def slopes(eps: Array) -> Array:
                return along(lambda eps: f(dist.transform(params, eps)), eps, 1.0)

            linear = anp.dot(noise, slopes(np.zeros((1, size)))[0])
            if self.order == 1:
                return linear
            hessian = along(slopes, np.zeros((size, size)), np.eye(size))
            trace = anp.sum(hessian * np.eye(size))
            return linear + (anp.sum(anp.dot(noise, hessian) * noise, axis=1) - trace) / 2

        return expansion


def _cubic_gradient(cost: Cost, dist: Distribution, name: str) -> Array:
    """The exact ∂/∂θ of E[T[d, d, d]]/6, with d = x − a fixed copy of the mean."""
    across, own = np.zeros((2, *dist.point_shape))  # Σⱼ Tᵢⱼⱼ·varⱼ and Tᵢᵢᵢ·varᵢ
    for v in dist.covariance_axes():
        third = cost.third(dist.mean, v, v)
        across += third.sum(axis=0)
        own += (third * (v != 0)).sum(axis=0)
    if name == "loc":
        return across / 2
    d_mean, _ = dist.moment_slopes(name)
    return across / 2 * np.asarray(d_mean) + own / dist.variance * dist.skew_slope(name) / 6
