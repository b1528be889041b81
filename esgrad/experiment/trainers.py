"""A generation of episodes followed by an update: one trainer for searches, one for REINFORCE."""

from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from esgrad.algorithms.registry import algorithm_class, is_search
from esgrad.algorithms.searches.population import Population
from esgrad.algorithms.searches.registry import make_search
from esgrad.algorithms.searches.search import BaseSearch, offers_population
from esgrad.algorithms.streams import Purpose, stream
from esgrad.config.algorithms import arguments_of, unused_keys
from esgrad.config.keys import MAX_EPISODES, Config
from esgrad.errors import InputError, RunError
from esgrad.experiment.averaging import IterateAverage
from esgrad.experiment.curriculum import Curriculum, time_limit
from esgrad.experiment.jobs import Conditions, EpisodeJob
from esgrad.experiment.reinforce_jobs import TermsJob, TrajectoryJob
from esgrad.experiment.reward import TrainingReward
from esgrad.experiment.rollouts import Rollouts
from esgrad.parallel.work import ItemRows
from esgrad.policies.network import Network
from esgrad.policies.normalizer import Normalizer
from esgrad.policies.policy import Policy
from esgrad.rollout.engine import Outcomes
from esgrad.rollout.task import Task
from esgrad.storage import State

_SAMPLED_EPISODES = 256
"""Observation statistics come from a generation's first episodes. More would only be traffic."""


@dataclass(frozen=True)
class Generation:
    outcomes: Outcomes
    fitness: np.ndarray
    """Each episode's return, as training saw it."""
    stats: dict[str, float]


class Trainer:
    """`step` either completes a generation or, if it raises, leaves the state as it was."""

    learner: Any
    """The search or the agent."""
    episodes_a_point = 1

    def __init__(self, config: Config, task: Task, start: Policy) -> None:
        self.config, self.reward = config, TrainingReward.of(config, task)
        self.curriculum, self._horizon = Curriculum.of(config), task.horizon
        self._average = None
        if config.average_over > 1:
            self._average = IterateAverage(config.average_over, start.params.astype(float))

    @classmethod
    def episodes_a_generation(cls, config: Config) -> int:
        raise NotImplementedError

    @classmethod
    def memory_needs(cls, config: Config, task: Task, network: Network) -> dict[str, int]:
        """The bytes that training would take, by what takes them."""
        raise NotImplementedError

    @property
    def params(self) -> np.ndarray:
        """The learner's own."""
        raise NotImplementedError

    @property
    def reported_params(self) -> np.ndarray:
        """Those that are evaluated and saved."""
        return self.params if self._average is None else self._average.params

    @property
    def normalizer(self) -> Normalizer | None:
        raise NotImplementedError

    def step(self, rollouts: Rollouts, generation: int) -> Generation:
        """Run the generation that follows `generation` finished ones."""
        config, curriculum, used = self.config, self.curriculum, self._step_sizes()
        difficulty = 1.0 if curriculum is None else curriculum.difficulty
        limit = time_limit(config, self._horizon, generation)
        conditions = Conditions(config.stall_steps, config.stall_gain, difficulty, limit)
        done = self._play_and_learn(rollouts, generation, conditions)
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

    def _play_and_learn(
        self, rollouts: Rollouts, generation: int, conditions: Conditions
    ) -> Generation:
        raise NotImplementedError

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


