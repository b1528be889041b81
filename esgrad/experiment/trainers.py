"""The three algorithms, each as a generation of episodes followed by an update."""

import inspect
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from esgrad import imports
from esgrad.algorithms.cma import CMA
from esgrad.algorithms.es import ES
from esgrad.algorithms.population import Noise, PartialSum, Population
from esgrad.algorithms.reinforce import Reinforce
from esgrad.algorithms.streams import Purpose, env_seeds, stream
from esgrad.errors import InputError, RunError
from esgrad.estimators import OffsetEstimator, PairEstimator, estimator_options
from esgrad.experiment.config import Config
from esgrad.experiment.jobs import EpisodeJob, GradientJob, TrajectoryJob
from esgrad.experiment.rollouts import Rollouts
from esgrad.parallel.pool import even_split
from esgrad.policies.normalizer import Normalizer
from esgrad.policies.policy import Policy
from esgrad.rollout.engine import Outcomes
from esgrad.rollout.task import Task
from esgrad.storage import State

_SAMPLED_EPISODES = 256
"""Observation statistics come from a generation's first episodes. More would only be traffic."""
_NUMBERS_WORTH_SENDING = 2**16
"""Drawing fewer weights than this is quicker than asking a worker for their sum."""


@dataclass(frozen=True)
class Generation:
    outcomes: Outcomes
    stats: dict[str, float]


class Trainer:
    """`step` either completes a generation or, if it raises, leaves the state as it was."""

    def __init__(self, config: Config, task: Task, start: Policy) -> None:
        self.config = config
        self._normalizer = start.normalizer

    @property
    def params(self) -> np.ndarray:
        raise NotImplementedError

    @property
    def normalizer(self) -> Normalizer | None:
        return self._normalizer

    def step(self, rollouts: Rollouts, generation: int) -> Generation:
        """Run the generation that follows `generation` finished ones."""
        raise NotImplementedError

    def evaluation_source(self, generation: int) -> Population | np.ndarray:
        return self.params.astype(np.float32)

    def state(self) -> State:
        return {"normalizer": self._normalizer and asdict(self._normalizer)}

    def restore(self, state: State) -> None:
        self._normalizer = state["normalizer"] and Normalizer(**state["normalizer"])

    def _fitness(self, outcomes: Outcomes, generation: int) -> np.ndarray:
        """Each episode's return, as training sees it."""
        config, returns = self.config, outcomes.returns
        if config.nonfinite == "stop" and not np.isfinite(returns).all():
            raise RunError(
                f"generation {generation + 1}, episode {np.isfinite(returns).argmin()} met a "
                "NaN or infinite return or observation, and nonfinite=stop"
            )
        if config.reward == "estool":
            returns = estool_returns(outcomes)
        if config.reward_noise:
            rng = stream(config.seed, generation, Purpose.REWARD_NOISE)
            returns = returns + config.reward_noise * rng.standard_normal(returns.size)
        return returns

    def _play_points(
        self,
        rollouts: Rollouts,
        generation: int,
        points: Population | np.ndarray,
        seeds: np.ndarray,
    ) -> tuple[Outcomes, np.ndarray]:
        """The outcomes, and each point's fitness, for `(popsize, episodes)` seeds."""
        recipe, rows = (points, None) if isinstance(points, Population) else (None, points)
        sampled = 0 if self._normalizer is None else _SAMPLED_EPISODES
        normalizer, each = self._normalizer, self.config.episodes
        label = f"generation {generation + 1}"
        job = EpisodeJob(label, rollouts.engine, recipe, each, normalizer, sampled)
        outcomes = rollouts.run(job, seeds.ravel(), rows)
        fitness = self._fitness(outcomes, generation)
        return outcomes, fitness if each == 1 else fitness.reshape(-1, each).mean(axis=1)

    def _observe(self, outcomes: Outcomes) -> None:
        if self._normalizer is not None and outcomes.moments is not None:
            sound = np.flatnonzero(np.isfinite(outcomes.returns[:_SAMPLED_EPISODES]))
            total, squares = outcomes.moments[sound].sum(axis=0)
            steps = int(outcomes.lengths[sound].sum())
            self._normalizer = self._normalizer.updated(steps, total, squares)


