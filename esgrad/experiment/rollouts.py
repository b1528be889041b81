"""Episodes on a pool: how they are cut into pieces, and the score of a policy."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from esgrad.experiment.jobs import EpisodeJob, Piece, Runner
from esgrad.parallel.pool import Pool, split
from esgrad.policies.network import Network
from esgrad.policies.policy import Policy
from esgrad.rollout.engine import Outcomes
from esgrad.rollout.task import Task

_PIECE_BYTES = 2**26


@dataclass(frozen=True)
class Score:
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
        pool.start(
            self._runner, partial(Runner, task, network, engine), fragile=engine == "gymnasium"
        )

    def warm_up(self, episodes: int) -> None:
        """Start local workers now if jobs of this size will use them, so that no timing has it."""
        if not self._fits_here(self.engine, episodes):
            self.pool.launch()

    def run(self, job: EpisodeJob, seeds: np.ndarray, points: np.ndarray | None = None) -> Outcomes:
        return Outcomes.join(self.map(job, seeds, points))

    def map(
        self, job: EpisodeJob, seeds: np.ndarray, points: np.ndarray | None = None
    ) -> list[Any]:
        """Each piece's result, for one episode a seed."""
        compiled = job.engine == "compiled"
        lanes = self._runner.engine(job.engine).lanes if compiled else 1
        timeout = None if compiled else self._timeout  # A kernel cannot block.
        most = 1 if timeout else max(lanes, _PIECE_BYTES // self._episode_bytes(job))
        pieces = []
        for span in split(len(seeds), self.pool, lanes, most):
            members = job.members(span)
            params = None if points is None else points[members.start : members.stop]
            pieces.append(Piece(span, seeds[span.start : span.stop], params))
        if self._fits_here(job.engine, len(seeds)):
            return self.pool.map_here(job, pieces)
        return self.pool.map(job, pieces, timeout)

    def score(self, policy: Policy, seeds: range, engine: str, label: str) -> Score:
        job = EpisodeJob(label, engine, policy.params, len(seeds), policy.normalizer)
        start = time.perf_counter()
        outcomes = self.run(job, np.arange(seeds.start, seeds.stop))
        seconds = time.perf_counter() - start
        return Score(outcomes.returns, int(outcomes.lengths.sum()), seconds, engine)

    def _fits_here(self, engine: str, episodes: int) -> bool:
        """One block of lanes runs no faster anywhere else."""
        return engine == "compiled" and episodes <= self._runner.engine(engine).lanes

    def _episode_bytes(self, job: EpisodeJob) -> int:
        network = self._network
        recorded = self._horizon * (network.inputs + 3 * network.outputs) if job.records else 0
        return 4 * (network.size // job.each + recorded) + 16 * network.inputs
