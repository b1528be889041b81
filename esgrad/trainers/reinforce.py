"""REINFORCE on a pool. Trajectories stay with the worker that ran them, and only sums travel."""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from esgrad.algorithms.registry import algorithm_class
from esgrad.algorithms.reinforce.blocks import (
    AdvantageEstimator,
    BlockSummary,
    BlockTerms,
    GenerationSummary,
    NetworkBlock,
)
from esgrad.algorithms.reinforce.trajectories import Trajectory
from esgrad.algorithms.sums import TreeSum
from esgrad.config.algorithms import arguments_of
from esgrad.config.keys import Config
from esgrad.evaluation.jobs import Conditions, EpisodeJob, Runner
from esgrad.evaluation.rollouts import RolloutPool
from esgrad.parallel.work import ItemRows
from esgrad.policies.mlp import MLP
from esgrad.policies.policy import Policy
from esgrad.policies.protocol import Network
from esgrad.rollout.engine import Outcomes
from esgrad.rollout.task import Task
from esgrad.storage import State
from esgrad.trainers.base import Iteration, Trainer
from esgrad.trainers.reward import TrainingReward

_EPISODES_IN_A_BLOCK = 8
"""On the compiled engine, where episodes are too quick to be learned from singly."""


class ReinforceTrainer(Trainer):
    """Run episodes with noise on their actions, and learn from the trajectories."""

    def __init__(self, config: Config, task: Task, start: Policy) -> None:
        super().__init__(config, task, start)
        self._is_continuous = task.head.kind == "box"
        spaces = task.observation_space, task.action_space
        self.learner = algorithm_class(config.algo)(*spaces, **arguments_of(config))
        self.learner.network = start.network
        self.learner.params, self.learner.normalizer = start.params.astype(float), start.normalizer

    @classmethod
    def episodes_a_generation(cls, config: Config) -> int:
        return config.popsize

    @classmethod
    def memory_needs(cls, config: Config, task: Task, network: Network) -> dict[str, int]:
        value = MLP(network.inputs, config.value_hidden, 1)
        width = network.inputs + sum(config.hidden) + sum(config.value_hidden) + 4 * network.outputs
        steps = config.popsize * task.horizon
        return {
            f"popsize={config.popsize} episodes of {task.horizon:,} steps": 8 * steps * width,
            f"value_hidden={list(config.value_hidden)}": 64 * value.size,
        }

    def state(self) -> State:
        return super().state() | {"reinforce": self.learner.state()}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.learner.restore(state["reinforce"])

    def _collect_and_learn(
        self, rollouts: RolloutPool, generation: int, conditions: Conditions
    ) -> Iteration:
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
        outcomes, summary = rollouts.play(job, agent.seeds, reward_noise)
        fitness = self._fitness(outcomes, generation)
        terms_job = partial(TermsJob, f"{label}, the gradient")
        agent.learn_from_blocks(
            summary.total(),
            lambda overall: rollouts.run_on_last_workers(terms_job(overall)).total(),
        )
        return self._iteration(outcomes, fitness, agent.stats)

    def _step_sizes(self) -> dict[str, float]:
        """A categorical policy has no sigma."""
        return super()._step_sizes() if self._is_continuous else {"lr": self.learner.lr}


@dataclass(frozen=True, kw_only=True)
class TrajectoryJob(EpisodeJob):
    """Episodes with action noise. A chunk keeps its blocks, and gives outcomes and a summary."""

    rule: AdvantageEstimator
    reward: TrainingReward
    records: ClassVar[bool] = True

    def grain(self, lanes: int) -> int:
        return _EPISODES_IN_A_BLOCK if lanes > 1 else self.rule.noise.group

    def run(  # type: ignore[override]
        self, runner: Runner, chunk: range, seeds: np.ndarray, reward_noise: np.ndarray
    ) -> tuple[Outcomes, TreeSum[BlockSummary]]:
        engine, distribution = runner.engine(self.engine), self.rule.noise
        draws = [distribution.draw(distribution.rng(i), i, engine.horizon) for i in chunk]
        noise = np.array([added for added, _ in draws])
        outcomes = self.play(runner, chunk, seeds, noise=noise)
        if outcomes.mask_offsets is not None:
            noise += outcomes.mask_offsets
        added = self.reward.returns(outcomes) + reward_noise - outcomes.returns
        trajectories = [
            self._trajectory(outcomes, i, noise[i], weights, added[i])
            for i, (_, weights) in enumerate(draws)
        ]
        assert isinstance(self.source, np.ndarray)
        grain = self.grain(engine.lanes)
        blocks = {
            (chunk.start + i) // grain: NetworkBlock(
                self.rule, trajectories[i : i + grain], engine.network, self.source
            )
            for i in range(0, len(chunk), grain)
        }
        runner.held |= blocks
        summary = TreeSum((index, block.summary) for index, block in blocks.items())
        return replace(outcomes, observations=None, rewards=None, mask_offsets=None), summary

    def _trajectory(
        self, outcomes: Outcomes, row: int, noise: np.ndarray, weights: np.ndarray, added: float
    ) -> Trajectory:
        """What training adds to the return comes with the last reward, unless each step has it."""
        assert outcomes.observations is not None and outcomes.rewards is not None
        steps, terminated = outcomes.lengths[row], bool(outcomes.terminated[row])
        rewards = np.full(1, np.nan)
        if np.isfinite(outcomes.returns[row]):
            rewards, survived = outcomes.rewards[row, :steps].astype(float), steps - terminated
            rewards[:survived] += self.reward.each_step
            rewards[-1] += added - survived * self.reward.each_step
        observations = outcomes.observations[row, : steps + 1]
        return Trajectory(observations, rewards, noise[:steps], weights[:steps], terminated)


@dataclass(frozen=True)
class TermsJob:
    """Each worker sums the terms of the blocks that it has kept."""

    label: str
    overall: GenerationSummary

    def run(self, runner: Runner, _: range) -> TreeSum[BlockTerms]:
        blocks, runner.held = runner.held, {}
        return TreeSum((index, block.terms(self.overall, index)) for index, block in blocks.items())

    def describe(self, _: range) -> str:
        return self.label
