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
from esgrad.estimators.base import generator, parameter_names
from esgrad.estimators.controls import finite_moments
from esgrad.estimators.cost import Cost
from esgrad.estimators.methods.taylor import covariance_axes
from esgrad.estimators.tracing import Function


@dataclass(frozen=True)
class Expectation:
    """An estimate of E[f].

    Attributes:
        value, stderr: the estimate and its standard error.
        plain_stderr: the standard error of the plain mean of the same draws.
        helps: the paper's test that the expansion t lowers the variance, Var[t] < 2·Cov[t, f]. In
            one dimension and first order that is Eq. 19: the slope at the mean has the sign of the
            least-squares slope, and less than twice its size.
    """

    value: float
    stderr: float
    plain_stderr: float
    helps: bool


def expectation(
    f: Function,
    dist: Distribution,
    n: int = 1000,
    seed: Any = None,
    *,
    order: int = 0,
    grad: Function | None = None,
    hvp: Function | None = None,
) -> Expectation:
    """Estimate E[f(x)], as the plain mean (order 0) or as a Taylor residual of order 1 or 2.

    The other arguments are those of `gradient`.
    """
    parameter_names(dist, None)
    cost, order = Cost(f, grad=grad, hvp=hvp), whole("order", order, least=0, most=2)
    if isinstance(dist, Transformed) and order:
        outer, params, transform = cost.traceable(), dist.params, dist.transform
        cost, dist = (
            Cost(lambda eps: outer(transform(params, eps))),
            Normal(np.zeros(dist.noise_dim)),
        )
    x = dist.sample(generator(seed), whole("n", n, least=2))
    values, expansion = cost.values(x), np.zeros(len(x))
    if order:
        centre = finite_moments(dist, "a Taylor residual")
        d = x - centre
        expansion = d @ cost.slopes(centre[None])[0]
        if order == 2:
            mean = sum((cost.hvp(centre, v) * v).sum() for v in covariance_axes(dist))
            expansion += ((cost.hvp(centre, d) * d).sum(axis=1) - mean) / 2
    (own, shared), _ = np.cov(expansion, values)
    residuals = values - expansion
    stderr, plain = (float(v.std(ddof=1) / np.sqrt(len(x))) for v in (residuals, values))
    return Expectation(float(residuals.mean()), stderr, plain, bool(own < 2 * shared))
