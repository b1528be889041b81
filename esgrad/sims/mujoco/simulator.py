"""The compiled simulator of a `MujocoTask`, or of one of Gymnasium's MuJoCo environments."""

import copy
import hashlib
import sys
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar

import mujoco
import numpy as np

from esgrad.policies.spaces import action_head
from esgrad.sims.errors import UnsupportedError
from esgrad.sims.mujoco.definition import MujocoTask
from esgrad.sims.mujoco.env import TaskEnv
from esgrad.sims.mujoco.loader import load
from esgrad.sims.mujoco.model import Model
from esgrad.sims.mujoco.step import RESUMED, TaskLayout
from esgrad.sims.mujoco.support import converge, solver_note
from esgrad.sims.mujoco.task_trace import TaskCode, parameters, trace_task
from esgrad.sims.simulator import TALLIES, Physics, Simulator

LANES = 16
PROBE_EPISODES = 8


@dataclass(frozen=True)
class MujocoSimulator(Simulator):
    """A simulator that can take over its environment's state, for a comparison of single steps."""

    layout: TaskLayout = field(kw_only=True, repr=False)
    can_resume: ClassVar[bool] = True

    def converge(self, env: Any) -> None:
        """Has `env` solve its constraints in full, as the simulator does."""
        if self.note:
            env.model = copy.copy(env.model)  # The user's task, and its other copies, may share it.
            converge(env.model)

    def resume(self, env: Any, cells: np.ndarray) -> np.ndarray:
        """Has `env` start anew from its state, rounded to float32.

        Puts that state in a lane's `(rows,)` cells, whose next step then takes no time. Returns
        the observation that this step should give.
        """
        data, rows = env.data, self.layout.rows
        qpos, qvel, ctrl = (x.astype(np.float32) for x in (data.qpos, data.qvel, data.ctrl))
        time = data.time
        mujoco.mj_resetData(env.model, data)
        data.time, data.ctrl = time, ctrl
        env.set_state(qpos, qvel)
        cells[rows["generator"].start :] = 0.0
        cells[rows["phase"]], cells[rows["steps"]] = RESUMED, round(time / env.dt)
        cells.view(np.uint32)[rows["generator"]] = _words(env.np_random)
        for name, values in self.parts_of_env(env, {}).items():
            cells[rows[name]] = values
        return env.observe() if isinstance(env, TaskEnv) else env._get_obs()

    def parts(self, cells: np.ndarray) -> dict[str, np.ndarray]:
        """The named parts of a lane's `(rows,)` state, with the entries of its last `info`."""
        parts = {name: cells[rows] for name, rows in self.layout.rows.items()}
        last = parts["info"][:: len(TALLIES), None]
        return parts | {f"info[{name!r}]": x for name, x in zip(self.info, last, strict=True)}

    def parts_of_env(self, env: Any, info: dict[str, Any]) -> dict[str, np.ndarray]:
        """The same parts of the environment's state, with causes before their effects."""
        fields = self.layout.fields.items()
        parts = {f"model.{name}": getattr(env.model, name)[x.traced] for name, x in fields}
        parts |= {name: getattr(env.data, name) for name in ("ctrl", "qvel", "qpos")}
        parts |= {f"info[{name!r}]": info[name] for name in self.info if name in info}
        for name in self.layout.rows:
            if name.startswith("memory."):
                parts[name] = getattr(env.task.memory, name.removeprefix("memory."))
        return {name: np.array(values, float).ravel() for name, values in parts.items()}


def simulator(name: str, task: MujocoTask, env: Any) -> MujocoSimulator:
    """`env` runs `task`, or is the one of Gymnasium's from which it was made.

    Raises `UnsupportedError` with what stops the model, and what stops the task's code.
    """
    head, reasons, is_own = action_head(env.action_space), [], isinstance(env, TaskEnv)
    try:
        model = load(env.model)
        if not model.actuators:
            raise UnsupportedError("the simulator does not support a model without actuators")
    except UnsupportedError as error:
        reasons.append(str(error))
    try:
        code = trace_task(task, len(head.low), LANES)
        if (code.observations,) != env.observation_space.shape:
            raise UnsupportedError("observe gives another number of entries when it is traced")
    except UnsupportedError as error:
        misfit = f"the model lacks the joints or sites that {name} looks at"
        reasons.append(str(error) if is_own else misfit)
    if reasons:
        raise UnsupportedError(".\nAlso, ".join(reasons))
    with np.printoptions(floatmode="unique", threshold=sys.maxsize):
        digest = hashlib.sha256(repr((model, code)).encode()).hexdigest()
    return MujocoSimulator(
        gym_id=name,
        observations=code.observations,
        head=head,
        horizon=MujocoTask.horizon,
        physics=partial(_physics, model, code),
        lanes=LANES,
        settle_steps=1,
        fingerprint=partial(str, digest),
        parameters=parameters(task),
        clips_actions=is_own,
        pose=partial(_pose, code.layout.rows),
        note=solver_note(env.model),
        info=code.info,
        info_row=code.layout.rows["info"].start,
        layout=code.layout,
    )


def early_end(task: MujocoTask, env: Any) -> str | None:
    """Why episodes of the unwrapped `env` end at their first step, if all that are tried do."""
    space = env.action_space
    for seed in range(PROBE_EPISODES):
        env.reset(seed=seed)
        if not env.step(np.clip(0, space.low, space.high))[2]:
            return None
    return (
        f"All of {PROBE_EPISODES} episodes ended at their first step: {task.why_ended(env.data)}."
    )


def _words(rng: np.random.Generator) -> np.ndarray:
    """A generator as `esgrad.sims.seeding` keeps it."""
    state = rng.bit_generator.state
    spare = (state["uinteger"] << 32 | 1) * state["has_uint32"]
    halves = [half for name in ("state", "inc") for half in divmod(state["state"][name], 2**64)]
    return np.array([*halves, spare], np.uint64).view(np.uint32)


def _pose(rows: dict[str, range], env: Any, cells: np.ndarray) -> None:
    env.set_state(cells[rows["qpos"]], cells[rows["qvel"]])


def _physics(model: Model, code: TaskCode) -> Physics:
    from esgrad.sims.mujoco.physics import physics

    return physics(model, code, LANES)