class _PooledES(ES):
    """ES whose workers sum the weights that they have just drawn."""

    rollouts: Rollouts

    def _weigh(self, noise: Noise, coefficients: np.ndarray) -> Iterable[PartialSum]:
        pool, groups = self.rollouts.pool, noise.groups()
        shares = min(pool.cores, len(groups), noise.pairs * noise.size // _NUMBERS_WORTH_SENDING)
        if shares <= 1:
            return super()._weigh(noise, coefficients)
        work = [(group, coefficients[group.start : group.stop]) for group in groups]
        pieces = [work[span.start : span.stop] for span in even_split(len(work), shares)]
        job = GradientJob(f"generation {self.generation + 1}", noise)
        return [total for part in pool.map(job, pieces) for total in part]


class _BaseDraws(OffsetEstimator):
    """Offsets from an estimator's base distribution, in place of its proposal."""

    def __init__(self, estimator: PairEstimator) -> None:
        self._estimator = estimator

    def draw(self, rng: np.random.Generator, shape: Any) -> tuple[np.ndarray, np.ndarray]:
        offsets = self._estimator.base(rng, shape)
        return offsets, offsets


class ESTrainer(Trainer):
    def __init__(self, config: Config, task: Task, start: Policy) -> None:
        super().__init__(config, task, start)
        self.es = _PooledES(start.params, **arguments_for(ES, config))

    @property
    def params(self) -> np.ndarray:
        return self.es.mean

    def step(self, rollouts: Rollouts, generation: int) -> Generation:
        es, each = self.es, self.config.episodes
        es.rollouts = rollouts
        seeds = env_seeds(es.seed, generation, es.popsize // 2 * each).reshape(-1, each)
        used = {"sigma": _typical(es.sigma), "lr": es.lr}
        # Policies run in float32, so the mean need not travel in more.
        population = replace(es._population(), mean=es.mean.astype(np.float32))
        outcomes, fitness = self._play_points(rollouts, generation, population, seeds.repeat(2, 0))
        es.tell(fitness)
        self._observe(outcomes)
        return Generation(outcomes, es.stats | used)

    def evaluation_source(self, generation: int) -> Population | np.ndarray:
        if self.config.eval_policy == "mean":
            return super().evaluation_source(generation)
        es, pairs = self.es, (self.config.eval_episodes + 1) // 2
        draws = _BaseDraws(es.estimator)
        noise = Noise(draws, es.seed, generation, pairs, es.mean.size, purpose=Purpose.EVALUATION)
        return Population(es.mean, es.sigma, noise)

    def state(self) -> State:
        return super().state() | {"es": self.es._state()}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.es._restore(state["es"])


class CMATrainer(Trainer):
    def __init__(self, config: Config, task: Task, start: Policy) -> None:
        super().__init__(config, task, start)
        if config.popsize < 4:
            raise InputError(f"popsize must be at least 4 for algo=cma, got {config.popsize}")
        diagonal = config.covariance == "diagonal"
        self.cma = CMA(
            start.params.astype(float), config.sigma, config.popsize, diagonal, config.seed
        )

    @property
    def params(self) -> np.ndarray:
        return self.cma.mean

    def step(self, rollouts: Rollouts, generation: int) -> Generation:
        config, sigma = self.config, self.cma.sigma
        # CMA ranks the points against each other, so all of them meet the same luck.
        seeds = np.tile(env_seeds(config.seed, generation, config.episodes), (config.popsize, 1))
        points = self.cma.ask().astype(np.float32)
        outcomes, fitness = self._play_points(rollouts, generation, points, seeds)
        dropped = self.cma.tell(fitness)
        self._observe(outcomes)
        return Generation(outcomes, {"sigma": sigma, "dropped": dropped})

    def state(self) -> State:
        return super().state() | {"cma": self.cma.state()}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.cma.restore(state["cma"])


class ReinforceTrainer(Trainer):
    def __init__(self, config: Config, task: Task, start: Policy) -> None:
        super().__init__(config, task, start)
        if config.recurrent:
            raise InputError("recurrent=true is for algo=es and algo=cma, not algo=reinforce")
        arguments = arguments_for(Reinforce, config)
        self.agent = Reinforce(task.observation_space, task.action_space, **arguments)
        self.agent.params, self.agent._normalizer = start.params.astype(float), start.normalizer

    @property
    def params(self) -> np.ndarray:
        return self.agent.params

    @property
    def normalizer(self) -> Normalizer | None:
        return self.agent._normalizer

    def step(self, rollouts: Rollouts, generation: int) -> Generation:
        agent, params = self.agent, self.params.astype(np.float32)
        label = f"generation {generation + 1}"
        job = TrajectoryJob(
            label, rollouts.engine, params, agent.popsize, self.normalizer, noise=agent._noise()
        )
        parts = rollouts.map(job, agent._seeds())
        outcomes = Outcomes.join([outcome for outcome, _ in parts])
        trajectories = [trajectory for _, own in parts for trajectory in own]
        # What training adds to an episode's return arrives with its last reward.
        for i, extra in enumerate(self._fitness(outcomes, generation) - outcomes.returns):
            if extra:
                rewards = trajectories[i].rewards.astype(float)
                rewards[-1] += extra
                trajectories[i] = replace(trajectories[i], rewards=rewards)
        used = {"sigma": _typical(agent.sigma), "lr": agent.lr}
        agent._learn(trajectories)
        if "entropy" in agent.stats:  # A categorical policy, which has no sigma.
            del used["sigma"]
        return Generation(outcomes, agent.stats | used)

    def state(self) -> State:
        return {"reinforce": self.agent._state()}

    def restore(self, state: State) -> None:
        self.agent._restore(state["reinforce"])


TRAINERS: dict[str, type[Trainer]] = {
    "es": ESTrainer,
    "reinforce": ReinforceTrainer,
    "cma": CMATrainer,
}


def estool_returns(outcomes: Outcomes) -> np.ndarray:
    """The walker's returns in estool: no −100 for a fall, and +100 for a clean run over 300."""
    fell = outcomes.terminated & (outcomes.last_rewards == -100)
    return outcomes.returns + 100.0 * (fell | (outcomes.returns > 300))


def arguments_for(algorithm: type, config: Config) -> dict[str, Any]:
    """The keys that a constructor takes under the same names, and the estimator's options."""
    names = inspect.signature(algorithm).parameters
    arguments = {name: getattr(config, name) for name in names if hasattr(config, name)}
    estimator = config.estimator
    if isinstance(estimator, str) and imports.is_reference(estimator):
        estimator = arguments["estimator"] = imports.import_object(estimator)
    # c and alpha go only to those that take them, so that one config serves many estimators.
    accepted = estimator_options(estimator) if isinstance(estimator, str | type) else ()
    shared = {name: getattr(config, name) for name in ("c", "alpha") if name in accepted}
    return arguments | shared | config.estimator_kwargs


def _typical(sigma: Any) -> float:
    return sigma if isinstance(sigma, float) else float(np.mean(sigma))
