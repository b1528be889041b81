"""The work that training hands to a pool, and the runner that does it in each process."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from esgrad.algorithms.reinforce.action_noise import ActionNoise
from esgrad.algorithms.reinforce.trajectories import Trajectory
from esgrad.algorithms.searches.population import Noise, PartialSum, Population
from esgrad.errors import RunError
from esgrad.policies.network import Network
from esgrad.policies.normalizer import Normalizer
from esgrad.rollout.engine import Engine, EpisodeError, Episodes, Outcomes
from esgrad.rollout.registry import make_engine
from esgrad.rollout.task import Task


class Runner:
    """One process's engines. The first is made at once, to keep start-up out of the work."""

    def __init__(
        self,
        task: Task,
        network: Network,
        engine: str,
        on_compile: Callable[[], None] | None = None,
    ) -> None:
        self._task, self._network = task, network
        self._engines = {engine: make_engine(engine, task, network, on_compile)}
        self._noise: Noise | None = None

    def engine(self, name: str) -> Engine:
        if name not in self._engines:
            self._engines[name] = make_engine(name, self._task, self._network)
        return self._engines[name]

    def known(self, noise: Noise) -> Noise:
        """This process's copy of `noise`, with the blocks that it has drawn already."""
        if self._noise is None or self._noise.recipe != noise.recipe:
            self._noise = noise
        return self._noise


@dataclass(frozen=True)
class Chunk:
    """Episodes `span` of a job. `params` holds their points, if no seed can rebuild them."""

    span: range
    seeds: np.ndarray
    params: np.ndarray | None = None


class Conditions(NamedTuple):
    """How training episodes differ from the task's own. `Episodes` says what each means."""

    stall_steps: int | None = None
    stall_gain: float = 0.0
    difficulty: float = 1.0


@dataclass(frozen=True)
class EpisodeJob:
    """Episode i is played by point i // `each` of `source`: a population, or one `(D,)` vector.

    A chunk that starts before episode `moments` sums its observations.
    """

    label: str
    engine: str
    source: Population | np.ndarray | None
    each: int
    normalizer: Normalizer | None
    moments: int = 0
    conditions: Conditions = field(default_factory=Conditions)
    records: ClassVar[bool] = False

    def members(self, span: range) -> range:
        return range(span.start // self.each, span[-1] // self.each + 1)

    def run(self, runner: Runner, chunk: Chunk) -> Any:
        return self._play(runner, chunk)

    def describe(self, chunk: Chunk) -> str:
        span = chunk.span
        which = (
            f"episode {span.start}" if len(span) == 1 else f"episodes {span.start} to {span[-1]}"
        )
        return f"{self.label}, {which}"

    def _play(self, runner: Runner, chunk: Chunk, noise: np.ndarray | None = None) -> Outcomes:
        members = self.members(chunk.span)
        if isinstance(self.source, Population):
            population = replace(self.source, noise=runner.known(self.source.noise))
            params = population.points(members.start, members.stop, np.float32)
        else:
            params = chunk.params if self.source is None else self.source[None]  # type: ignore[assignment]
        member = np.arange(chunk.span.start, chunk.span.stop) // self.each - members.start
        stall_steps, stall_gain, difficulty = self.conditions
        episodes = Episodes(
            params,
            member,
            chunk.seeds,
            self.normalizer,
            noise,
            moments=chunk.span.start < self.moments,
            record=self.records,
            stall_steps=stall_steps,
            stall_gain=stall_gain,
            difficulty=None if difficulty == 1 else np.full(len(member), difficulty, np.float32),
        )
        try:
            return runner.engine(self.engine).run(episodes)
        except EpisodeError as error:
            cause = error.__cause__
            raise RunError(
                f"episode {chunk.span[error.index]} (seed {chunk.seeds[error.index]}) raised "
                f"{type(cause).__name__}: {cause}"
            ) from cause


@dataclass(frozen=True)
class TrajectoryJob(EpisodeJob):
    """Episodes with action noise. A chunk gives its outcomes and its trajectories."""

    noise: ActionNoise | None = None
    records: ClassVar[bool] = True

    def run(self, runner: Runner, chunk: Chunk) -> tuple[Outcomes, list[Trajectory]]:
        assert self.noise is not None
        horizon = runner.engine(self.engine).horizon
        draws = [self.noise.draw(self.noise.rng(i), i, horizon) for i in chunk.span]
        outcomes = self._play(runner, chunk, np.array([noise for noise, _ in draws]))
        assert outcomes.observations is not None and outcomes.rewards is not None
        trajectories = [
            Trajectory(
                outcomes.observations[i, : steps + 1],
                outcomes.rewards[i, :steps]
                if np.isfinite(outcomes.returns[i])
                else np.full(1, np.nan),
                draws[i][0][:steps],
                draws[i][1][:steps],
                bool(outcomes.terminated[i]),
            )
            for i, steps in enumerate(outcomes.lengths)
        ]
        return replace(outcomes, observations=None, rewards=None), trajectories


@dataclass(frozen=True)
class GradientJob:
    """A chunk is a list of (group of pairs, their coefficients), and gives each group's sum."""

    label: str
    noise: Noise

    def run(self, runner: Runner, chunk: list[tuple[range, np.ndarray]]) -> list[PartialSum]:
        noise = runner.known(self.noise)
        with np.errstate(over="ignore", invalid="ignore"):  # The step is checked as a whole.
            return [noise.sum_group(group, coefficients) for group, coefficients in chunk]

    def describe(self, chunk: Any) -> str:
        return f"{self.label}, the gradient"
