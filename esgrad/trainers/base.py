"""What all trainers share: the training reward, the curriculum and iterate averaging."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from esgrad.algorithms.searches.population import Population
from esgrad.algorithms.streams import Purpose, stream
from esgrad.config.keys import Config
from esgrad.errors import InputError, RunError
from esgrad.evaluation.jobs import Conditions
from esgrad.evaluation.rollouts import RolloutPool
from esgrad.policies.normalizer import Normalizer
from esgrad.policies.policy import Policy
from esgrad.policies.protocol import Network
from esgrad.rollout.engine import Outcomes
from esgrad.rollout.task import Task
from esgrad.storage import State
from esgrad.trainers.averaging import IterateAverage
from esgrad.trainers.curriculum import Curriculum, time_limit
from esgrad.trainers.reward import TrainingReward


@dataclass(frozen=True)
class Iteration:
    """What a generation did. The arrays have a row for each episode that ended in it."""

    steps: int
    returns: np.ndarray
    """In the task's own reward. NaN where an episode met a NaN or infinity."""
    training_returns: np.ndarray
    """In the training reward."""
    fitness: np.ndarray
    """As the learner saw them: with `reward_noise` too. A step-wise learner gives one number: the
    mean of the latest episodes to end, since there may be none in this generation."""
    lengths: np.ndarray
    info: np.ndarray | None
    """`(episodes, entries of log_info)`."""
    stats: dict[str, float]


class Trainer:
    """Runs one family of algorithms on a pool, a generation (an iteration) at a time.

    `step` either completes a generation or, if it raises, leaves the state as it was.
    """

    learner: Any
    """The search or the agent."""
    episodes_a_candidate = 1
    perturbs_parameters: ClassVar[bool] = False
    """Whether its noise is on the parameters, and not on the actions."""

    def __init__(self, config: Config, task: Task, start: Policy) -> None:
        self.config, self.reward = config, TrainingReward.of(config, task)
        self.curriculum, self._horizon = Curriculum.of(config), task.horizon
        if config.recurrent and not self.perturbs_parameters:
            raise InputError(f"recurrent=true is for the searches, not for algo={config.algo}")
        self._average = None
        if config.average_over > 1:
            self._average = IterateAverage(config.average_over, start.params.astype(float))

    @classmethod
    def episodes_a_generation(cls, config: Config) -> int:
        raise NotImplementedError

    @classmethod
    def memory_needs(cls, config: Config, task: Task, network: Network) -> dict[str, int]:
        """The bytes that training would take, by a description of each use."""
        raise NotImplementedError

    @property
    def params(self) -> np.ndarray:
        """The learner's own, `(D,)`."""
        return self.learner.params

    @property
    def reported_params(self) -> np.ndarray:
        """The parameters that are evaluated and saved: with `average_over`, their average."""
        return self.params if self._average is None else self._average.params

    @property
    def normalizer(self) -> Normalizer | None:
        return self.learner.normalizer

    def prepare(self, rollouts: RolloutPool) -> str | None:
        """Start the workers that it will use, and return what the user is told of idle ones."""
        rollouts.warm_up(self.episodes_a_generation(self.config))
        return rollouts.idle_note(self.config.popsize, self.episodes_a_candidate)

    def step(self, rollouts: RolloutPool, generation: int) -> Iteration:
        """Run the generation that follows `generation` finished ones."""
        config, curriculum, used = self.config, self.curriculum, self._step_sizes()
        difficulty = 1.0 if curriculum is None else curriculum.difficulty
        limit = time_limit(config, self._horizon, generation)
        conditions = Conditions(config.stall_steps, config.stall_gain, difficulty, limit)
        done = self._collect_and_learn(rollouts, generation, conditions)
        if curriculum is not None:
            used["difficulty"] = difficulty
            curriculum.advance(done.fitness)
        if self._average is not None:
            self._average.add(self.params, generation + 1)
        return replace(done, stats=done.stats | used)

    def evaluation_source(self) -> Population | np.ndarray:
        return self.reported_params.astype(np.float32)

    def state(self) -> State:
        return {
            "difficulty": self.curriculum and self.curriculum.difficulty,
            "average": self._average and self._average.params,
        }

    def restore(self, state: State) -> None:
        if self.curriculum is not None:
            self.curriculum.difficulty = state["difficulty"]
        if self._average is not None:
            self._average.params = state["average"]

    def _collect_and_learn(
        self, rollouts: RolloutPool, generation: int, conditions: Conditions
    ) -> Iteration:
        raise NotImplementedError

    def _iteration(
        self, outcomes: Outcomes, fitness: np.ndarray, stats: dict[str, float]
    ) -> Iteration:
        """The record of a generation of whole episodes."""
        lengths, trained_on = outcomes.lengths, self.reward.returns(outcomes)
        return Iteration(
            int(lengths.sum()), outcomes.returns, trained_on, fitness, lengths, outcomes.info, stats
        )

    def _fitness(self, outcomes: Outcomes, generation: int) -> np.ndarray:
        """Each episode's return, as training sees it."""
        config, finite = self.config, np.isfinite(outcomes.returns)
        if config.nonfinite == "stop" and not finite.all():
            raise RunError(
                f"generation {generation + 1}, episode {finite.argmin()} met a NaN or infinite "
                "return or observation, and nonfinite=stop"
            )
        returns = self.reward.returns(outcomes)
        if not config.reward_noise:
            return returns
        return returns + self._reward_noise(generation, returns.size)

    def _reward_noise(self, generation: int, episodes: int) -> np.ndarray:
        rng = stream(self.config.seed, generation, Purpose.REWARD_NOISE)
        return self.config.reward_noise * rng.standard_normal(episodes)

    def _step_sizes(self) -> dict[str, float]:
        """The sigma and lr that the next generation will use, where the learner has them."""
        values = {name: getattr(self.learner, name, None) for name in ("sigma", "lr")}
        return {
            name: value if isinstance(value, float) else float(np.mean(value))
            for name, value in values.items()
            if isinstance(value, int | float | np.ndarray)
        }
