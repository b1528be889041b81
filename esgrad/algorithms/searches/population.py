"""A generation's candidates, described so that any process can rebuild any of them from a seed."""

import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import reduce
from operator import add
from typing import Any, Literal

import numpy as np

from esgrad.algorithms.streams import Purpose, stream
from esgrad.algorithms.sums import Additive, TreeSum
from esgrad.estimators import OffsetEstimator, PairEstimator, Pairs

_BLOCK_NUMBERS = {"float64": 2**14, "float32": 2**17}
"""Rows are drawn in blocks of about this size: enough to hide the cost of seeding a stream."""
_KEPT_BYTES = 2**26


@dataclass(frozen=True)
class PartialSum(Additive):
    """What some pairs add to the gradient, before it is divided by sigma."""

    loc: np.ndarray
    """`(D,)`: the sum of coefficient · weights."""
    squares: float
    """The sum of the squared norms of those terms, for the gradient's variance."""
    scale: np.ndarray | None


@dataclass
class Noise:
    """The unit offsets and weights of `pairs` pairs in `size` dimensions.

    Drawn blocks are kept, up to `keep_bytes`, since the gradient needs them again. If workers have
    drawn them, the caller may set `summation` to a function that has those workers do `sum_here`'s
    work.

    Each run of `coupled` pairs is drawn in one call, so that the estimator can make them depend on
    each other. The draws and their sums are in `dtype`, which is "float64" or "float32".
    """

    estimator: PairEstimator
    seed: int
    generation: int
    pairs: int
    size: int
    with_scale: bool = False
    purpose: Purpose = Purpose.PERTURBATION
    dtype: str = "float64"
    coupled: int = 1
    keep_bytes: float = field(default=_KEPT_BYTES, init=False)
    summation: Callable[["Noise", np.ndarray], PartialSum] | None = field(
        default=None, init=False, repr=False
    )
    identity: bytes = field(default_factory=lambda: os.urandom(8), init=False, repr=False)
    """Tells a copy that was sent to another process from any other noise."""
    _kept: dict[int, Pairs] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        self._group = 2 ** max(0, int(math.log2(_BLOCK_NUMBERS[self.dtype] / self.size)))
        self._rows = self.coupled * max(1, self._group // self.coupled)

    @property
    def recipe(self) -> tuple[Any, ...]:
        """The constructor's arguments after the estimator: all else that decides the draws."""
        shape = self.pairs, self.size, self.with_scale
        return self.seed, self.generation, *shape, self.purpose, self.dtype, self.coupled

    def __reduce__(self) -> tuple[Any, ...]:
        return Noise, (self.estimator, *self.recipe), {"identity": self.identity}

    def blocks(self, start: int, stop: int) -> Iterator[tuple[int, int, slice, Pairs]]:
        """Cover pairs [start, stop): a first and an end pair, and their rows in a block."""
        for index in range(start // self._rows, -(-stop // self._rows) if stop > start else 0):
            base = index * self._rows
            first, end = max(start, base), min(stop, base + self._rows)
            yield first, end, slice(first - base, end - base), self._block(index)

    @property
    def groups(self) -> int:
        """The pairs are summed in so many fixed groups, so that rounding ignores who sums them."""
        return math.ceil(self.pairs / self._group)

    def weighted_sum(self, coefficients: np.ndarray) -> PartialSum:
        """Σ coefficient · weights over all pairs, for `(pairs, 2)`: location, then scale."""
        return (self.summation or Noise.sum_here)(self, coefficients)

    def sum_here(self, coefficients: np.ndarray) -> PartialSum:
        return self.sum_groups(range(self.groups), self.by_group(coefficients)).total()

    def by_group(self, coefficients: np.ndarray) -> np.ndarray:
        """`(pairs, 2)` as `(groups, 1 or 2, rows)`, without the scale's if there is none."""
        rows, columns = min(self._group, self.pairs), 1 + self.with_scale
        padded = np.zeros((columns, self.groups * rows))
        padded[:, : self.pairs] = coefficients.T[:columns]
        return np.ascontiguousarray(padded.reshape(columns, -1, rows).swapaxes(0, 1))

    def sum_groups(self, groups: range, coefficients: np.ndarray) -> TreeSum[PartialSum]:
        """Some groups' share of `weighted_sum`, given their own rows of `by_group`."""
        return TreeSum(zip(groups, map(self._sum_group, groups, coefficients), strict=True))

    def scale_contrast(self) -> str:
        return self._block(0).scale_contrast

    def _sum_group(self, group: int, coefficients: np.ndarray) -> PartialSum:
        start, parts = group * self._group, []
        for first, end, rows, block in self.blocks(start, min(start + self._group, self.pairs)):
            own, weights = coefficients[:, first - start : end - start], block.loc_weights[rows]
            squares = np.einsum("i,i,i", own[0], own[0], np.einsum("ij,ij->i", weights, weights))
            scale = (
                None if block.scale_weights is None else _weigh(own[-1], block.scale_weights[rows])
            )
            parts.append(PartialSum(_weigh(own[0], weights), float(squares), scale))
        return reduce(add, parts)

    def _block(self, index: int) -> Pairs:
        if index in self._kept:
            return self._kept[index]
        rows = min(self._rows, self.pairs - index * self._rows)
        rng = stream(self.seed, self.generation, self.purpose, index)
        block = self.estimator.pairs_in(self.dtype, rng, (rows, self.size), scale=self.with_scale)
        block_bytes = 2 * block.first.itemsize * self._rows * self.size
        if self._kept and (len(self._kept) + 1) * block_bytes > self.keep_bytes:
            self._kept.popitem()  # The newest stays, since the next chunk may start inside it.
        self._kept[index] = block
        return block


def _weigh(coefficients: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """By einsum, not BLAS: its order of summation is the same in every process."""
    return np.einsum("i,ij->j", coefficients.astype(weights.dtype, copy=False), weights)


@dataclass(frozen=True)
class Population:
    """Candidates 2i and 2i + 1 are pair i. One `extra` pair may follow those of `noise`:

    - `centre`: the mean itself, twice, for an estimator whose baseline is f(mean).
    - `repeat`: pair 0 again, to measure the noise of f.

    With `fold`, each candidate is then mapped into a search's bounds.
    """

    mean: np.ndarray
    sigma: float | np.ndarray
    noise: Noise
    extra: Literal["centre", "repeat"] | None = None
    fold: Callable[[np.ndarray], np.ndarray] | None = None

    def all_points(self) -> np.ndarray:
        """`(popsize, D)`."""
        self.noise.keep_bytes = math.inf  # No more than the candidates themselves take.
        return self.points(0, 2 * (self.noise.pairs + (self.extra is not None)), self.noise.dtype)

    def points(self, start: int, stop: int, dtype: Any = np.float64) -> np.ndarray:
        """Candidates [start, stop), `(stop − start, D)`."""
        points = self._unfolded(start, stop, dtype)
        return points if self.fold is None else self.fold(points)

    def _unfolded(self, start: int, stop: int, dtype: Any) -> np.ndarray:
        low, high = start // 2, (stop + 1) // 2
        out = np.empty((high - low, 2, self.mean.size), dtype)
        for first, end, rows, block in self.noise.blocks(low, min(high, self.noise.pairs)):
            pairs, step = out[first - low : end - low], self.sigma * block.first[rows]
            np.add(self.mean, step, out=pairs[:, 0], casting="same_kind")
            if block.second is None:
                np.subtract(self.mean, step, out=pairs[:, 1], casting="same_kind")
            else:
                pairs[:, 1] = self.mean + self.sigma * block.second[rows]
        if high > self.noise.pairs:
            out[-1] = self.mean if self.extra == "centre" else self._unfolded(0, 2, dtype)
        return out.reshape(-1, self.mean.size)[start - 2 * low : stop - 2 * low]


class BaseDraws(OffsetEstimator):
    """Offsets from an estimator's base distribution, in place of its proposal."""

    def __init__(self, estimator: PairEstimator) -> None:
        self._estimator = estimator

    def draw(self, rng: np.random.Generator, shape: Any) -> tuple[np.ndarray, np.ndarray]:
        offsets = self._estimator.base(rng, shape)
        return offsets, offsets
