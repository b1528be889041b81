"""A search's gradient, summed by the workers that have just drawn its noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from esgrad.algorithms.searches.population import Noise, PartialSum, Population
from esgrad.algorithms.sums import TreeSum
from esgrad.parallel.pool import Pool
from esgrad.parallel.work import WHOLE_SHARES, ItemRows

_GROUPS_WORTH_SENDING = 3
"""Fewer are drawn again in less time than it takes to ask for them."""


class NoiseKeeper:
    """A worker's context, which holds on to the last noise that it drew from."""

    _noise: Noise | None = None

    def kept(self, noise: Noise) -> Noise:
        """This process's copy of `noise`, with the blocks that it has drawn already."""
        if self._noise is None or self._noise.identity != noise.identity:
            self._noise = noise
        return self._noise

    def with_kept_noise(self, population: Population) -> Population:
        noise = self.kept(population.noise)
        return population if noise is population.noise else replace(population, noise=noise)


def is_worth_sharing(noise: Noise, workers: Sequence[int]) -> bool:
    return len(workers) > 1 and noise.groups >= _GROUPS_WORTH_SENDING


def shared_sum(
    pool: Pool, workers: Sequence[int], label: str, noise: Noise, coefficients: np.ndarray
) -> PartialSum:
    """`noise.weighted_sum`, bit for bit. Each worker sums about the share that it evaluated."""
    if len(workers) > len(pool.one_a_core):  # Drawing again is quicker than taking turns on cores.
        workers = pool.one_a_core
    job, rows = _SumJob(label, noise), ItemRows(noise.by_group(coefficients))
    return pool.run(job, noise.groups, [rows], WHOLE_SHARES, workers[: noise.groups]).total()


@dataclass(frozen=True)
class _SumJob:
    label: str
    noise: Noise

    def run(
        self, keeper: NoiseKeeper, groups: range, coefficients: np.ndarray
    ) -> TreeSum[PartialSum]:
        with np.errstate(over="ignore", invalid="ignore"):  # The step is checked as a whole.
            return keeper.kept(self.noise).sum_groups(groups, coefficients)

    def describe(self, groups: range) -> str:
        return self.label
