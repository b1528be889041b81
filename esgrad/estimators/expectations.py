"""`expectation`: E[f] itself, as a plain mean or as a Taylor residual (Miller, Foti and Adams)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from esgrad.checks import whole
from esgrad.distributions import (
    Distribution,
    Normal,
    Transformed,
)
from esgrad.distributions.base import Array
from esgrad.estimators.base import generator, parameter_names
from esgrad.estimators.controls import finite_moments
from esgrad.estimators.cost import Cost
from esgrad.estimators.float_range import warn_of_clipping
from esgrad.estimators.tracing import Function


@dataclass(frozen=True)
class Expectation:
    """An estimate of E[f]. For a batch, each attribute is a (B,) array.

    Attributes:
        value: the estimate.
        stderr: its standard error.
        plain_stderr: the standard error of the plain mean of the same draws.
        helps: the paper's test that the expansion t lowers the variance, Var[t] < 2·Cov[t, f]. In
            one dimension and first order that is Eq. 19: the slope at the mean has the sign of the
            least-squares slope, and less than twice its size.
    """

    value: float | Array
    stderr: float | Array
    plain_stderr: float | Array
    helps: bool | Array


def expectation(
    f: Function,
    dist: Distribution,
    n: int = 1000,
    seed: Any = None,
    *,
    order: int = 0,
    grad: Function | None = None,
    hvp: Function | None = None,
    vectorized: bool | None = None,
) -> Expectation:
    """Estimate E[f(x)], as the plain mean (order 0) or as a Taylor residual of order 1 or 2.

    The other arguments are those of `gradient`.
    """
    parameter_names(dist, None)
    cost = Cost(f, grad=grad, hvp=hvp, vectorized=vectorized)
    order, n, rng = whole("order", order, least=0, most=2), whole("n", n, least=2), generator(seed)
    if isinstance(dist, Transformed) and order:  # The expansion is then in the noise.
        outer, params, transform = cost.traceable(), dist.params, dist.transform
        x = rng.standard_normal((n, dist.noise_dim))
        values = cost.evaluate(dist.apply(x), ["values"]).values
        cost, dist = Cost(lambda eps: outer(transform(params, eps))), Normal(np.zeros(x.shape[1]))
    else:
        x = dist.sample(rng, n)
        warn_of_clipping(dist, x, stacklevel=2)
        values = cost.evaluate(x, ["values"]).values
    expansion = _expansion(cost, dist, x, order) if order else np.zeros_like(values)
    residuals = values - expansion
    stderr, plain = (v.std(axis=0, ddof=1) / np.sqrt(n) for v in (residuals, values))
    # Var[f − t] < Var[f] is the paper's test, rearranged.
    fields = residuals.mean(axis=0), stderr, plain, stderr < plain
    return Expectation(*(field if dist.batch_shape else field.item() for field in fields))


def _expansion(cost: Cost, dist: Distribution, x: Array, order: int) -> Array:
    """f's Taylor expansion about the mean, less its exact expectation, at each point."""
    centre = finite_moments(dist, "a Taylor residual")
    d = x - centre
    linear = (d * cost.slopes(centre[None])).sum(axis=-1)
    if order == 1:
        return linear
    mean = sum((cost.hvp(centre, v) * v).sum(axis=(0, -1)) for v in dist.covariance_axes())
    return linear + ((cost.hvp(centre, d) * d).sum(axis=-1) - mean) / 2
