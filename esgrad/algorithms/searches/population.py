"""A generation as a recipe: any process can rebuild any part of it from the seed."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import reduce
from operator import add
from typing import Any, Literal

import numpy as np

from esgrad.algorithms.streams import Purpose, stream
from esgrad.estimators import OffsetEstimator, PairEstimator, Pairs

_BLOCK_NUMBERS = {"float64": 2**14, "float32": 2**17}
"""Rows are drawn in blocks of about this size: enough to hide the cost of seeding a stream."""
_MOST_GROUPS, _GROUP_NUMBERS = 128, 2**24
"""Each group's sum, of D numbers, may cross the network and wait in memory for the others."""
_KEPT_BYTES = 2**26


@dataclass(frozen=True)
class PartialSum:
    """What some pairs add to the gradient, before it is divided by sigma."""

    loc: np.ndarray
    """`(D,)`: the sum of coefficient · weights."""
    squares: float
    """The sum of the squared norms of those terms, for the gradient's variance."""
    scale: np.ndarray | None

    def __add__(self, other: "PartialSum") -> "PartialSum":
        scale = None if self.scale is None else self.scale + other.scale
        return PartialSum(self.loc + other.loc, self.squares + other.squares, scale)


GroupSums = Callable[["Noise", np.ndarray], Iterable[PartialSum]]
"""From the noise and its `(pairs, 2)` coefficients to the sum of each of its groups, in order."""


def sum_groups_here(noise: "Noise", coefficients: np.ndarray) -> Iterable[PartialSum]:
    return (noise.sum_group(g, coefficients[g.start : g.stop]) for g in noise.groups())


@dataclass
class Noise:
    """The unit offsets and weights of `pairs` pairs in `size` dimensions.

    Drawn blocks are kept, up to `keep_bytes`, since the gradient needs them again. Whoever has had
    workers draw them may set `sum_groups`, so that those workers also do the sums.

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
    sum_groups: GroupSums = field(default_factory=lambda: sum_groups_here, init=False, repr=False)
    _kept: dict[int, Pairs] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        self._least_group = 2 ** max(0, int(math.log2(_BLOCK_NUMBERS[self.dtype] / self.size)))
        self._rows = self.coupled * max(1, self._least_group // self.coupled)

    @property
    def recipe(self) -> tuple[Any, ...]:
        """Within one run, all that decides the draws."""
        shape = self.pairs, self.size, self.with_scale
        return self.seed, self.generation, *shape, self.purpose, self.dtype, self.coupled

    def __reduce__(self) -> tuple[Any, ...]:
        return Noise, (self.estimator, *self.recipe)

    def blocks(self, start: int, stop: int) -> Iterator[tuple[int, int, slice, Pairs]]:
        """Cover pairs [start, stop): a first and an end pair, and their rows in a block."""
        for index in range(start // self._rows, -(-stop // self._rows) if stop > start else 0):
            base = index * self._rows
            first, end = max(start, base), min(stop, base + self._rows)
            yield first, end, slice(first - base, end - base), self._block(index)

    def groups(self) -> list[range]:
        """The pairs that are summed together. Fixed, so that the bits ignore who sums them."""
        step = max(self._least_group, 16)
        most = min(_MOST_GROUPS, max(8, _GROUP_NUMBERS // self.size))
        step *= math.ceil(self.pairs / (step * most))
        return [range(i, min(i + step, self.pairs)) for i in range(0, self.pairs, step)]

    def weighted_sum(self, coefficients: np.ndarray) -> PartialSum:
        """Σ coefficient · weights over all pairs, for `(pairs, 2)`: location, then scale."""
        return reduce(add, self.sum_groups(self, coefficients))

    def sum_group(self, group: range, coefficients: np.ndarray) -> PartialSum:
        """One group's share of `weighted_sum`, given its own `(len(group), 2)` coefficients."""
        total = None
        for first, end, rows, block in self.blocks(group.start, group.stop):
            for_loc, for_scale = coefficients[first - group.start : end - group.start].T
            weights = block.loc_weights[rows]
            lengths = np.einsum("ij,ij->i", weights, weights)
            part = PartialSum(
                _weigh(for_loc, weights),
                float(np.einsum("i,i,i", for_loc, for_loc, lengths)),
                None
                if block.scale_weights is None
                else _weigh(for_scale, block.scale_weights[rows]),
            )
            total = part if total is None else total + part
        assert total is not None
        return total

    def scale_contrast(self) -> str:
        return self._block(0).scale_contrast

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
    """Points 2i and 2i + 1 are pair i. One `extra` pair may follow those of `noise`:

    - `centre`: the mean itself, twice, for an estimator whose baseline is f(mean).
    - `repeat`: pair 0 again, to measure the noise of f.

    With `fold`, each point is then mapped into a search's bounds.
    """

    mean: np.ndarray
    sigma: float | np.ndarray
    noise: Noise
    extra: Literal["centre", "repeat"] | None = None
    fold: Callable[[np.ndarray], np.ndarray] | None = None

    def all_points(self) -> np.ndarray:
        """`(popsize, D)`."""
        self.noise.keep_bytes = math.inf  # No more than the points themselves take.
        return self.points(0, 2 * (self.noise.pairs + (self.extra is not None)), self.noise.dtype)

    def points(self, start: int, stop: int, dtype: Any = np.float64) -> np.ndarray:
        """Points [start, stop), `(stop − start, D)`."""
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
