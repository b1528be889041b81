"""`esgrad.Rollouts`: train's engines and workers, for the candidates of a user's own search."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from esgrad import checks
from esgrad.algorithms.searches.population import Population
from esgrad.algorithms.searches.search import BaseSearch, offers_population
from esgrad.algorithms.streams import env_seeds
from esgrad.config.keys import Config
from esgrad.config.resolve import resolve
from esgrad.errors import InputError, brief, unknown
from esgrad.evaluation.jobs import EpisodeJob, Sampling
from esgrad.evaluation.preparation import checked
from esgrad.evaluation.rollouts import RolloutPool
from esgrad.experiment.plan import make_plan
from esgrad.parallel.blas import one_blas_thread
from esgrad.parallel.world import World
from esgrad.policies.policy import Policy
from esgrad.rollout.task import Task
from esgrad.terminal.display import say_compiling

_KEYS = (
    *("env", "env_kwargs", "wrappers", "action_mask", "engine", "max_episode_steps", "reuse_env"),
    *("hidden", "activation", "recurrent", "squash", "normalize_obs", "init", "init_gain"),
    *("network", "network_kwargs", "episodes", "seed", "workers", "episode_timeout"),
)


@dataclass(frozen=True, eq=False)
class RolloutResult:
    """What a call of `Rollouts` returns. Each array has the axes `(candidates, episodes, ...)`."""

    returns: np.ndarray
    """In the task's own reward. An episode that meets a NaN or infinity has NaN here and in both
    of its observations."""
    lengths: np.ndarray
    terminated: np.ndarray
    """False where time ran out."""
    seeds: np.ndarray
    final_observations: np.ndarray
    """`(candidates, episodes, inputs)`, flat and not normalised: what the last step led to."""
    mean_observations: np.ndarray
    """Likewise, the mean of the observations that the policy acted on."""


class Rollouts:
    """Runs episodes for many parameter vectors at once, as fast as `train` does.

    Examples:
        >>> import esgrad
        >>> with esgrad.Rollouts("CartPole", hidden=[8], episodes=2, workers=1) as play:
        ...     search = esgrad.CMA(play.x0, sigma=0.5)
        ...     for _ in range(3):
        ...         search.tell(play(search).returns.mean(axis=1))
        ...     play.policy(search.mean)
        Policy(4-8-2 MLP, 58 parameters)

    It takes the keys of `train` for the task, the policy and the workers, with the task's preset
    for their defaults. The exception is `normalize_obs`: only if it is given as True do the
    statistics change, after each call. A policy from `init` brings its own.

    It uses MPI ranks or local cores as an `Evaluator` does, and they change no result.

    Attributes:
        size: the number of parameters.
        x0: `(size,)`: where `train` would start, given `init`, `init_gain` and `seed`.
        episodes: how many episodes each candidate gets.
        engine: `compiled` or `gymnasium`.
    """

    def __init__(self, env: Any, **keys: Any) -> None:
        for name in keys.keys() - set(_KEYS):
            raise unknown("key of Rollouts", name, _KEYS)
        self._world = World()
        self._config, self._task, self._start = self._world.lead(partial(_prepare, env, keys))
        self._normalizer, self._adapts = self._start.normalizer, self._config.normalize_obs
        self.size, self.x0 = self._start.params.size, self._start.params.astype(float)
        self.episodes, self.engine = self._config.episodes, self._config.engine
        self._rollouts: RolloutPool | None = None
        self._calls = 0

    def __call__(self, candidates: Any, *, seed: int | None = None) -> RolloutResult:
        """Run the episodes of `(n, size)` candidates, or of the next population of a search.

        With `seed`, every candidate's episode j is reset with seed + j. Otherwise each call has
        new seeds, which all candidates share, and a search has those that `train` would give it.
        """
        population, vectors, count = self._source(candidates)
        each, normalizer = self.episodes, self._normalizer
        if seed is not None:
            seeds = np.tile(checks.whole("seed", seed, most=2**62) + np.arange(each), (count, 1))
        elif isinstance(candidates, BaseSearch):
            seeds = candidates.episode_seeds(candidates.generation, each)
        else:
            seeds = np.tile(env_seeds(self._config.seed, self._calls, each), (count, 1))
        sampling = Sampling.of(seeds.size, self._task.layout.size) if self._adapts else Sampling()
        label = f"call {self._calls + 1}"
        job = EpisodeJob(label, self.engine, population, each, normalizer, sampling, summarize=True)
        rollouts = self._opened()
        with one_blas_thread():
            got = self._world.lead(
                partial(rollouts.run, job, seeds.ravel(), vectors), rollouts.runner
            )
        self._calls += 1
        if normalizer is not None and self._adapts:
            self._normalizer = normalizer.observed(*got.weighted_sample())

        assert got.final_observations is not None and got.observation_sums is not None
        means = (got.observation_sums / np.maximum(got.lengths, 1)[:, None]).astype(np.float32)
        finals = got.final_observations.copy()
        finals[np.isnan(got.returns)] = means[np.isnan(got.returns)] = np.nan
        flat = got.returns, got.lengths, got.terminated, seeds.ravel(), finals, means
        return RolloutResult(*(array.reshape(count, each, *array.shape[1:]) for array in flat))

    def policy(self, params: ArrayLike) -> Policy:
        """The policy that a candidate stands for, to call, save or `score`."""
        vector, start = checks.vector("params", params), self._start
        if vector.size != self.size:
            raise InputError(f"params must be {self.size} numbers, got {vector.size}")
        return Policy(vector, start.network, start.layout, start.head, self._normalizer, start.env)

    def close(self) -> None:
        """Stop the local workers, and close the environments. A later call starts them again."""
        rollouts, self._rollouts = self._rollouts, None
        if rollouts is not None:
            rollouts.pool.close()
            rollouts.runner.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _opened(self) -> RolloutPool:
        if self._rollouts is None:
            world, timeout = self._world, self._config.episode_timeout
            pool = world.pool(self._config.workers, isolated=timeout is not None)
            subject = self._task, self._start.network, self.engine
            self._rollouts = RolloutPool(pool, *subject, timeout, say_compiling, not world.uses_mpi)
        return self._rollouts

    def _source(self, candidates: Any) -> tuple[Population | None, np.ndarray | None, int]:
        """A `Population` for the workers, or else the `(n, size)` candidates, and their number."""
        population = vectors = None
        if offers_population(candidates):
            population, shape = candidates.population(), (candidates.popsize, candidates.mean.size)
            population = replace(population, mean=population.mean.astype(np.float32))
        else:
            given = candidates.ask() if hasattr(candidates, "ask") else candidates
            try:
                vectors = np.asarray(checks.unmasked(given), np.float32)
            except (TypeError, ValueError):
                raise InputError(f"candidates must be numbers, got {brief(given)}") from None
            shape = vectors.shape
        if shape[1:] != (self.size,) or not shape[0]:
            raise InputError(f"candidates must have the shape (n, {self.size}), got {shape}")
        return population, vectors, shape[0]


def _prepare(env: Any, keys: dict[str, Any]) -> tuple[Config, Task, Policy]:
    """In the config, `normalize_obs` says whether the statistics are to change."""
    asked = resolve(keys | {"env": env})
    adapts = asked.normalize_obs and "normalize_obs" in keys
    values = {name: getattr(asked, name) for name in _KEYS}
    values["normalize_obs"] = asked.normalize_obs if asked.init else adapts
    origins = {name: origin for name, origin in asked.origins.items() if name in _KEYS}
    plan = make_plan(Config(**values, origins=origins), on_compile=say_compiling)
    checked(plan.task, plan.config.engine, asked.episode_timeout)
    return replace(plan.config, normalize_obs=adapts), plan.task, plan.policy()
