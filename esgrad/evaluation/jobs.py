"""The work that training hands to a pool, and the runner that does it in each process."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from esgrad.algorithms.searches.population import Population
from esgrad.errors import RunError
from esgrad.evaluation.noise_sums import NoiseKeeper
from esgrad.parallel.work import span_in_words
from esgrad.policies.normalizer import Normalizer, sample_size
from esgrad.policies.protocol import Network
from esgrad.rollout.engine import Engine, EpisodeError, Episodes, Outcomes
from esgrad.rollout.registry import make_engine
from esgrad.rollout.task import Task


class Runner(NoiseKeeper):
    """One process's engines. The first is made at once, to keep start-up out of the work."""

    def __init__(
        self,
        task: Task,
        network: Network,
        engine: str,
        on_compile: Callable[[], None] | None = None,
        isolated: bool = False,
    ) -> None:
        # Once it has freed a block this large, glibc keeps smaller ones. Otherwise a generation's
        # arrays go back to the system, and thousands of page faults fetch them again.
        np.empty(2**24, np.uint8)
        self.task = task
        self._make_engine = partial(make_engine, task=task, network=network, isolated=isolated)
        self._engines = {engine: self._make_engine(engine, on_compile=on_compile)}
        self.held: dict[int, Any] = {}
        """What one job leaves for the next: REINFORCE's blocks of trajectories."""
        self.collector: Any = None
        """A step-wise trainer's environments, which persist from job to job."""

    @classmethod
    def for_worker(cls, task: Task, network: Network, engine: str, isolated: bool) -> Self:
        """`isolated` says that it is a subprocess, as an engine that may hang needs."""
        runner = cls(task, network, engine, isolated=isolated)
        if isolated:
            task.open()  # Now, so that a slow start is not taken for a stuck episode.
        return runner

    def engine(self, name: str) -> Engine:
        if name not in self._engines:
            self._engines[name] = self._make_engine(name)
        return self._engines[name]

    def close_collector(self) -> None:
        collector, self.collector = self.collector, None
        if collector is not None:
            collector.close()

    def close(self) -> None:
        try:
            self.close_collector()
        finally:
            self.task.close()


class Conditions(NamedTuple):
    """How training episodes differ from the task's own. `Episodes` says what each means."""

    stall_steps: int | None = None
    stall_gain: float = 0.0
    difficulty: float = 1.0
    time_limit: int | None = None


class Sampling(NamedTuple):
    """The first `episodes` of a job keep `each` of their observations, for a normaliser."""

    episodes: int = 0
    each: int = 0

    @classmethod
    def of(cls, episodes: int, inputs: int) -> Self:
        rows = sample_size(inputs)
        sampled = min(episodes, rows // 4)
        return cls(sampled, rows // sampled)


@dataclass(frozen=True)
class EpisodeJob:
    """Rollouts in which episode i belongs to candidate i // `each`.

    `source` is a population, or one `(D,)` vector. Without one, the candidates come with each
    chunk, as `(n, D)` rows after the seeds.
    """

    label: str
    engine: str
    source: Population | np.ndarray | None
    each: int
    normalizer: Normalizer | None
    sampling: Sampling = field(default_factory=Sampling)
    conditions: Conditions = field(default_factory=Conditions)
    summarize: bool = field(default=False, kw_only=True)
    records: ClassVar[bool] = False

    def grain(self, lanes: int) -> int:
        """Chunks must begin at multiples of this."""
        return 1

    def run(
        self, runner: Runner, chunk: range, seeds: np.ndarray, candidates: np.ndarray | None = None
    ) -> Any:
        outcomes = self.play(runner, chunk, seeds, candidates)
        if outcomes.sample is None:
            return outcomes
        return replace(outcomes, sample=outcomes.sample[: self.sampling.episodes - chunk.start])

    def describe(self, chunk: range) -> str:
        return f"{self.label}, {span_in_words('episode', chunk)}"

    def play(
        self,
        runner: Runner,
        chunk: range,
        seeds: np.ndarray,
        candidates: np.ndarray | None = None,
        noise: np.ndarray | None = None,
    ) -> Outcomes:
        first, end = chunk.start // self.each, chunk[-1] // self.each + 1
        if isinstance(self.source, Population):
            candidates = runner.with_kept_noise(self.source).points(first, end, np.float32)
        elif self.source is not None:
            candidates = self.source[None]
        assert candidates is not None
        member = np.arange(chunk.start, chunk.stop) // self.each - first
        stall_steps, stall_gain, difficulty, time_limit = self.conditions
        episodes = Episodes(
            candidates,
            member,
            seeds,
            self.normalizer,
            noise,
            sample=self.sampling.each if chunk.start < self.sampling.episodes else 0,
            record=self.records,
            stall_steps=stall_steps,
            stall_gain=stall_gain,
            difficulty=None if difficulty == 1 else np.full(len(member), difficulty, np.float32),
            time_limit=time_limit,
            summarize=self.summarize,
        )
        try:
            return runner.engine(self.engine).run(episodes)
        except EpisodeError as error:
            cause = error.__cause__
            raise RunError(
                f"episode {chunk[error.index]} (seed {seeds[error.index]}) raised "
                f"{type(cause).__name__}: {cause}"
            ) from cause
