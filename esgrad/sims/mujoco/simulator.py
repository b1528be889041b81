"""The compiled simulator of one of Gymnasium's MuJoCo environments."""

import hashlib
import sys
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import repeat
from typing import Any

import mujoco
import numpy as np

from esgrad.policies.spaces import action_head
from esgrad.sims.errors import UnsupportedError
from esgrad.sims.mujoco.arguments import parameters, task_of, with_parameters
from esgrad.sims.mujoco.loader import load
from esgrad.sims.mujoco.model import Model
from esgrad.sims.mujoco.support import converge, require, solver_note
from esgrad.sims.mujoco.tasks import TASKS, TaskRules
from esgrad.sims.simulator import Physics, Simulator

LANES = 16
HORIZON = 1000


@dataclass(frozen=True)
class MujocoSimulator(Simulator):
    """A simulator that can take over from wherever its environment has got to."""

    task: TaskRules = field(kw_only=True, repr=False)

    def converge(self, env: Any) -> None:
        """Has `env` solve its constraints in full, as the simulator does."""
        converge(env.model)

    def resume(self, env: Any) -> tuple[np.ndarray, tuple[float, ...]]:
        """Has `env` start anew from its state, rounded to float32.

        Returns its observation there, and the `parameters` with which every episode starts there.
        """
        qpos, qvel = (x.astype(np.float32) for x in (env.data.qpos, env.data.qvel))
        mujoco.mj_resetData(env.model, env.data)
        env.set_state(qpos, qvel)
        settings = parameters(replace(self.task, reset_noise_scale=0.0))
        return env._get_obs(), (*qpos, *qvel, *settings)


def simulator(gym_id: str, env: Any) -> MujocoSimulator:
    """Raises `UnsupportedError` if the unwrapped `env` has a feature that the simulator lacks."""
    model, task = load(env.model), task_of(TASKS[gym_id], env)
    require(model.actuators, "a model without actuators")
    fits = task.fits(model) and env._get_obs().shape == env.observation_space.shape
    require(fits, f"a model that lacks the joints or sites that {gym_id} looks at")
    return MujocoSimulator(
        gym_id=gym_id,
        observations=env.observation_space.shape[0],
        head=action_head(env.action_space),
        horizon=HORIZON,
        physics=partial(_physics, model, task),
        lanes=LANES,
        settle_steps=1,
        fingerprint=_digest(model, task).hexdigest,
        parameters=(*env.init_qpos, *env.init_qvel, *parameters(task)),
        clips_actions=False,
        pose=partial(_pose, task),
        note=solver_note(env.model),
        task=task,
    )


def survival_bonus(gym_id: str, env: Any) -> float | None:
    """What each step pays unless it terminates the episode. None if the task has no such term."""
    try:
        task = task_of(TASKS[gym_id], env)
    except UnsupportedError:
        return None
    return (task.survival_bonus or None) if task.ends_if_unhealthy else None


def _pose(task: TaskRules, env: Any, cells: np.ndarray) -> None:
    """The rows are those that `Step` describes."""
    nq, nv = env.model.nq, env.model.nv
    episode = cells[nq + nv + len(parameters(task)) :]
    env.set_state(episode[:nq], episode[nq : nq + nv])


def _physics(model: Model, task: TaskRules) -> Physics:
    from esgrad.sims.mujoco.physics import physics

    return physics(model, task, LANES)


def _digest(model: Model, task: TaskRules) -> Any:
    """Of all that shapes the kernel."""
    with np.printoptions(floatmode="unique", threshold=sys.maxsize):
        return hashlib.sha256(repr((model, with_parameters(task, repeat(0.0)))).encode())
