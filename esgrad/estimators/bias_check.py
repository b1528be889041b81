"""`check_estimator`: the tests of unbiasedness in Mohamed et al., Section 9.1."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from esgrad.distributions import Distribution, Normal, SymmetricBeta
from esgrad.distributions.base import Array
from esgrad.errors import InputError
from esgrad.estimators.api import gradient
from esgrad.estimators.base import Estimator, Names, generator, parameter_names
from esgrad.estimators.controls import quadratic_gradient
from esgrad.estimators.cost import Function
from esgrad.estimators.registry import build
from esgrad.tables import format_table

# The chance that a report fails a correct estimator.
_FALSE_ALARM = 1e-3


@dataclass(frozen=True)
class Check:
    """One parameter's gradient for one cost.

    Attributes:
        cost: the name of the test function.
        parameter: the name of the parameter.
        against: "exact", or the estimator that served as the reference.
        error: the largest distance from the reference over the entries, in standard errors.
        resolution: the largest of those standard errors. A bias far below it goes unseen.
        required: False where the estimator declares itself `biased`.
    """

    cost: str
    parameter: str
    against: str
    error: float
    resolution: float
    required: bool


@dataclass(frozen=True, repr=False)
class BiasReport:
    """The result of `check_estimator`. It is true if no required error is above `limit`."""

    checks: tuple[Check, ...]
    limit: float

    @property
    def passed(self) -> bool:
        """The same as bool(report)."""
        return all(check.error <= self.limit for check in self.checks if check.required)

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        def verdict(check: Check) -> str:
            if check.error <= self.limit:
                return "ok"
            return "FAILED" if check.required else "biased, as declared"

        header = ["cost", "parameter", "against", "result", "error/stderr", "stderr"]
        lines = [
            [c.cost, c.parameter, c.against, verdict(c), f"{c.error:.1f}", f"{c.resolution:.2g}"]
            for c in self.checks
        ]
        return format_table(header, lines, words=4)


def check_estimator(
    estimator: str | Estimator,
    dist: Distribution | None = None,
    n: int = 100_000,
    seed: Any = 0,
    *,
    wrt: Names = None,
    **options: Any,
) -> BiasReport:
    """Test that an estimator is unbiased: `assert check_estimator(MyEstimator())`.

    Linear and quadratic costs are checked against their exact gradients. Waves, which no rule on
    two moments gets right, are checked against a built-in estimator: one wave for each coordinate,
    and one that couples them all, which an estimator that is marked `biased` may fail.

    Args:
        estimator: a name or an object.
        dist: by default a Normal of three coordinates, or a SymmetricBeta if that is its family.
        n: the most points to evaluate for each check.
        seed: an integer or a NumPy generator.
        wrt: the parameters to differentiate, as in `gradient`.
        **options: the estimator's own, and `gradient`'s `baseline` and `sobol`.
    """
    from scipy.special import ndtri

    shared = {key: options.pop(key) for key in ("baseline", "sobol") if key in options}
    own = build(estimator, options)
    if dist is None:
        dist = _default_distribution(own)
    parameter_names(dist, wrt)
    rng, checks, entries = generator(seed), [], 0
    for label, f, expansion in _costs(dist, rng):
        estimate = gradient(f, dist, own, n, rng, wrt=wrt, **shared)
        for name in (name for name in dist.params if name in estimate.grad):
            noise: Array | float
            if expansion is not None:
                against, truth, noise = "exact", quadratic_gradient(dist, name, *expansion), 0.0
            elif (reference := _reference(own, dist, name)) is not None:
                other = gradient(f, dist, reference, n, rng, wrt=name)
                against, truth, noise = reference.name, other.grad[name], other.stderr[name]
            else:
                continue
            # An estimator can be exact for a cost, and then its stderr is only rounding error.
            stderr = np.hypot(estimate.stderr[name], noise) + 1e-9 * (1 + np.abs(truth))
            error = float(np.max(np.abs(estimate.grad[name] - truth) / stderr))
            required = not (own.biased and label == "coupled wave" and dist.dim > 1)
            checks.append(Check(label, name, against, error, float(np.max(stderr)), required))
            entries += np.size(truth)
    if not checks:
        raise InputError(f"dist must have known moments or a second valid estimator: {dist!r}.")
    return BiasReport(tuple(checks), max(4.0, float(-ndtri(_FALSE_ALARM / (2 * entries)))))


def _costs(
    dist: Distribution, rng: np.random.Generator
) -> Iterator[tuple[str, Function, tuple[Array, Array] | None]]:
    """Each cost's name and function, with its slope and Hessian at the mean if it is quadratic."""
    import autograd.numpy as anp

    low, middle, high = np.quantile(dist.sample(rng, 1000), [0.1, 0.5, 0.9], axis=0)
    pace = 2.5 / np.where(high > low, high - low, 1)  # About 1/σ, even where σ is infinite.
    slope = pace * np.linspace(1, 2, dist.dim)

    def dot(x: Array, v: Array) -> Array:
        return anp.sum(x * v, axis=-1)

    if dist.has_moments and np.isfinite(dist.variance).all():
        mean, hessian = dist.mean, slope[..., :, None] * slope[..., None, :]
        yield "linear", lambda x: dot(x, slope), (slope, 0 * hessian)
        yield "quadratic", lambda x: dot(x - mean, slope) ** 2 / 2, (0 * slope, hessian)
    yield "separable waves", lambda x: anp.sum(anp.sin((x - middle) * slope + 0.7), axis=-1), None
    shared = pace * np.sqrt(2 / dist.dim)
    yield "coupled wave", lambda x: anp.sin(dot(x - middle, shared) + 0.7), None


def _reference(own: Estimator, dist: Distribution, name: str) -> Estimator | None:
    """An unbiased built-in estimator other than the one under test."""
    for other in (build(option, {}) for option in ("pathwise", "score", "mvd", "tre")):
        if type(other) is not type(own) and not (other.why_not(dist, name) or other.caution(dist)):
            return other
    return None


def _default_distribution(own: Estimator) -> Distribution:
    loc, scale = [0.3, -1.0, 2.0], [0.5, 1.0, 2.0]
    family = getattr(own, "family", Normal)
    if family is SymmetricBeta:
        return SymmetricBeta(loc, scale, getattr(own, "alpha", 1.5))
    return family(loc, scale)
