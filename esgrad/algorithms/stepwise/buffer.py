"""An iteration's steps, and generalised advantage estimation (Schulman et al., 2016) on them."""

from dataclasses import dataclass
from typing import Self

import numpy as np


@dataclass
class RolloutBuffer:
    """T steps in each of N environments. Episodes begin and end anywhere within it."""

    observations: np.ndarray
    """`(N, T, inputs)` float32, raw: what each step was chosen on."""
    outputs: np.ndarray
    """`(N, T, outputs)` float32: the policy's, without noise."""
    noise: np.ndarray
    """`(N, T, outputs)` float32: what was added to them. Infinite for a masked choice."""
    rewards: np.ndarray
    """`(N, T)` float64. The three flags have that shape too."""
    terminated: np.ndarray
    truncated: np.ndarray
    valid: np.ndarray
    """False for a step that met a NaN or infinity, or that only reset its environment."""
    next_observations: np.ndarray
    """What followed each `cut` step: `(N, T, inputs)`, and once `packed`, `(cuts, inputs)`."""

    @classmethod
    def blank(cls, noise: np.ndarray, inputs: int) -> Self:
        steps = noise.shape[:2]
        # Few rows of the second are ever written, and the others take no memory.
        observations, following = (np.empty((*steps, inputs), np.float32) for _ in range(2))
        terminated, truncated, valid = np.zeros((3, *steps), bool)
        outputs, flags = np.empty_like(noise), (terminated, truncated, valid)
        return cls(observations, outputs, noise.copy(), np.zeros(steps), *flags, following)

    @property
    def ended(self) -> np.ndarray:
        return self.terminated | self.truncated

    @property
    def cut(self) -> np.ndarray:
        """The steps whose episodes would go on, but not in this buffer."""
        cut = self.truncated.copy()
        cut[:, -1] = True
        return cut & ~self.terminated

    def packed(self) -> Self:
        self.next_observations = self.next_observations[self.cut]
        return self

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        """The environments of packed buffers, in order."""
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


def advantages(
    buffer: RolloutBuffer, values: np.ndarray, next_values: np.ndarray, gamma: float, lam: float
) -> np.ndarray:
    """A_t = Σ (γλ)^k δ_{t+k}, with the TD errors δ_t = r_t + γ·V(s_{t+1}) − V(s_t), as `(N, T)`.

    `values` is V at the observations, and `next_values` at the packed `next_observations`. Nothing
    follows a termination, and the critic stands in for what would have followed a time limit.
    """
    following = np.empty(values.shape)
    following[:, :-1] = values[:, 1:]
    following[buffer.terminated], following[buffer.cut] = 0.0, next_values
    sums = np.where(buffer.valid, buffer.rewards + gamma * following - values, 0.0).T.copy()
    carried = np.where(buffer.valid & ~buffer.ended, gamma * lam, 0.0).T.copy()
    for t in range(len(sums) - 2, -1, -1):
        sums[t] += carried[t] * sums[t + 1]
    return sums.T.copy()
