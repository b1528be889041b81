"""The MuJoCo simulator's physics alone, with no task or policy, for any `MjModel`."""

import copy
import ctypes
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import llvmlite.binding as llvm
import mujoco
import numpy as np

from esgrad.native.arguments import aligned
from esgrad.native.machine import target_machine
from esgrad.sims.mujoco.dynamics import Dynamics
from esgrad.sims.mujoco.integrators import INTEGRATORS, State
from esgrad.sims.mujoco.loader import load
from esgrad.sims.mujoco.support import converge
from esgrad.sims.mujoco.variation import set_fields, varied
from esgrad.sims.tracing import Memory, Program, repeat

LANES = 16


class PhysicsLanes:
    """`cells[name]` is `(LANES, ...)`, for qpos, qvel, ctrl, `fields` and what `read` gives.

    `fields` are those of `variation`, and perhaps xfrc_applied.
    """

    def __init__(
        self,
        mj: Any,
        steps: int = 1,
        fields: Sequence[str] = (),
        read: Callable[[Dynamics], Mapping[str, Any]] = lambda dynamics: {},
    ) -> None:
        program, data = Program("physics", LANES, ("state", "scratch")), mujoco.MjData(mj)
        memory, scratch = (Memory(program, name) for name in program.arguments)
        names = ("qpos", "qvel", "ctrl", *fields)
        shapes = {name: getattr(data if hasattr(data, name) else mj, name).shape for name in names}
        rows = {name: memory.rows(int(np.prod(shape))) for name, shape in shapes.items()}
        given = {name: rows[name].read().reshape(shapes[name]) for name in names[2:]}
        ctrl, pushes = given.pop("ctrl"), given.pop("xfrc_applied", None)
        model, state = varied(load(mj), given), State(rows["qpos"], rows["qvel"])
        live = memory.rows(1)[0] == 0

        def evaluate(qpos: np.ndarray, qvel: np.ndarray) -> Dynamics:
            return Dynamics(model, qpos, qvel, ctrl, live, memory, scratch, pushes)

        with repeat(program, steps):
            last = INTEGRATORS[model.integrator](model, state, model.timestep, evaluate, scratch)
        for name, values in read(last).items():
            shapes[name], rows[name] = np.shape(values), memory.rows(np.size(values))
            rows[name].write(np.ravel(values))

        self._owner = llvm.create_mcjit_compiler(
            llvm.parse_assembly(program.text()), target_machine()
        )
        signature = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)
        self._function = signature(self._owner.get_function_address(program.name))
        self._arrays = aligned(memory.used, LANES), aligned(scratch.used, LANES)
        self._addresses = [array.ctypes.data for array in self._arrays]
        self.cells = {
            name: self._arrays[0][each.start : each.start + each.count].T.reshape(LANES, *shape)
            for (name, each), shape in zip(rows.items(), shapes.values(), strict=True)
        }
        self.steps, self.inputs = steps, names

    def clear(self) -> None:
        """Zeroes all cells, and what the solver keeps from one step to the next."""
        self._arrays[0][:] = 0

    def step(self) -> None:
        self._function(*self._addresses)


class Reference:
    """MuJoCo itself for each lane, with a solver that converges."""

    def __init__(self, mj: Any, values: Sequence[Mapping[str, np.ndarray]] = ()) -> None:
        """`values` has each lane's fields."""
        mj = copy.copy(mj)
        converge(mj)
        self.models = [copy.copy(mj) for _ in values] or [mj] * LANES
        for model, own in zip(self.models, values, strict=False):
            set_fields(model, own)
        self.datas = [mujoco.MjData(model) for model in self.models]

    def step_beside(self, lanes: PhysicsLanes) -> np.ndarray:
        """Both step from MuJoCo's state. Gives each lane's largest error in any velocity."""
        for lane, (model, data) in enumerate(zip(self.models, self.datas, strict=True)):
            for name in lanes.inputs:
                field = getattr(data if hasattr(data, name) else model, name)
                field[:] = lanes.cells[name][lane] = field.astype(np.float32)
            mujoco.mj_step(model, data, lanes.steps)
        lanes.step()
        return abs(lanes.cells["qvel"] - [data.qvel for data in self.datas]).max(axis=1)
