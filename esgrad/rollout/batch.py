"""The interface of a batch of environments that a learner steps, as PPO does."""

from typing import Protocol

import numpy as np

from esgrad.storage import State


class EnvBatch(Protocol):
    """`size` environments of one task. What each does depends on its seeds and actions alone.

    The arrays have a row for each environment. They are the batch's own, and each call writes
    them again. Nothing resets by itself: an environment whose episode has ended is passed over,
    with no reward, until the caller resets it.
    """

    size: int
    observations: np.ndarray
    """`(size, inputs)` float32: the last of an episode that has ended, until its reset."""
    rewards: np.ndarray
    terminated: np.ndarray
    truncated: np.ndarray
    diverged: np.ndarray
    """Whether the step met a NaN or infinity. It then terminates with no reward, and the
    observation stays what it was."""
    ended: np.ndarray
    """Whether it needs a reset."""
    next_seeds: np.ndarray
    """int64: the seed of each one's next episode, which the caller may write. A reset makes it
    from the seed that it has just used."""
    mask_offsets: np.ndarray | None
    """`(size, outputs)`: what to add to the outputs so that no masked action is taken."""

    def reset(self, indices: np.ndarray) -> None:
        """Start the next episode of these environments, each of which is named once."""

    def step(self, actions: np.ndarray) -> None: ...

    def episode_info(self, index: int) -> list[float]:
        """The numbers of the task's `log_info`, for one environment's episode so far."""

    def state(self) -> State:
        """A snapshot for `restore`. Its arrays can be concatenated with those of the next batch."""

    def restore(self, state: State, first: int) -> np.ndarray:
        """Take the rows of `state` from `first` on. Returns `(size,)`: which had to start anew."""

    def close(self) -> None: ...
