"""Episodes as REINFORCE learns from them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from esgrad.policies.normalizer import Normalizer


@dataclass(frozen=True)
class Trajectory:
    observations: np.ndarray
    """`(steps + 1, inputs)`, raw: the last is where the episode ended."""
    rewards: np.ndarray
    """`(steps,)`."""
    noise: np.ndarray
    """`(steps, outputs)`, as added to the outputs: infinite where an action was masked."""
    weights: np.ndarray
    """`(steps, outputs)`: the estimator's weight for each offset, in place of the score."""
    terminated: bool
    outputs: np.ndarray | None = None
    """`(steps, outputs)`, before the noise, if they cannot be computed again."""

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.rewards).all() and np.isfinite(self.observations).all())


class Batch:
    """E trajectories of at most T steps, padded to a grid, and their n live steps in a row."""

    def __init__(
        self, trajectories: Sequence[Trajectory], normalizer: Normalizer | None, group: int
    ) -> None:
        self.group = group
        """How many adjacent episodes share their noise: 2 for mirrored pairs, else 1."""
        self.lengths = np.array([len(t.rewards) for t in trajectories])
        self.terminated = np.array([t.terminated for t in trajectories])
        self.live = np.arange(self.lengths.max()) < self.lengths[:, None]
        """`(E, T)`."""
        self.rewards = self.grid(np.concatenate([t.rewards for t in trajectories]))
        self.raw_inputs = np.concatenate([t.observations[:-1] for t in trajectories])
        normalize = normalizer or (lambda x: x)
        self.inputs = normalize(self.raw_inputs)
        self.last_inputs = normalize(np.array([t.observations[-1] for t in trajectories]))
        self.noise = np.concatenate([t.noise for t in trajectories])
        self.weights = np.concatenate([t.weights for t in trajectories])
        outputs = [t.outputs for t in trajectories if t.outputs is not None]
        self.outputs = np.concatenate(outputs) if outputs else None

    def grid(self, per_step: np.ndarray) -> np.ndarray:
        """`(n,)` as `(E, T)`, zero where an episode is over."""
        padded = np.zeros(self.live.shape)
        padded[self.live] = per_step
        return padded


def discounted_sums(terms: np.ndarray, discount: float) -> np.ndarray:
    """Along the last axis: out[t] = terms[t] + discount · out[t + 1], in log T passes."""
    sums, shift = np.array(terms, float), 1
    while shift < sums.shape[-1]:
        sums[..., :-shift] += discount**shift * sums[..., shift:]
        shift *= 2
    return sums
