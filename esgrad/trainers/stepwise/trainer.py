"""A generation of a step-wise learner: a few steps in each of many environments, and an update."""

import math
import warnings
from dataclasses import replace

import numpy as np

from esgrad.algorithms.registry import algorithm_class
from esgrad.algorithms.stepwise.agent import StepwiseAgent
from esgrad.algorithms.stepwise.recorder import VectorSpec
from esgrad.algorithms.streams import env_seeds
from esgrad.config.algorithms import arguments_of
from esgrad.config.keys import Config
from esgrad.evaluation.jobs import Conditions
from esgrad.evaluation.rollouts import RolloutPool
from esgrad.fused.job import MOST_SHARDS
from esgrad.machine import usable_cores
from esgrad.policies.mlp import MLP
from esgrad.policies.module import ModuleNetwork
from esgrad.policies.policy import Policy
from esgrad.policies.protocol import Network
from esgrad.rollout.registry import REFERENCE_ENGINE
from esgrad.rollout.task import Task
from esgrad.storage import State
from esgrad.trainers.base import Iteration, Trainer
from esgrad.trainers.stepwise.collecting import Collected, CollectJob, collecting_entry
from esgrad.trainers.stepwise.episodes import OpenEpisodes
from esgrad.trainers.stepwise.vector import VectorJob


