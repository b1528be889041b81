"""A gradient estimate with its error."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from esgrad.checks import scalar
from esgrad.distributions.base import Array
from esgrad.errors import InputError
from esgrad.estimators.terms import Key, Terms

# Above this many numbers, the moments come from matrix products and not from a dense copy.
_LARGE = 1 << 20


class ByParameter(dict[Any, Array]):
    """Arrays by parameter name. A missing name says which are there."""

    def __missing__(self, key: Key) -> Array:
        raise KeyError(f"{key!r} was not estimated, only {list(self)}; see the argument `wrt`")


class Estimate:
    """The result of `gradient`. Its tables are keyed by parameter name.

    Attributes:
        grad: the estimate of ∂E[f]/∂θ, in the shape of θ.
        stderr: its standard error. NaN if there was only one sample.
        evaluations: the number of points at which f or its slope was evaluated.
    """

    def __init__(self, terms: Mapping[Key, Terms], groups: Array, evaluations: int) -> None:
        self._terms, self._groups = terms, int(groups.max()) + 1
        self.evaluations = evaluations
        self.grad, self.stderr = ByParameter(), ByParameter()
        for key, part in terms.items():
            self.grad[key], self.stderr[key] = mean_and_error(part, groups)

    def __repr__(self) -> str:
        with np.printoptions(precision=4, threshold=8):
            return f"Estimate(grad={self.grad}, stderr={self.stderr})"

    @cached_property
    def samples(self) -> ByParameter:
        """The single-sample gradients whose mean is `grad`, (rows, ...). A pair is one row."""
        return ByParameter({key: part.dense() for key, part in self._terms.items()})

    def interval(self, name: Key, level: float = 0.95) -> tuple[Array, Array]:
        """Student's confidence interval for each entry of `grad[name]`: (low, high)."""
        from scipy.special import stdtrit

        if not 0 < scalar("level", level) < 1:
            raise InputError(f"level must be between 0 and 1, got {level!r}.")
        half = self.stderr[name] * stdtrit(self._groups - 1, (1 + level) / 2)
        return self.grad[name] - half, self.grad[name] + half


def mean_and_error(terms: Terms, groups: Array) -> tuple[Array, Array]:
    """The mean of the rows and its standard error, when only rows of one group are dependent."""
    rows, count = len(groups), int(groups.max()) + 1
    weights, values = terms.weights, terms.values
    large = terms.path is None and weights.ndim == 2 and weights.size > _LARGE
    if large and values is not None and values.ndim == 1 and count == rows:
        total = values @ weights
        squares = np.einsum("i,ij,ij->j", values**2, weights, weights) - total**2 / rows
        mean, squares = terms.factor * total / rows, terms.factor**2 * np.maximum(squares, 0)
    else:
        samples = terms.dense()
        mean = samples.mean(axis=0)
        deviations = samples - mean
        if count < rows:
            deviations = group_sums(deviations, groups)
        squares = (deviations**2).sum(axis=0)
    correction = count / (count - 1) if count > 1 else np.nan
    return mean, np.sqrt(squares * correction) / rows


def group_sums(samples: Array, groups: Array) -> Array:
    """The sum of the rows of each group, (groups, ...)."""
    sums = np.zeros((groups.max() + 1, *samples.shape[1:]))
    np.add.at(sums, groups, samples)
    return sums
