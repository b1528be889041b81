"""Episodes on a pool: how they are cut into chunks, and the score of a policy."""

import math
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from esgrad.algorithms.searches.population import Noise, PartialSum
from esgrad.evaluation.jobs import EpisodeJob, Runner
from esgrad.evaluation.noise_sums import is_worth_sharing, shared_sum
from esgrad.evaluation.score_result import ScoreResult
from esgrad.parallel.pool import Pool
from esgrad.parallel.signals import interruptible
from esgrad.parallel.work import SINGLY, Chunking, ItemRows, Job
from esgrad.policies.policy import Policy
from esgrad.policies.protocol import Network
from esgrad.rollout.engine import Outcomes
from esgrad.rollout.info import info_means
from esgrad.rollout.task import Task

_CHUNK_BYTES = 2**25
_LEAST_REFILLS = 32
"""Lanes idle at the end of every chunk, so each is to run about so many episodes in one."""
_ADVISED_REFILLS = 4


class RolloutPool:
    """A pool made ready for one task and network.

    This process compiles first. The workers on its host then find the kernel in the cache. Unless
    it `starts_workers`, each rank must bring its own `runner` to `World.lead`.
    """

    def __init__(
        self,
        pool: Pool,
        task: Task,
        network: Network,
        engine: str,
        episode_timeout: float | None = None,
        on_compile: Callable[[], None] | None = None,
        starts_workers: bool = True,
    ) -> None:
        self.pool, self.engine = pool, engine
        self._task, self._network, self._timeout = task, network, episode_timeout
        with interruptible():  # A compile, or the wait for another process's, takes a while.
            self.runner = Runner(task, network, engine, on_compile)
        isolated = self.runner.engine(engine).may_hang
        build = partial(Runner.for_worker, task, network, engine, isolated)
        if starts_workers:
            pool.start(self.runner, build, isolated)
        self._last_workers: Sequence[int] = ()
        self.env_owner: object = None
        """The trainer whose environments the workers keep, as its last generation left them."""
        self._busy_since = time.perf_counter(), pool.busy_seconds

    @property
    def lanes(self) -> int:
        """How many episodes the training engine runs at once: its SIMD lanes, or 1."""
        return self.runner.engine(self.engine).lanes

    def warm_up(self, episodes: int) -> None:
        """Start local workers now if jobs of this size will use them, so that no timing has it."""
        if self._workers_for(self.engine, episodes):
            self.pool.launch()
        self._busy_since = time.perf_counter(), self.pool.busy_seconds

    def idle_note(self, popsize: int, each: int) -> str | None:
        """What to tell the user, if `each` episodes for `popsize` candidates leave workers idle."""
        workers, episodes = len(self.pool.workers), popsize * each
        usable = math.ceil(episodes / self.lanes)
        if usable >= workers:
            return None
        at_once = f", played {self.lanes} at a time," if self.lanes > 1 else ""
        advised = 2 * math.ceil(_ADVISED_REFILLS * self.lanes * workers / each / 2)
        return (
            f"A generation's {episodes:,} episodes{at_once} keep at most {usable} of the {workers} "
            f"{self.pool.noun}s busy. popsize={advised} would use them all."
        )

    def busy_share(self) -> float:
        """The share of the workers' time that went into work, since this was last asked."""
        (then, before), now = self._busy_since, time.perf_counter()
        self._busy_since = now, self.pool.busy_seconds
        return (self.pool.busy_seconds - before) / (len(self.pool.workers) * (now - then))

    def run(
        self, job: EpisodeJob, seeds: np.ndarray, candidates: np.ndarray | None = None
    ) -> Outcomes:
        return self.play(
            job, seeds, *([] if candidates is None else [ItemRows(candidates, job.each)])
        )

    def play(self, job: EpisodeJob, seeds: np.ndarray, *rows: ItemRows) -> Any:
        """The job's result, for one episode a seed."""
        engine = self.runner.engine(job.engine)
        lanes, timeout = engine.lanes, self._timeout if engine.may_hang else None
        chunking = Chunking(
            least=1 if lanes == 1 else _LEAST_REFILLS * lanes,
            most=1 if timeout else max(lanes, _CHUNK_BYTES // self._episode_bytes(job)),
            grain=job.grain(lanes),
            timeout=timeout,
        )
        count, rows = len(seeds), (ItemRows(seeds), *rows)
        self._last_workers = self._workers_for(job.engine, count)[
            : math.ceil(count / chunking.grain)
        ]
        if not self._last_workers:
            return self.pool.run_here(job, count, rows, chunking)
        return self.pool.run(job, count, rows, chunking, self._last_workers)

    def run_on_last_workers(self, job: Job) -> Any:
        """The result of a job on what each worker has kept from the last episodes."""
        if not self._last_workers:
            return self.pool.run_here(job, 1, (), Chunking())
        return self.pool.run_on_each(job, self._last_workers)

    def env_workers(self, n_envs: int, threads: int) -> Sequence[int]:
        """The workers that are to keep environments. Empty if this process's threads suffice."""
        workers = self._workers_for(self.engine, n_envs)
        return workers if self.runner.engine(self.engine).may_hang or len(workers) > threads else ()

    def run_on_env_workers(self, job: Job, workers: Sequence[int], episodes: float) -> Any:
        """The job's result, for one item a worker. Each gets the timeout of so many `episodes`."""
        if not workers:
            return self.pool.run_here(job, 1, (), SINGLY)
        may_hang = self.runner.engine(self.engine).may_hang
        timeout = self._timeout * episodes if self._timeout and may_hang else None
        return self.pool.run(job, len(workers), (), replace(SINGLY, timeout=timeout), workers)

    def close(self) -> None:
        """Workers close their own environments, with the pool."""
        self.runner.close_collector()

    def score(
        self,
        policy: Policy,
        seeds: Sequence[int] | np.ndarray,
        engine: str,
        label: str,
        reports: bool = True,
    ) -> ScoreResult:
        """One episode a seed. Only if it `reports` is there `info`, or a warning of cut ones."""
        job = EpisodeJob(label, engine, policy.params, len(seeds), policy.normalizer)
        start = time.perf_counter()
        outcomes = self.run(job, np.asarray(seeds, np.int64))
        seconds = time.perf_counter() - start
        task, steps = self._task, int(outcomes.lengths.sum())
        ran_out = (outcomes.lengths == task.horizon) & ~outcomes.terminated
        cut = 0 if task.has_time_limit else int(np.isfinite(outcomes.returns[ran_out]).sum())
        if cut and reports:
            warnings.warn(
                f"{cut} of {len(seeds)} scored episodes were cut at esgrad's own cap of "
                f"{task.horizon} steps, since {task.name} states no time limit. To play them to "
                "their end, set a larger max_episode_steps.",
                stacklevel=2,
            )
        info = info_means(task.log_info, outcomes.info) if reports else {}
        return ScoreResult(outcomes.returns, steps, seconds, engine, cut, info)

    def weighted_sum(self, label: str, noise: Noise, coefficients: np.ndarray) -> PartialSum:
        """`noise.weighted_sum`, shared among the workers that have just drawn that noise."""
        if not is_worth_sharing(noise, self._last_workers):
            return noise.sum_here(coefficients)
        return shared_sum(self.pool, self._last_workers, label, noise, coefficients)

    def _workers_for(self, name: str, episodes: int) -> Sequence[int]:
        """The workers worth using on engine `name`. One block of lanes is fastest run here."""
        engine = self.runner.engine(name)
        blocks = math.ceil(episodes / engine.lanes)
        if engine.may_hang:  # It may also be waiting, so workers need not have a core each.
            return self.pool.workers[:blocks]
        return self.pool.one_a_core[:blocks] if blocks > 1 else ()

    def _episode_bytes(self, job: EpisodeJob) -> int:
        network, horizon = self._network, self._task.horizon
        recorded = horizon * (network.inputs + 3 * network.outputs) if job.records else 0
        kept = (job.sampling.each + 3 * job.summarize) * network.inputs
        return 4 * (network.size // job.each + recorded + kept) + 64
