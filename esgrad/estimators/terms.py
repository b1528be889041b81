"""Single-sample gradients, in the form that baselines and averages work on."""

import math
from dataclasses import dataclass, replace

import numpy as np

from esgrad.distributions.base import Array

# A parameter's name, or two names for a second derivative.
Key = str | tuple[str, str]


@dataclass(frozen=True)
class Terms:
    """One parameter's single-sample gradients: factor·weights·values + path, a row a sample.

    The product is kept in parts, so that a baseline can be taken from `values`, and so that the
    average of a large one needs no copy of `weights`.

    Attributes:
        weights: (rows, ...), with one entry for each coordinate's parameter.
        values: what f contributes to each row, (rows,). None stands for ones. If examples or
            coordinates have values of their own, it has more of the leading axes of `weights`.
        factor: a number, or one for each column.
        path: a part that is added as it is, shaped like `weights`.
        takes_baseline: the weights have mean 0, and `values` carry the level of f.
        sum_to: the shape to which `dense` sums each row, if `shaped` had to put that off.
    """

    weights: Array
    values: Array | None = None
    factor: Array | float = 1.0
    path: Array | None = None
    takes_baseline: bool = False
    sum_to: tuple[int, ...] | None = None

    def dense(self) -> Array:
        """The product written out, (rows, ...)."""
        samples = self.weights * self.factor
        if self.values is not None:
            samples *= aligned(self.values, samples)
        if self.path is not None:
            samples = samples + self.path
        return samples if self.sum_to is None else gather(samples, self.sum_to)

    def take(self, rows: Array) -> "Terms":
        """The same for some of the rows."""
        values = None if self.values is None else self.values[rows]
        path = None if self.path is None else self.path[rows]
        return replace(self, weights=self.weights[rows], values=values, path=path)

    def shaped(self, shape: tuple[int, ...]) -> "Terms":
        """The terms of a parameter of this shape: if coordinates share it, the sum of theirs."""
        if self.weights.shape[1:] == shape:
            return self
        if self.values is not None and self.values.ndim > 1:
            return replace(self, sum_to=shape)  # Each weight must first meet its own value.
        if np.ndim(self.factor) == 0:
            weights, factor = gather(self.weights, shape), self.factor
        else:
            weights, factor = gather(self.weights * self.factor, shape), 1.0
        path = None if self.path is None else gather(self.path, shape)
        return replace(self, weights=weights, factor=factor, path=path)


def aligned(values: Array, weights: Array) -> Array:
    """`values` with trailing axes of 1, so that its axes meet the leading ones of `weights`."""
    return values.reshape(values.shape + (1,) * (weights.ndim - values.ndim))


def gather(samples: Array, shape: tuple[int, ...]) -> Array:
    """(rows, ...) as (rows, *shape), summed over the axes along which `shape` was broadcast."""
    rows, size = len(samples), math.prod(shape)
    if size == 1:
        samples = samples.reshape(rows, -1).sum(axis=1)
    elif samples.size > rows * size:
        padded = (1,) * (samples.ndim - 1 - len(shape)) + shape
        samples = samples.sum(axis=tuple(i for i, length in enumerate(padded, 1) if length == 1))
    return samples.reshape(rows, *shape)
