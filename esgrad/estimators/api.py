"""`gradient`: both steps of an estimator, with the evaluation in between."""

from typing import Any

from numpy.typing import ArrayLike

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
from esgrad.estimators.conditioning import dependence_mask
from esgrad.estimators.controls import Controls
from esgrad.estimators.cost import Cost, Function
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
    vectorized: bool | None = None,
    depends: ArrayLike | None = None,
    **options: Any,
) -> Estimate:
    """Estimate ∂E[f(x)]/∂θ for x ~ dist, with its standard error.

        estimate = gradient(lambda x: (x**2).sum(axis=1), Normal([1, 2], 0.5), "trrg", n=100)
        estimate.grad["loc"], estimate.stderr["loc"]

    Args:
        f: maps an (n, D) array to n values. If `dist` is a batch, it maps (n, B, D) to (n, B), a
            value for each example from that example's point, and the gradient is their sum's.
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
        vectorized: False if f, grad and hvp take one point, and True if they take rows. None is
            True, with a check on a few more points when two axes of the points have one length.
        depends: a (K, D) array that is True where term k of f depends on coordinate j. f then
            returns its K terms, (n, K), and each coordinate is spared the noise of the others'.
        **options: the estimator's own, such as c=0.8.
    """
    parameter_names(dist, wrt)
    chosen, rng = build(estimator, options), generator(seed)
    terms = None if depends is None else len(dependence_mask(depends, dist))
    cost = Cost(f, grad=grad, hvp=hvp, vectorized=vectorized, terms=terms)
    baseline_rule(baseline)  # A misspelling should not cost n evaluations.
    if flag("sobol", sobol):
        rng = SobolGenerator(rng)
    try:
        proposal = chosen.propose(dist, n, rng, wrt=wrt)
    except InvalidEstimator as error:
        valid = ", ".join(valid_estimators(dist, wrt)) or "none for all of these parameters at once"
        raise InputError(f"{error} Estimators that would work: {valid}.") from None
    # Nothing reads the points of pairs again, and a population can be too large to copy.
    spent = isinstance(proposal.state, Pairs) and chosen.needs == ("values",) and controls is None
    at = cost.evaluate(proposal.points, chosen.needs, copy=not spent)
    # Only if given, for the sake of subclasses whose `combine` does not have this argument.
    structure = {} if depends is None else {"depends": depends}
    return chosen.combine(proposal, at, baseline=baseline, controls=controls, **structure)


def valid_estimators(dist: Distribution, wrt: Names = None) -> tuple[str, ...]:
    """The names of the estimators that can differentiate all of `wrt`, or else any parameter."""
    names = parameter_names(dist, wrt)
    enough = all if names else any
    return tuple(
        name
        for name in NAMES
        if enough(build(name, {}).why_not(dist, p) is None for p in names or dist.params)
    )
