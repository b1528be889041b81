"""Single-sample gradients, in the form that baselines and averages work on."""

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
        values: what f contributes to each row, (rows,). None stands for ones.
        factor: a number, or one for each column.
        path: a part that is added as it is, shaped like `weights`.
        takes_baseline: the weights have mean 0, and `values` carry the level of f.
    """

    weights: Array
    values: Array | None = None
    factor: Array | float = 1.0
    path: Array | None = None
    takes_baseline: bool = False

    def dense(self) -> Array:
        """The product written out, (rows, ...)."""
        samples = self.weights * self.factor
        if self.values is not None:
            samples *= self.values.reshape(-1, *[1] * (samples.ndim - 1))
        return samples if self.path is None else samples + self.path

    def take(self, rows: Array) -> "Terms":
        """The same for some of the rows."""
        values = None if self.values is None else self.values[rows]
        path = None if self.path is None else self.path[rows]
        return replace(self, weights=self.weights[rows], values=values, path=path)

    def shaped(self, shape: tuple[int, ...]) -> "Terms":
        """The terms of a parameter of this shape: if coordinates share it, the sum of theirs."""
        if self.weights.shape[1:] == shape:
            return self
        if np.ndim(self.factor) == 0:
            weights, factor = gather(self.weights, shape), self.factor
        else:
            weights, factor = gather(self.weights * self.factor, shape), 1.0
        path = None if self.path is None else gather(self.path, shape)
        return replace(self, weights=weights, factor=factor, path=path)


def gather(samples: Array, shape: tuple[int, ...]) -> Array:
    """Reshape (rows, ...) to (rows, *shape), or sum each row if the shape holds one number."""
    rows = len(samples)
    if np.prod(shape) == 1:
        samples = samples.reshape(rows, -1).sum(axis=1)
    return samples.reshape(rows, *shape)
