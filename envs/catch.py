"""A task that is seen only as pixels: move a paddle under a falling ball.

python -m esgrad.train env=envs/catch.py:Catch algo=ppo network=agents/networks.py:conv
"""

from typing import Any

import gymnasium
import numpy as np


class Catch(gymnasium.Env):
    """The image has a channel for the ball and one for the paddle. A catch is worth 1.

    The ball starts in any column, so a policy that ignores the image scores 1 / `size` on average.
    """

    def __init__(self, size: int = 8) -> None:
        self.size = size
        self.observation_space = gymnasium.spaces.Box(0, 255, (2, size, size), np.uint8)
        self.action_space = gymnasium.spaces.Discrete(3, start=-1)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        self.row, (self.ball, self.paddle) = 0, self.np_random.integers(self.size, size=2).tolist()
        return self._image(), {}

    def step(self, action: int) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        self.row, self.paddle = self.row + 1, min(max(self.paddle + action, 0), self.size - 1)
        has_landed = self.row == self.size - 1
        return self._image(), float(has_landed and self.paddle == self.ball), has_landed, False, {}

    def _image(self) -> np.ndarray:
        image = np.zeros((2, self.size, self.size), np.uint8)
        image[0, self.row, self.ball] = image[1, -1, self.paddle] = 255
        return image
