"""Pathwise gradients, which differentiate f (Mohamed et al., Sections 5 and 9.3)."""

import numpy as np

from esgrad.distributions import Distribution, MultivariateNormal, Normal, Transformed
from esgrad.distributions.base import Array
from esgrad.errors import InputError
from esgrad.estimators.base import Estimator, Proposal
from esgrad.estimators.cost import Evaluation
from esgrad.estimators.terms import Key, Terms
from esgrad.estimators.tracing import Function, row_gradients


class Pathwise(Estimator):
    """The reparameterisation gradient, ∂f/∂x·∂x/∂θ. It needs f to be continuous.

    ∂x/∂θ is explicit where the sampler can be inverted, and comes from the CDF for the shapes of
    the Gamma, Beta, Dirichlet, SymmetricBeta and Student's t.
    """

    needs: tuple[str, ...] = ("slopes",)
    broadcasts = True

    def why_not(self, dist: Distribution, name: str) -> str | None:
        return dist.why_no_path(name)

    def terms(self, proposal: Proposal, at: Evaluation) -> dict[Key, Terms]:
        dist, x = proposal.dist, proposal.points
        if isinstance(dist, Transformed):
            return through_transform(proposal, at.slopes)
        return {name: Terms(dist.pull_back(x, at.slopes, name)) for name in proposal.wrt}


class Bonnet(Pathwise):
    """Bonnet's theorem for a Gaussian's mean (Eq. 77): ∂f/∂x, which is the pathwise gradient."""

    def why_not(self, dist: Distribution, name: str) -> str | None:
        if not isinstance(dist, Normal | MultivariateNormal):
            return "it is made for the Normal"
        return None if name == "loc" else "it estimates only the gradient of loc"


class Price(Bonnet):
    """Price's theorem for a Gaussian's covariance (Eq. 78): ½·∂²f/∂x², and Bonnet's for its mean.

    Each point takes D Hessian-vector products. The slope of f must be continuous too.
    """

    needs = ("slopes", "curvature")

    def why_not(self, dist: Distribution, name: str) -> str | None:
        return super().why_not(dist, "loc")

    def terms(self, proposal: Proposal, at: Evaluation) -> dict[Key, Terms]:
        dist, x = proposal.dist, proposal.points

        def column(j: int) -> Array:
            return at.cost.hvp(x, np.broadcast_to(np.eye(1, dist.dim, j), x.shape).copy())

        terms: dict[Key, Terms] = {"loc": Terms(at.slopes)} if "loc" in proposal.wrt else {}
        if "cov" in proposal.wrt:
            terms["cov"] = Terms(np.stack([column(j) for j in range(dist.dim)], axis=-2) / 2)
        if "scale" in proposal.wrt:
            diagonal = np.stack([column(j)[..., j].copy() for j in range(dist.dim)], axis=-1)
            terms["scale"] = Terms(diagonal * dist.params["scale"])
        return terms


def through_transform(
    proposal: Proposal, slopes: Array, control: Function | None = None
) -> dict[Key, Terms]:
    """Carry ∂f/∂x back to a transform's parameters, less the gradient of control(params)."""
    dist, noise = proposal.dist, proposal.state
    assert isinstance(dist, Transformed)

    def linearised(chosen: dict[str, Array]) -> Array:
        params = {
            name: chosen[name] if name in proposal.wrt else v for name, v in dist.params.items()
        }
        rows = (dist.transform(params, noise) * slopes).sum(axis=1)
        return rows if control is None else rows - control(params)

    try:
        gradients = row_gradients(linearised, {name: dist.params[name] for name in proposal.wrt})
    except InputError:
        raise
    except (TypeError, ValueError, NotImplementedError) as error:
        raise InputError(
            f"autograd cannot differentiate transform ({error}). Write it with autograd.numpy."
        ) from error
    for name, samples in gradients.items():
        if not np.isfinite(samples).all():
            raise InputError(f"transform has a non-finite derivative with respect to {name!r}.")
    return {name: Terms(gradients[name]) for name in proposal.wrt}