class StepwiseTrainer(Trainer):
    """Workers keep the environments, and send their state back with each generation's steps.

    So a checkpoint needs nothing from them. All learning happens here, on threads.
    """

    learner: StepwiseAgent

    def __init__(self, config: Config, task: Task, start: Policy) -> None:
        super().__init__(replace(config, difficulty=1.0), task, start)
        spec = VectorSpec(task.layout, task.head, config.n_envs)
        if isinstance(actor := start.network, ModuleNetwork):
            critic = actor.critic() if config.value_network else None
            spec = replace(spec, actor=actor, critic=critic)
        threads = min(config.workers or usable_cores(), usable_cores())
        self.learner = algorithm_class(config.algo)(spec, workers=threads, **arguments_of(config))
        if config.engine != REFERENCE_ENGINE and spec.actor is None:
            collecting_entry()  # Now, so that no generation's time includes compiling it.
        if config.init is not None:
            self.learner.start_from(start)
        self._envs: State | None = None
        self._episodes = OpenEpisodes.staggered(config.n_envs, config.time_limit or task.horizon)
        self._is_vector = bool(task.num_envs)
        self._recent_return: float | None = None
        """The mean training return of the last episodes that ended."""

    @classmethod
    def episodes_a_generation(cls, config: Config) -> int:
        return config.n_envs

    @classmethod
    def memory_needs(cls, config: Config, task: Task, network: Network) -> dict[str, int]:
        critic = MLP(network.inputs + network.outputs, config.value_hidden, network.outputs)
        step = 8 * network.inputs + 32 * network.outputs + 128
        return {
            f"n_envs={config.n_envs} × n_steps={config.n_steps}": config.n_envs
            * config.n_steps
            * step,
            f"value_hidden={list(config.value_hidden)}": 4 * (2 * MOST_SHARDS + 8) * critic.size,
        }

    def prepare(self, rollouts: RolloutPool) -> str | None:
        hosts, workers = (
            rollouts.env_workers(self.config.n_envs, self.learner.team.threads),
            rollouts.pool.workers,
        )
        rollouts.warm_up(self.config.n_envs if hosts else 0)
        if len(workers) <= max(len(hosts), self.learner.team.threads):
            return None
        return (
            f"n_envs={self.config.n_envs} keeps {max(1, len(hosts))} of the {len(workers)} "
            f"{rollouts.pool.noun}s busy. Learning runs on the first one's threads, so more of "
            "them pay only for slow environments."
        )

    def state(self) -> State:
        own = {
            "envs": self._envs,
            "episodes": vars(self._episodes),
            "recent_return": self._recent_return,
        }
        return super().state() | own | {"agent": self.learner.state()}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.learner.restore(state["agent"])
        self._envs, self._episodes = state["envs"], OpenEpisodes(**state["episodes"])
        self._recent_return = state["recent_return"]

    def _collect_and_learn(
        self, rollouts: RolloutPool, generation: int, conditions: Conditions
    ) -> Iteration:
        if self._is_vector:
            got, before = self._collect_from_vector(rollouts, generation)
        else:
            limit = conditions.time_limit or self._horizon
            got, before = self._collect(rollouts, generation, limit), self._episodes
        buffer = got.buffer
        episodes, outcomes, whole = before.after(buffer, got.steps_left, got.restarted, got.idle)
        steps = buffer.valid.size - (0 if got.idle is None else int(got.idle.sum()))

        # What training adds to a return comes with the last reward, unless each step has it.
        fitness, each_step = self._fitness(outcomes, generation), self.reward.each_step
        if self.reward.column or self.config.reward_noise:
            survived = outcomes.lengths - outcomes.terminated
            at_the_end = fitness - outcomes.returns - each_step * survived
            buffer.rewards[buffer.ended] += np.nan_to_num(at_the_end)
            buffer.rewards += each_step * ~buffer.terminated
        self.learner.learn(buffer)

        rollouts.env_owner, self._envs, self._episodes = self, got.state, episodes
        if dropped := int(steps - np.count_nonzero(buffer.valid)):
            message = "steps with a NaN or infinite reward or observation were dropped"
            ending = "" if self._is_vector else ", and ended their episodes"
            warnings.warn(message + ending, RuntimeWarning, stacklevel=2)
        if (judged := fitness[whole & np.isfinite(fitness)]).size:
            self._recent_return = float(judged.mean())
        so_far = episodes.returns.mean() if self._recent_return is None else self._recent_return
        return Iteration(
            steps,
            outcomes.returns[whole],
            self.reward.returns(outcomes)[whole],
            np.array([so_far]),
            outcomes.lengths[whole],
            None if got.info is None else got.info[whole],
            self.learner.stats | {"dropped": dropped},
        )

    def _collect_from_vector(
        self, rollouts: RolloutPool, generation: int
    ) -> tuple[Collected, OpenEpisodes]:
        """The steps, and the episodes that they go on from."""
        seed = int(env_seeds(self.config.seed, generation, 1)[0])
        job = VectorJob(
            f"generation {generation + 1}", self.learner, seed, rollouts.env_owner is self
        )
        rollouts.env_owner = None
        got, carried_on = rollouts.run_on_env_workers(job, (), 0)
        return got, self._episodes if carried_on else OpenEpisodes.new(self.config.n_envs)

    def _collect(self, rollouts: RolloutPool, generation: int, time_limit: int) -> Collected:
        agent, count = self.learner, self.config.n_envs
        hosts, blocks = (
            rollouts.env_workers(count, agent.team.threads),
            math.ceil(count / rollouts.lanes),
        )
        parts = max(1, len(hosts))
        bounds = [min(count, i * blocks // parts * rollouts.lanes) for i in range(parts + 1)]
        opening = None
        if rollouts.env_owner is not self:
            opening = self._envs or env_seeds(self.config.seed, 0, count)
        rollouts.env_owner = None  # Until this generation is complete.
        label, team = f"generation {generation + 1}", None if hosts else agent.team
        policy = agent.params, agent.normalizer, agent.action_noise()
        limits = self._episodes.steps_left, time_limit
        job = CollectJob(label, rollouts.engine, *policy, *limits, opening, team, tuple(bounds))
        episodes = math.ceil(count / parts) * (1 + agent.n_steps / self._horizon)
        got: Collected = rollouts.run_on_env_workers(job, hosts, episodes)
        if restarted := np.count_nonzero(got.restarted):
            warnings.warn(
                f"{restarted} of the {count} environments could not be put back where they were, "
                "and start new episodes. The run now differs from one that was never stopped.",
                stacklevel=2,
            )
        return got
