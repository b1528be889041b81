"""The episodes within a run of buffers."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from esgrad.algorithms.stepwise.buffer import RolloutBuffer
from esgrad.policies.normalizer import GOLDEN_RATIO
from esgrad.rollout.engine import Outcomes


@dataclass(frozen=True)
class OpenEpisodes:
    """The episode that each environment is in, `(N,)`."""

    returns: np.ndarray
    lengths: np.ndarray
    steps_left: np.ndarray
    is_first: np.ndarray
    """Environments that start together would reach the time limit together, and each buffer
    would hold one phase of the episode. So the first episodes are cut short, each by a different
    amount. Those that are cut are not reported."""

    @classmethod
    def staggered(cls, count: int, time_limit: int) -> Self:
        steps_left = time_limit - (np.arange(count) * GOLDEN_RATIO % 1 * time_limit)
        return cls(
            np.zeros(count),
            np.zeros(count, np.int64),
            np.ceil(steps_left).astype(np.int64),
            np.ones(count, bool),
        )

    @classmethod
    def new(cls, count: int) -> Self:
        """Where nothing can cut an episode short."""
        lengths, steps_left = np.zeros((2, count), np.int64)
        return cls(np.zeros(count), lengths, steps_left, np.zeros(count, bool))

    def after(
        self,
        buffer: RolloutBuffer,
        steps_left: np.ndarray,
        restarted: np.ndarray,
        idle: np.ndarray | None = None,
    ) -> tuple[Self, Outcomes, np.ndarray]:
        """The episodes that are open after a buffer, those that end in it, and which are whole."""
        ended, n_steps = buffer.ended, buffer.rewards.shape[1]
        # The steps fall into stretches, each of which lies in one episode.
        begins = np.ones_like(ended)
        begins[:, 1:] = ended[:, :-1]
        starts = np.flatnonzero(begins)
        lasts = np.append(starts[1:], ended.size) - 1
        returns, lengths = np.add.reduceat(buffer.rewards.ravel(), starts), lasts + 1 - starts
        if idle is not None:  # Such a step comes before an episode's first.
            lengths -= idle.ravel()[starts]
        is_first, earliest = np.zeros(len(starts), bool), starts % n_steps == 0
        returns[earliest] += np.where(restarted, 0, self.returns)
        lengths[earliest] += np.where(restarted, 0, self.lengths)
        is_first[earliest] = self.is_first | restarted

        is_over, latest = ended.ravel()[lasts], lasts % n_steps == n_steps - 1
        ends, goes_on = lasts[is_over], ~is_over[latest]
        outcomes = Outcomes(
            np.where(buffer.valid.ravel()[ends], returns[is_over], np.nan),
            lengths[is_over],
            buffer.terminated.ravel()[ends],
            buffer.rewards.ravel()[ends],
        )
        carried = np.where(goes_on, returns[latest], 0), lengths[latest] * goes_on
        following = type(self)(*carried, steps_left, is_first[latest] & goes_on)
        return following, outcomes, outcomes.terminated | ~is_first[is_over]
