"""Episodes on a pool: how they are cut into chunks, and the score of a policy."""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from esgrad.algorithms.searches.population import Noise, PartialSum, sum_groups_here
from esgrad.experiment.jobs import Chunk, EpisodeJob, GradientJob, Runner
from esgrad.parallel.pool import Pool, even_split, split
from esgrad.policies.network import Network
from esgrad.policies.policy import Policy
from esgrad.rollout.engine import Outcomes
from esgrad.rollout.task import Task

_CHUNK_BYTES = 2**26
_NUMBERS_WORTH_SENDING = 2**16
"""Drawing fewer weights than this is quicker than asking a worker for their sum."""


@dataclass(frozen=True)
class PolicyScore:
    """How a policy did. The statistics leave out episodes that were not finite."""

    returns: np.ndarray
    steps: int
    seconds: float
    engine: str

    def statistic(self, of: Callable[[np.ndarray], Any]) -> float:
        finite = self.returns[np.isfinite(self.returns)]
        return float(of(finite)) if finite.size else np.nan

    @property
    def mean(self) -> float:
        return self.statistic(np.mean)

    def __str__(self) -> str:
        lost = int(np.isnan(self.returns).sum())
        std, median = self.statistic(np.std), self.statistic(np.median)
        return (
            f"{self.mean:.1f} ± {std:.1f} (median {median:.1f}) "
            f"over {self.returns.size - lost} episodes on the {self.engine} engine"
            + (f"; {lost} more met NaN or infinity" if lost else "")
        )


class Rollouts:
    """A pool made ready for one task and network.

    This process compiles first. The workers on its host then find the kernel in the cache.
    """

    def __init__(
        self,
        pool: Pool,
        task: Task,
        network: Network,
        engine: str,
        episode_timeout: float | None = None,
        on_compile: Callable[[], None] | None = None,
    ) -> None:
        self.pool, self.engine = pool, engine
        self._network, self._horizon, self._timeout = network, task.horizon, episode_timeout
        self._runner = Runner(task, network, engine, on_compile)
        build = partial(Runner, task, network, engine)
        pool.start(self._runner, build, isolated=self._runner.engine(engine).may_hang)

    @property
    def lanes(self) -> int:
        """How many episodes the training engine plays side by side."""
        return self._runner.engine(self.engine).lanes

    def warm_up(self, episodes: int) -> None:
        """Start local workers now if jobs of this size will use them, so that no timing has it."""
        if not self._fits_here(self.engine, episodes):
            self.pool.launch()

    def run(self, job: EpisodeJob, seeds: np.ndarray, points: np.ndarray | None = None) -> Outcomes:
        return Outcomes.join(self.map(job, seeds, points))

    def map(
        self, job: EpisodeJob, seeds: np.ndarray, points: np.ndarray | None = None
    ) -> list[Any]:
        """Each chunk's result, for one episode a seed."""
        engine = self._runner.engine(job.engine)
        lanes, timeout = engine.lanes, self._timeout if engine.may_hang else None
        most = 1 if timeout else max(lanes, _CHUNK_BYTES // self._episode_bytes(job))
        chunks = []
        for span in split(len(seeds), self.pool, lanes, most):
            members = job.members(span)
            params = None if points is None else points[members.start : members.stop]
            chunks.append(Chunk(span, seeds[span.start : span.stop], params))
        if self._fits_here(job.engine, len(seeds)):
            return self.pool.map_here(job, chunks)
        return self.pool.map(job, chunks, timeout)

    def score(
        self, policy: Policy, seeds: Sequence[int] | np.ndarray, engine: str, label: str
    ) -> PolicyScore:
        job = EpisodeJob(label, engine, policy.params, len(seeds), policy.normalizer)
        start = time.perf_counter()
        outcomes = self.run(job, np.asarray(seeds, np.int64))
        seconds = time.perf_counter() - start
        return PolicyScore(outcomes.returns, int(outcomes.lengths.sum()), seconds, engine)

    def sum_groups(
        self, label: str, noise: Noise, coefficients: np.ndarray
    ) -> Iterable[PartialSum]:
        """The gradient's partial sums, by the workers that have just drawn its noise."""
        groups = noise.groups()
        worth_sending = noise.pairs * noise.size // _NUMBERS_WORTH_SENDING
        shares = min(self.pool.cores, len(groups), worth_sending)
        if shares <= 1:
            return sum_groups_here(noise, coefficients)
        work = [(group, coefficients[group.start : group.stop]) for group in groups]
        chunks = [work[span.start : span.stop] for span in even_split(len(work), shares)]
        parts = self.pool.map(GradientJob(label, noise), chunks)
        return [total for part in parts for total in part]

    def _fits_here(self, name: str, episodes: int) -> bool:
        """One block of lanes runs no faster anywhere else."""
        engine = self._runner.engine(name)
        return not engine.may_hang and episodes <= engine.lanes

    def _episode_bytes(self, job: EpisodeJob) -> int:
        network = self._network
        recorded = self._horizon * (network.inputs + 3 * network.outputs) if job.records else 0
        return 4 * (network.size // job.each + recorded) + 16 * network.inputs
