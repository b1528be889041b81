"""A batch of environments that live on between calls, as step-wise learners need them."""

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

    def reset(self, indices: np.ndarray) -> None:
        """Start the next episode of these environments, each of which is named once."""

    def step(self, actions: np.ndarray) -> None: ...

    def get_state(self, indices: np.ndarray) -> State:
        """Arrays with a row for each of these environments, and plain data."""

    def set_state(self, state: State, indices: np.ndarray) -> None: ...

    def close(self) -> None: ...
