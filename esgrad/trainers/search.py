"""A generation of a search: rollouts of every candidate, and then its update."""

from dataclasses import replace
from functools import partial

import numpy as np

from esgrad.algorithms.registry import algorithm_class
from esgrad.algorithms.searches.population import Population
from esgrad.algorithms.searches.registry import make_search
from esgrad.algorithms.searches.search import BaseSearch, offers_population
from esgrad.config.algorithms import arguments_of, unused_keys
from esgrad.config.keys import Config
from esgrad.evaluation.jobs import Conditions, EpisodeJob, Sampling
from esgrad.evaluation.rollouts import RolloutPool
from esgrad.policies.normalizer import Normalizer
from esgrad.policies.policy import Policy
from esgrad.policies.protocol import Network
from esgrad.rollout.engine import Outcomes
from esgrad.rollout.task import Task
from esgrad.storage import State
from esgrad.trainers.base import Iteration, Trainer


class SearchTrainer(Trainer):
    """Ask, roll out each candidate's episodes, and tell their mean returns."""

    learner: BaseSearch
    perturbs_parameters = True

    def __init__(self, config: Config, task: Task, start: Policy) -> None:
        super().__init__(config, task, start)
        self.learner = make_search(config.algo, start.params, **arguments_of(config))
        self._normalizer, self.episodes_a_candidate = start.normalizer, config.episodes
        self._offers_population = offers_population(self.learner)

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
        normalizer = self._normalizer and self._normalizer.state()
        return super().state() | {"normalizer": normalizer, "search": self.learner.state()}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._normalizer = state["normalizer"] and Normalizer(**state["normalizer"])
        # Format version 1 keeps a search's state under its name.
        self.learner.restore(state["search" if "search" in state else self.config.algo])

    def _collect_and_learn(
        self, rollouts: RolloutPool, generation: int, conditions: Conditions
    ) -> Iteration:
        search, each = self.learner, self.episodes_a_candidate
        label = f"generation {generation + 1}"
        population, candidates = self._ask(rollouts, label)
        seeds, normalizer = search.episode_seeds(generation, each).ravel(), self._normalizer
        sampling = Sampling.of(seeds.size, normalizer.mean.size) if normalizer else Sampling()
        job = EpisodeJob(label, rollouts.engine, population, each, normalizer, sampling, conditions)
        outcomes = rollouts.run(job, seeds, candidates)
        fitness = self._fitness(outcomes, generation)
        search.tell(fitness if each == 1 else fitness.reshape(-1, each).mean(axis=1))
        self._observe(outcomes)
        return self._iteration(outcomes, fitness, search.stats)

    def _ask(
        self, rollouts: RolloutPool, label: str
    ) -> tuple[Population | None, np.ndarray | None]:
        """A `Population` for the workers to rebuild, or else the candidates, in float32."""
        if not self._offers_population:
            return None, self.learner.ask().astype(np.float32)
        population: Population = self.learner.population()  # type: ignore[attr-defined]
        population.noise.summation = partial(rollouts.weighted_sum, f"{label}, the gradient")
        return replace(population, mean=population.mean.astype(np.float32)), None

    def _observe(self, outcomes: Outcomes) -> None:
        if self._normalizer is not None and outcomes.sample is not None:
            self._normalizer = self._normalizer.observed(*outcomes.weighted_sample())


def _largest_popsize(config: Config) -> int:
    grows = config.popsize_growth > 1 and "popsize_growth" not in unused_keys(config.algo)
    return max(config.popsize, config.popsize_max or 0) if grows else config.popsize
