"""A `MujocoTask` as a Gymnasium environment, on MuJoCo itself."""

import copy
import math
import pickle
from typing import Any

import gymnasium
import mujoco
import numpy as np

from esgrad.errors import InputError, brief, unknown
from esgrad.sims.mujoco import hooks
from esgrad.sims.mujoco.variation import set_fields

_RENDER_MODES = ["rgb_array", "human"]
_NOT_FINITE = [
    int(getattr(mujoco.mjtWarning, f"mjWARN_BAD{name}"))
    for name in ("QPOS", "QVEL", "QACC", "CTRL")
]


class TaskEnv(gymnasium.Env):
    """`model` is the one that is simulated, with the episode's randomised fields in it."""

    def __init__(self, task: Any, render_mode: str | None) -> None:
        if render_mode not in (None, *_RENDER_MODES):
            raise unknown("render_mode", render_mode, _RENDER_MODES)
        self.task, self.model, self.data = task, task.model, mujoco.MjData(task.model)
        self._nominal: dict[str, np.ndarray] = {}
        self.dt, self.fullpath = task.dt, str(task.xml_file)
        self._renderer: Any = None
        self.metadata = {"render_modes": _RENDER_MODES, "render_fps": round(1 / task.dt)}
        bounds = np.array(given := task.action_bounds(), np.float32)
        if bounds.shape[1:] != (2,) or not bounds.size or not (bounds[:, 0] < bounds[:, 1]).all():
            raise InputError(
                f"action_bounds must give (low, high) pairs with low < high, got {brief(given)}"
            )
        self.action_space = gymnasium.spaces.Box(*bounds.T)
        self._low, self._high = bounds.T.astype(float)
        self._model_hash: int | None = hash(pickle.dumps(task.model))
        size = len(self._start(np.random.default_rng(0)))
        self._refuse_edits()
        self.observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (size,))
        self.render_mode = render_mode

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        return self._start(self.np_random), {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        task, data, action = self.task, self.data, np.asarray(action, float)
        if action.shape != self._low.shape:
            raise InputError(f"an action must have the shape {self._low.shape}, got {action.shape}")
        action = action.clip(self._low, self._high)
        data.xfrc_applied = 0
        data.ctrl = hooks.controls(task, data, action.copy())
        mujoco.mj_step(self.model, data, task.frame_skip)
        mujoco.mj_rnePostConstraint(self.model, data)  # For cfrc_ext, as Gymnasium's tasks do.
        reward, terminated = hooks.outcome(task, data, action)
        if data.warning.number[_NOT_FINITE].any():  # MuJoCo itself starts again, and goes on.
            reward = math.nan
        seen = self.observe()
        if self._model_hash is not None:  # Once is enough, and hashing a model is slow.
            self._refuse_edits()
            self._model_hash = None
        info = {name: float(value) for name, value in hooks.reported(task).items()}
        return seen, float(reward), bool(terminated), False, info

    def observe(self) -> np.ndarray:
        if self.render_mode == "human":
            self.render()
        return hooks.observation(self.task, self.data).astype(np.float32)

    def set_state(self, qpos: np.ndarray, qvel: np.ndarray) -> None:
        self.data.qpos, self.data.qvel = qpos, qvel
        mujoco.mj_forward(self.model, self.data)

    def render(self) -> Any:
        """From a camera that follows the robot."""
        from gymnasium.envs.mujoco.mujoco_rendering import MujocoRenderer

        if self.render_mode is None:
            return None
        if self._renderer is None:
            view = {"distance": 2.0 * self.model.stat.extent, "elevation": -20.0}
            self._renderer = MujocoRenderer(self.model, self.data, view, width=480, height=360)
            self._renderer.render(self.render_mode)
        self._renderer.viewer.cam.lookat[:] = self.data.subtree_com[0]
        return self._renderer.render(self.render_mode)

    def close(self) -> None:
        renderer, self._renderer = self._renderer, None
        if renderer is not None:
            renderer.close()

    def _refuse_edits(self) -> None:
        """With `randomize`, a copy of `task.model` is simulated, which no edit would reach."""
        if self._nominal and hash(pickle.dumps(self.task.model)) != self._model_hash:
            raise InputError(
                f"{type(self.task).__name__} changes self.model, which has no effect in a task "
                "that has randomize. Make the change in configure, or return it from randomize"
            )

    def _start(self, rng: np.random.Generator) -> np.ndarray:
        task = self.task
        task.memory, task.info, task.rng = hooks.TaskMemory(), {}, rng
        fields = hooks.drawn_fields(task)
        if fields and self.model is task.model:
            self.model = copy.copy(task.model)
        self._nominal |= {name: getattr(task.model, name) for name in fields}
        set_fields(self.model, self._nominal | fields)
        mujoco.mj_resetData(self.model, self.data)
        task.reset(self.data, rng)
        mujoco.mj_forward(self.model, self.data)
        return self.observe()
