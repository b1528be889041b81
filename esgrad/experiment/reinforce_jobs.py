"""REINFORCE on a pool. Trajectories stay with the worker that played them, and only sums travel."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from esgrad.algorithms.reinforce.blocks import (
    BlockTerms,
    Briefing,
    CreditRule,
    NetworkBlock,
    Survey,
)
from esgrad.algorithms.reinforce.trajectories import Trajectory
from esgrad.algorithms.sums import TreeSum
from esgrad.experiment.jobs import EpisodeJob, Runner
from esgrad.experiment.reward import TrainingReward
from esgrad.rollout.engine import Outcomes

_EPISODES_IN_A_BLOCK = 8
"""On an engine with lanes, where episodes are too quick to be learned from singly."""


@dataclass(frozen=True, kw_only=True)
class TrajectoryJob(EpisodeJob):
    """Episodes with action noise. A chunk keeps its blocks, and gives outcomes and a survey."""

    rule: CreditRule
    reward: TrainingReward
    records: ClassVar[bool] = True

    def grain(self, lanes: int) -> int:
        return _EPISODES_IN_A_BLOCK if lanes > 1 else self.rule.noise.group

    def run(  # type: ignore[override]
        self, runner: Runner, chunk: range, seeds: np.ndarray, reward_noise: np.ndarray
    ) -> tuple[Outcomes, TreeSum[Survey]]:
        engine, recipe = runner.engine(self.engine), self.rule.noise
        draws = [recipe.draw(recipe.rng(i), i, engine.horizon) for i in chunk]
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
        survey = TreeSum((index, block.survey) for index, block in blocks.items())
        return replace(outcomes, observations=None, rewards=None, mask_offsets=None), survey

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
    briefing: Briefing

    def run(self, runner: Runner, _: range) -> TreeSum[BlockTerms]:
        blocks, runner.held = runner.held, {}
        return TreeSum(
            (index, block.terms(self.briefing, index)) for index, block in blocks.items()
        )

    def describe(self, _: range) -> str:
        return self.label
