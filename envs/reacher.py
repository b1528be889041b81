"""A Gymnasium environment: steer a point to a goal.

python -m esgrad.train env=envs/reacher.py:Reacher env_kwargs.speed=0.2 log_info=is_success
"""

from typing import Any

import gymnasium
import numpy as np


class Reacher(gymnasium.Env):
    """The observation is the way to the goal, and the action a velocity. Distance costs."""

    def __init__(self, speed: float = 0.2, steps: int = 20) -> None:
        self.speed, self.steps = speed, steps
        reach = 1 + speed * steps
        self.observation_space = gymnasium.spaces.Box(-reach, reach, (2,))
        self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (2,))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        # This seeds self.np_random.
        super().reset(seed=seed)
        self.gap, self.clock = self.np_random.uniform(-1, 1, 2), 0
        return self.gap.astype(np.float32), {}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        self.gap = self.gap - self.speed * action
        self.clock += 1
        distance = float(np.hypot(*self.gap))
        terminated, truncated = distance < 0.05, self.clock >= self.steps
        info = {"is_success": terminated, "distance": distance}
        return self.gap.astype(np.float32), -distance, terminated, truncated, info