class SearchTrainer(Trainer):
    """Ask, play each point's episodes, and tell their mean returns."""

    learner: BaseSearch

    def __init__(self, config: Config, task: Task, start: Policy) -> None:
        super().__init__(config, task, start)
        self.learner = make_search(config.algo, start.params, **arguments_of(config))
        self._normalizer, self.episodes_a_point = start.normalizer, config.episodes
        self._by_recipe = offers_population(self.learner)

    @classmethod
    def episodes_a_generation(cls, config: Config) -> int:
        return _largest_popsize(config) * config.episodes

    @classmethod
    def memory_needs(cls, config: Config, task: Task, network: Network) -> dict[str, int]:
        needs = getattr(algorithm_class(config.algo), "memory_needs", BaseSearch.memory_needs)
        return needs(network.size, **arguments_of(config) | {"popsize": _largest_popsize(config)})

    @property
    def params(self) -> np.ndarray:
        return self.learner.mean

    @property
    def normalizer(self) -> Normalizer | None:
        return self._normalizer

    def evaluation_source(self) -> Population | np.ndarray:
        if self.config.eval_policy == "draws" and hasattr(self.learner, "base_draws"):
            return self.learner.base_draws((self.config.eval_episodes + 1) // 2)
        return super().evaluation_source()

    def state(self) -> State:
        normalizer = self._normalizer and asdict(self._normalizer)
        return super().state() | {"normalizer": normalizer, "search": self.learner.state()}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._normalizer = state["normalizer"] and Normalizer(**state["normalizer"])
        # Format version 1 keeps a search's state under its name.
        self.learner.restore(state["search" if "search" in state else self.config.algo])

    def _play_and_learn(
        self, rollouts: Rollouts, generation: int, conditions: Conditions
    ) -> Generation:
        search, each = self.learner, self.episodes_a_point
        label = f"generation {generation + 1}"
        recipe, points = self._ask(rollouts, label)
        sampled = 0 if self._normalizer is None else _SAMPLED_EPISODES
        job = EpisodeJob(
            label, rollouts.engine, recipe, each, self._normalizer, sampled, conditions
        )
        outcomes = rollouts.run(job, search.episode_seeds(generation, each).ravel(), points)
        fitness = self._fitness(outcomes, generation)
        search.tell(fitness if each == 1 else fitness.reshape(-1, each).mean(axis=1))
        self._observe(outcomes)
        return Generation(outcomes, fitness, search.stats)

    def _ask(self, rollouts: Rollouts, label: str) -> tuple[Population | None, np.ndarray | None]:
        """The population as a recipe for the workers, or else its points. Policies are float32."""
        if not self._by_recipe:
            return None, self.learner.ask().astype(np.float32)
        population: Population = self.learner.population()  # type: ignore[attr-defined]
        population.noise.summation = partial(rollouts.weighted_sum, f"{label}, the gradient")
        return replace(population, mean=population.mean.astype(np.float32)), None

    def _observe(self, outcomes: Outcomes) -> None:
        if self._normalizer is not None and outcomes.moments is not None:
            sound = np.flatnonzero(np.isfinite(outcomes.returns[:_SAMPLED_EPISODES]))
            total, squares = outcomes.moments[sound].sum(axis=0)
            steps = int(outcomes.lengths[sound].sum())
            self._normalizer = self._normalizer.updated(steps, total, squares)


class ReinforceTrainer(Trainer):
    """Play episodes with noise on their actions, and learn from the trajectories."""

    def __init__(self, config: Config, task: Task, start: Policy) -> None:
        super().__init__(config, task, start)
        if config.recurrent:
            raise InputError(f"recurrent=true is for the searches, not for algo={config.algo}")
        self._is_continuous = task.head.kind == "box"
        spaces = task.observation_space, task.action_space
        self.learner = algorithm_class(config.algo)(*spaces, **arguments_of(config))
        self.learner.params, self.learner.normalizer = start.params.astype(float), start.normalizer

    @classmethod
    def episodes_a_generation(cls, config: Config) -> int:
        return config.popsize

    @classmethod
    def memory_needs(cls, config: Config, task: Task, network: Network) -> dict[str, int]:
        value = Network(network.inputs, config.value_hidden, 1)
        width = network.inputs + sum(config.hidden) + sum(config.value_hidden) + 4 * network.outputs
        steps = config.popsize * task.horizon
        return {
            f"popsize={config.popsize} episodes of {task.horizon:,} steps": 8 * steps * width,
            f"value_hidden={list(config.value_hidden)}": 64 * value.size,
        }

    @property
    def params(self) -> np.ndarray:
        return self.learner.params

    @property
    def normalizer(self) -> Normalizer | None:
        return self.learner.normalizer

    def state(self) -> State:
        return super().state() | {"reinforce": self.learner.state()}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.learner.restore(state["reinforce"])

    def _play_and_learn(
        self, rollouts: Rollouts, generation: int, conditions: Conditions
    ) -> Generation:
        agent, params = self.learner, self.params.astype(np.float32)
        label, count = f"generation {generation + 1}", agent.popsize
        job = TrajectoryJob(
            label,
            rollouts.engine,
            source=params,
            each=count,
            normalizer=self.normalizer,
            conditions=conditions,
            rule=agent.credit_rule(),
            reward=self.reward,
        )
        reward_noise = ItemRows(self._reward_noise(generation, count))
        outcomes, survey = rollouts.play(job, agent.seeds, reward_noise)
        fitness = self._fitness(outcomes, generation)
        terms_job = partial(TermsJob, f"{label}, the gradient")
        agent.learn_from_blocks(
            survey.total(), lambda briefing: rollouts.ask_players(terms_job(briefing)).total()
        )
        return Generation(outcomes, fitness, agent.stats)

    def _step_sizes(self) -> dict[str, float]:
        """A categorical policy has no sigma."""
        return super()._step_sizes() if self._is_continuous else {"lr": self.learner.lr}


def trainer_class(config: Config) -> type[Trainer]:
    """The trainer for `config.algo`, after checking that a generation is within the limit."""
    kind = SearchTrainer if is_search(config.algo) else ReinforceTrainer
    if (episodes := kind.episodes_a_generation(config)) > MAX_EPISODES:
        raise InputError(f"popsize × episodes is {episodes:,}; the limit is {MAX_EPISODES:,}")
    return kind


def _largest_popsize(config: Config) -> int:
    grows = config.popsize_growth > 1 and "popsize_growth" not in unused_keys(config.algo)
    return max(config.popsize, config.popsize_max or 0) if grows else config.popsize
