"""Baselines: a level b taken from f before it is weighted (Parmas and Sugiyama, Appendix A).

The weights have mean 0, so b changes only the variance, provided that it does not depend on the
draw that it multiplies. Each b here comes from other draws.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from esgrad.checks import scalar
from esgrad.distributions.base import Array, sum_of_others
from esgrad.errors import InputError, unknown
from esgrad.estimators.estimate import group_sums
from esgrad.estimators.terms import Terms, aligned


class MovingAverage:
    """A baseline that remembers: pass the same object to successive calls of `gradient`.

    Attributes:
        value: the exponentially weighted mean of f in earlier calls, and 0 before the first.
    """

    def __init__(self, *, decay: float = 0.9) -> None:
        self.decay = scalar("decay", decay, least=0, below=1)
        self.value = 0.0
        self._mass = 0.0

    def update(self, mean: float) -> None:
        """Take in one call's mean of f."""
        self._mass = self.decay * self._mass + 1
        self.value += (mean - self.value) / self._mass


Baseline = str | float | MovingAverage | None
Rule = Callable[[Terms, Array], Terms]


def baseline_rule(baseline: Baseline) -> Rule:
    """The function (terms, each row's group) -> terms that subtracts this baseline."""
    named = {"none": 0.0, "loo": _leave_one_out, "optimal": _optimal}
    choice: object = 0.0 if baseline is None else baseline
    if isinstance(baseline, str):
        if baseline.lower() not in named:
            error = unknown("baseline", baseline, named)
            raise InputError(f"{error} Or give a number, or a MovingAverage object.")
        choice = named[baseline.lower()]
    elif isinstance(baseline, MovingAverage):
        choice = baseline.value
    elif baseline is not None:
        choice = scalar("baseline", baseline)

    def subtract(terms: Terms, groups: Array) -> Terms:
        if not terms.takes_baseline or terms.values is None:
            return terms
        if callable(choice):
            return choice(terms, terms.values, groups)
        return replace(terms, values=terms.values - choice)

    return subtract


def _leave_one_out(terms: Terms, values: Array, groups: Array) -> Terms:
    """b is the mean of f over the other draws."""
    return replace(terms, values=values - _mean_of_others(values, np.ones_like(values), groups))


def _optimal(terms: Terms, values: Array, groups: Array) -> Terms:
    """b = E[w²·f]/E[w²] for each coordinate (Eq. 17 and 18), over the other draws."""
    values = aligned(values, terms.weights)
    level = _mean_of_others(values, terms.weights**2, groups)
    return replace(terms, values=values - level)


def _mean_of_others(values: Array, mass: Array, groups: Array) -> Array:
    """For each row, the weighted mean of the rows outside its group, or 0 if there are none."""
    total, weight = (sum_of_others(group_sums(part, groups)) for part in (mass * values, mass))
    return np.divide(total, weight, out=np.zeros_like(total), where=weight > 0)[groups]
