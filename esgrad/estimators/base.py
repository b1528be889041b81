"""The interface of every estimator: propose points, then combine their values."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from esgrad.checks import whole
from esgrad.distributions import Distribution, Transformed
from esgrad.distributions.base import Array
from esgrad.errors import InputError, unknown
from esgrad.estimators.baselines import Baseline, MovingAverage, Rule, baseline_rule
from esgrad.estimators.conditioning import dependence_mask
from esgrad.estimators.controls import Control, Controls, exact_part, make_controls
from esgrad.estimators.cost import Evaluation, checked
from esgrad.estimators.estimate import Estimate
from esgrad.estimators.float_range import require_finite, warn_of_clipping
from esgrad.estimators.regression import cross_fit, deviation, least_rows
from esgrad.estimators.sobol import row_groups
from esgrad.estimators.terms import Key, Terms

Names = str | Sequence[str] | None


class InvalidEstimator(InputError):
    """An estimator cannot differentiate these parameters of this distribution."""


class InfiniteVarianceWarning(RuntimeWarning):
    """An estimate is unbiased, but its standard error means nothing."""


@dataclass(frozen=True)
class Proposal:
    """Points to evaluate, and what their estimator must remember about them.

    Attributes:
        points: (n, D), or (n, B, D) for a batch.
        dist: the distribution.
        wrt: the parameters to differentiate.
        state: whatever the estimator's `sample` returned beside the points.
        groups: a label for each single-sample gradient; equal labels mark dependent ones.
    """

    points: Array
    dist: Distribution
    wrt: tuple[str, ...]
    state: Any
    groups: Array


class Estimator:
    """A Monte Carlo estimator of ∂E[f(x)]/∂θ, in two steps so that f can run anywhere.

        proposal = estimator.propose(dist, n=100, seed=0)
        estimate = estimator.combine(proposal, f(proposal.points))

    A subclass writes `terms`, and `sample` unless plain draws from the distribution will do. Most
    new estimators of a location are shorter as an `OffsetEstimator`.

    Attributes:
        needs: what must be known of f: "values", "slopes", and "curvature" (Hessian products).
        biased: it drops other coordinates' importance weights, so it is biased for some f if D > 1.
        broadcasts: its methods allow for a batch, whose points are (n, B, D) and values (n, B), and
            for `depends`, which gives the values a last axis of D.
    """

    needs: tuple[str, ...] = ("values",)
    biased = False
    broadcasts = False

    @property
    def name(self) -> str:
        """The name in messages and tables."""
        return type(self).__name__.lower()

    @property
    def draws_plainly(self) -> bool:
        """Its points are plain draws from the distribution, which a `Mix` can share."""
        return type(self).sample is Estimator.sample

    def __repr__(self) -> str:
        options = (f"{key}={value!r}" for key, value in vars(self).items() if key[0] != "_")
        return f"{type(self).__name__}({', '.join(options)})"

    def why_not(self, dist: Distribution, name: str) -> str | None:
        """Why this estimator is invalid for a parameter, or None if it is valid."""
        return None

    def default_parameters(self, dist: Distribution) -> tuple[str, ...]:
        """What it differentiates unless told: every parameter for which it is valid."""
        return tuple(name for name in dist.params if self.why_not(dist, name) is None)

    def caution(self, dist: Distribution | None) -> str | None:
        """The text of an `InfiniteVarianceWarning`, if one is due."""
        return None

    def budget(self, dist: Distribution, wrt: tuple[str, ...]) -> tuple[int, int]:
        """The points that one single-sample gradient takes, and those that all of them share."""
        return 1, 0

    def sample(
        self, dist: Distribution, wrt: tuple[str, ...], rows: int, rng: np.random.Generator
    ) -> tuple[Array, Any]:
        """The points for `rows` single-sample gradients, and any state that `terms` needs."""
        if isinstance(dist, Transformed):
            noise = rng.standard_normal((rows, dist.noise_dim))
            return dist.apply(noise), noise
        return dist.sample(rng, rows), None

    def terms(self, proposal: Proposal, at: Evaluation) -> dict[Key, Terms]:
        """The single-sample gradients of each parameter in `proposal.wrt`."""
        raise NotImplementedError(f"{type(self).__name__} must define terms()")

    def alternatives(self, proposal: Proposal, at: Evaluation) -> list[dict[Key, Terms]]:
        """Other unbiased terms for the same rows, to be mixed with `terms` for least variance."""
        return []

    def propose(
        self, dist: Distribution, n: int, seed: Any = None, *, wrt: Names = None
    ) -> Proposal:
        """At most n points to evaluate. `seed` is an integer or a NumPy generator."""
        names = self._parameters(dist, wrt)
        each, shared = self.budget(dist, names)
        n = whole("n", n, least=each + shared, why=f"for {self.name} here")
        if message := self.caution(dist):
            warnings.warn(message, InfiniteVarianceWarning, stacklevel=3)
        rng, rows = generator(seed), (n - shared) // each
        points, state = self.sample(dist, names, rows, rng)
        if dist.batch_shape and np.shape(points)[1:] != dist.point_shape:
            raise InputError(
                f"each draw from this batch must have shape {dist.point_shape}, but {self.name} "
                f"got {np.shape(points)[1:]} from {type(dist).__name__}."
            )
        warn_of_clipping(dist, points, stacklevel=3)
        return Proposal(points, dist, names, state, row_groups(rng, rows))

    def combine(
        self,
        proposal: Proposal,
        values: ArrayLike | Evaluation,
        *,
        baseline: Baseline = "loo",
        controls: Controls = None,
        depends: ArrayLike | None = None,
    ) -> Estimate:
        """The gradient, from f's values at the points. `gradient` describes the options."""
        at = self._checked(values, proposal, depends)
        subtract = baseline_rule(baseline)
        variates = make_controls(controls, at.cost, proposal.dist, proposal.wrt)
        terms = _shaped(self.terms(proposal, at), proposal.dist)
        others = [_shaped(other, proposal.dist) for other in self.alternatives(proposal, at)]
        if variates or others:
            # f's constant or moving baseline is at the wrong level for a control.
            for_controls = subtract if isinstance(baseline, str | None) else baseline_rule("loo")
            terms = self._regress(proposal, terms, others, variates, subtract, for_controls)
        else:
            terms = {key: subtract(part, proposal.groups) for key, part in terms.items()}
        if isinstance(baseline, MovingAverage) and at.values is not None:
            baseline.update(float(at.values.mean()))
        estimate = Estimate(terms, proposal.groups, len(proposal.points))
        return require_finite(estimate, proposal.dist, proposal.points)

    def _regress(
        self,
        proposal: Proposal,
        terms: dict[Key, Terms],
        others: list[dict[Key, Terms]],
        variates: list[Control],
        subtract: Rule,
        subtract_for_controls: Rule,
    ) -> dict[Key, Terms]:
        """Correct `terms` by what has mean 0: each control's error, and each other − terms."""
        groups, least = proposal.groups, least_rows(len(others) + len(variates))
        if len(groups) < least:
            each, shared = self.budget(proposal.dist, proposal.wrt)
            raise InputError(
                f"n must be at least {least * each + shared} to fit the coefficients of these "
                f"controls or this mix, got {len(proposal.points)}."
            )
        evaluations = (h.cost.evaluate(proposal.points, self.needs) for h in variates)
        of_controls = [_shaped(self.terms(proposal, at), proposal.dist) for at in evaluations]
        halves = [groups % 2 == side for side in (0, 1)]

        def table(key: Key, rows: Array) -> Array:
            # Baselines stay within the half, or its coefficients would depend on the other.
            own = subtract(terms[key].take(rows), groups[rows]).dense()
            columns = [
                deviation(subtract(t[key].take(rows), groups[rows]).dense(), own) for t in others
            ]
            for h, t in zip(variates, of_controls, strict=True):
                estimate = subtract_for_controls(t[key].take(rows), groups[rows]).dense()
                columns.append(deviation(estimate, exact_part(h.exact, key, own.shape[1:])))
            return np.stack([own, *columns], axis=-1)

        corrected = {}
        for key in terms:
            first, second = cross_fit([table(key, half) for half in halves])
            samples = np.empty((len(groups), *first.shape[1:]))
            samples[halves[0]], samples[halves[1]] = first, second
            corrected[key] = Terms(samples)
        return corrected

    def _parameters(self, dist: Distribution, wrt: Names) -> tuple[str, ...]:
        asked = parameter_names(dist, wrt)
        names = asked or self.default_parameters(dist) or tuple(dist.params)
        if dist.batch_shape and not self.broadcasts:
            raise InvalidEstimator(self._no_broadcasting("a batch"))
        for name in names:
            if reason := self.why_not(dist, name):
                kind = type(dist).__name__
                raise InvalidEstimator(
                    f"{self.name} cannot differentiate {name!r} of {kind}: {reason}."
                )
        return names

    def _no_broadcasting(self, use: str) -> str:
        return (
            f"{self.name} does not take {use}: if its methods allow for it, set broadcasts = True."
        )

    def _checked(
        self, given: ArrayLike | Evaluation, proposal: Proposal, depends: ArrayLike | None
    ) -> Evaluation:
        x = proposal.points
        mask = None if depends is None else dependence_mask(depends, proposal.dist)
        if mask is not None and not self.broadcasts:
            raise InputError(self._no_broadcasting("depends"))
        at = given if isinstance(given, Evaluation) else Evaluation(given)
        for need, field in {"values": "values", "slopes": "slopes", "curvature": "cost"}.items():
            if need in self.needs and getattr(at, field) is None:
                raise InputError(f"{self.name} needs f's {need}: pass Evaluation({field}=...).")
        if at.values is not None:
            shape = (len(x), *proposal.dist.batch_shape)
            values = checked("f", at.values, shape if mask is None else (*shape, len(mask)), x)
            at = replace(at, values=values if mask is None else values @ mask)
        if at.slopes is not None:
            at = replace(at, slopes=checked("grad", at.slopes, x.shape, x))
        return at


def _shaped(terms: dict[Key, Terms], dist: Distribution) -> dict[Key, Terms]:
    def shape(key: Key) -> tuple[int, ...]:
        return dist.params[key].shape if isinstance(key, str) else shape(key[0]) + shape(key[1])

    return {key: part.shaped(shape(key)) for key, part in terms.items()}


def parameter_names(dist: Distribution, wrt: Names) -> tuple[str, ...]:
    """The argument `wrt` as a tuple, empty for None, after checking it and `dist`."""
    if not isinstance(dist, Distribution):
        raise InputError(f"dist must be a distribution such as esgrad.Normal(0, 1), got {dist!r}.")
    if wrt is None:
        return ()
    names = tuple(wrt) if isinstance(wrt, list | tuple) and wrt else (wrt,)
    for name in names:
        if not isinstance(name, str) or name not in dist.params:
            raise unknown(f"parameter of {type(dist).__name__}", name, dist.params)
    return tuple(name for name in dist.params if name in names)


def generator(seed: Any) -> np.random.Generator:
    """The generator for a `seed` argument."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"seed must be a whole number from 0, a NumPy generator or None, got {seed!r}."
        ) from None
