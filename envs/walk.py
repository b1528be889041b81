"""The shortest useful `MujocoTask`: walk along x at 1 m/s.

docs/tutorials/robot.md goes through it.
"""

from typing import Any

import numpy as np
from mujoco import MjData

import esgrad


class Walk(esgrad.MujocoTask):
    xml_file = "servo_quadruped.xml"
    frame_skip = 5
    horizon = 500

    def reset(self, data: MjData, rng: np.random.Generator) -> None:
        data.qpos = self.model.key("home").qpos
        data.qvel = rng.normal(0, 0.1, self.model.nv)
        self.memory.action = np.zeros(self.model.nu)

    def control(self, data: MjData, action: np.ndarray) -> Any:
        return self.model.key("home").ctrl + 0.5 * action

    def terminated(self, data: MjData) -> Any:
        return {"fell": data.body("trunk").xpos[2] < 0.18}

    def reward(self, data: MjData, action: np.ndarray) -> Any:
        return {
            "speed": np.exp(-2 * np.sum((data.qvel[:2] - [1, 0]) ** 2)),
            "straight": 0.5 * data.body("trunk").xquat[0] ** 8,
            "jerks": -0.02 * np.sum((action - self.memory.action) ** 2),
        }

    def update(self, data: MjData, action: np.ndarray) -> None:
        self.memory.action = action

    def observe(self, data: MjData) -> Any:
        return np.concatenate([data.qpos[2:], data.qvel, self.memory.action])
