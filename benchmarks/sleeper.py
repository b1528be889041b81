"""An environment that only waits, so that two cores can stand in for many."""

import os
import time
from typing import Any

import gymnasium
import numpy as np

EVEN_SECONDS, UNEVEN_SECONDS = 0.01, (0.001, 0.02)
_OBSERVATION = np.ones(24, np.float32)


class Sleeper(gymnasium.Env):
    """One step, with the walker's spaces. Its time is uneven while the file `switch` exists."""

    observation_space = gymnasium.spaces.Box(-1, 1, (24,))
    action_space = gymnasium.spaces.Box(-1, 1, (4,))

    def __init__(self, switch: str) -> None:
        self._is_uneven = os.access(switch, os.F_OK)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[np.ndarray, dict]:
        return _OBSERVATION, {}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict]:
        shortest, longest = UNEVEN_SECONDS if self._is_uneven else (EVEN_SECONDS,) * 2
        # The action's last digits are as good as random, and differ within a pair.
        time.sleep(shortest + (longest - shortest) * (float(action[0]) * 1e5 % 1))
        return _OBSERVATION, float(action[1]), True, False, {}
