"""An environment that only waits, so that two cores can stand in for many."""

import time
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

EVEN_SECONDS, UNEVEN_SECONDS = 0.01, (0.001, 0.02)


class Sleeper(gymnasium.Env):
    """One step, with the walker's spaces. Its time is uneven while the file `switch` exists."""

    observation_space = gymnasium.spaces.Box(-1, 1, (24,))
    action_space = gymnasium.spaces.Box(-1, 1, (4,))

    def __init__(self, switch: str) -> None:
        self._switch = Path(switch)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[np.ndarray, dict]:
        return np.ones(24, np.float32), {}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict]:
        shortest, longest = UNEVEN_SECONDS if self._switch.exists() else (EVEN_SECONDS,) * 2
        # The action's last digits are as good as random, and differ within a pair.
        time.sleep(shortest + (longest - shortest) * (float(action[0]) * 1e5 % 1))
        return np.ones(24, np.float32), float(action[1]), True, False, {}
