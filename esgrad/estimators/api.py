"""`gradient`: both steps of an estimator, with the evaluation in between."""

from typing import Any

from esgrad.checks import flag
from esgrad.distributions import Distribution
from esgrad.errors import InputError
from esgrad.estimators.base import (
    Estimator,
    InvalidEstimator,
    Names,
    generator,
    parameter_names,
)
from esgrad.estimators.baselines import Baseline, baseline_rule
from esgrad.estimators.controls import Controls
from esgrad.estimators.cost import Cost, Evaluation, Function
from esgrad.estimators.estimate import Estimate
from esgrad.estimators.pairs import Pairs
from esgrad.estimators.registry import NAMES, build
from esgrad.estimators.sobol import SobolGenerator


def gradient(
    f: Function,
    dist: Distribution,
    estimator: str | Estimator = "score",
    n: int = 1000,
    seed: Any = None,
    *,
    wrt: Names = None,
    baseline: Baseline = "loo",
    controls: Controls = None,
    sobol: bool = False,
    grad: Function | None = None,
    hvp: Function | None = None,
    **options: Any,
) -> Estimate:
    """Estimate ∂E[f(x)]/∂θ for x ~ dist, with its standard error.

        estimate = gradient(lambda x: (x**2).sum(axis=1), Normal([1, 2], 0.5), "trrg", n=100)
        estimate.grad["loc"], estimate.stderr["loc"]

    Args:
        f: maps an (n, D) array to n values.
        dist: the distribution, which holds θ.
        estimator: a name or an object.
        n: the most points to evaluate: 100 is 50 antithetic pairs.
        seed: an integer or a NumPy generator. None gives fresh randomness.
        wrt: the parameters to differentiate. By default, all that the estimator is made for.
        baseline: "loo" (leave-one-out), "optimal", a number, a `MovingAverage`, or None. It
            matters only where the level of f is weighted, and not in a difference or a slope.
        controls: "delta", a `Control`, or a list of them.
        sobol: use scrambled Sobol points in place of pseudo-random ones.
        grad: x -> ∂f/∂x for each row, (n, D). By default autograd differentiates f.
        hvp: x, v -> each row's Hessian times its row of v, (n, D). Likewise.
        options: the estimator's own, such as c=0.8.
    """
    chosen, cost, rng = build(estimator, options), Cost(f, grad=grad, hvp=hvp), generator(seed)
    baseline_rule(baseline)  # A misspelling should not cost n evaluations.
    if flag("sobol", sobol):
        rng = SobolGenerator(rng)
    try:
        proposal = chosen.propose(dist, n, rng, wrt=wrt)
    except InvalidEstimator as error:
        valid = ", ".join(valid_estimators(dist, wrt)) or "none for all of these parameters at once"
        raise InputError(f"{error} Estimators that would work: {valid}.") from None
    if isinstance(proposal.state, Pairs) and chosen.needs == ("values",) and controls is None:
        # Nothing reads these points again, and a population can be too large to copy.
        at = Evaluation(cost.values(proposal.points, copy=False))
    else:
        at = cost.evaluate(proposal.points, chosen.needs)
    return chosen.combine(proposal, at, baseline=baseline, controls=controls)


def valid_estimators(dist: Distribution, wrt: Names = None) -> tuple[str, ...]:
    """The names of the estimators that can differentiate all of `wrt`, or else any parameter."""
    names = parameter_names(dist, wrt)
    enough = all if names else any
    return tuple(
        name
        for name in NAMES
        if enough(build(name, {}).why_not(dist, p) is None for p in names or dist.params)
    )
