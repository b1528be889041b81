"""The physics of one step of a task, traced into the function that the task's own code calls."""

from typing import Any, NamedTuple

import numpy as np

from esgrad.sims.mujoco.dynamics import Dynamics
from esgrad.sims.mujoco.integrators import INTEGRATORS, State
from esgrad.sims.mujoco.model import Model
from esgrad.sims.mujoco.readings import Readings
from esgrad.sims.mujoco.variation import varied
from esgrad.sims.tracing import Floats, Memory, Program, repeat, when_any, where

PHYSICS = "mujoco_physics"
ARGUMENTS = ("state", "scratch", "actions", "observations")

LIVE, REWARD, TERMINATED = range(3)
"""The first rows of `scratch`: a step's input mask, and its two results. True is 1."""

NEW, RESUMED, RUNNING = range(3)
"""A lane's phase. Until it is running, a step takes no time and only gives the observation."""


class PartlyTraced(NamedTuple):
    """An array of which only the traced entries are in memory, from row `start` on."""

    known: np.ndarray
    traced: np.ndarray
    """A boolean for each entry."""
    start: int

    @classmethod
    def of(cls, values: np.ndarray, start: int) -> tuple["PartlyTraced", np.ndarray]:
        """Also returns what is to be written to those rows."""
        traced = np.array([isinstance(x, Floats) for x in values.flat], bool).reshape(values.shape)
        return cls(np.where(traced, 0.0, values).astype(float), traced, start), values[traced]

    def read(self, memory: Memory) -> np.ndarray:
        values = self.known.astype(object)
        values[self.traced] = memory.at(self.start, int(self.traced.sum())).read()
        return values


class ReadingRequest(NamedTuple):
    """Entries of one of the `Readings`. Entry i goes to row `start` + i of the memory `place`."""

    name: Any
    """An attribute, or a method and its arguments."""
    early: bool
    """Whether it is of RK4's first stage, where MuJoCo reads the sensors, and not of its last."""
    place: str
    start: int
    entries: list[int]


class TaskLayout(NamedTuple):
    """The rows of state and scratch through which a task's code and the physics exchange values.

    The state has the task's parameters, the rest of its `state_rows`, and then the physics' own.
    To start an episode, zero those, put `NEW` in the phase, and make the first draws.
    """

    frame_skip: int
    rows: dict[str, range]
    """Of the state: generator, phase, steps, qpos, qvel, ctrl, info, memory.NAME, model.FIELD."""
    fields: dict[str, PartlyTraced]
    """The model's randomised fields, in the state."""
    pushes: PartlyTraced
    """`xfrc_applied`, in the scratch."""
    requests: list[ReadingRequest]
    state_rows: int
    scratch_rows: int


def trace_physics(model: Model, layout: TaskLayout, width: int) -> tuple[Program, int, int]:
    """The function, and the rows of state and of scratch that it and the task use together."""
    program = Program(PHYSICS, width, ARGUMENTS)
    memory, scratch = Memory(program, "state"), Memory(program, "scratch")
    memory.rows(layout.state_rows)
    live = scratch.rows(layout.scratch_rows)[LIVE] > 0
    rows = {name: memory.at(each.start, len(each)) for name, each in layout.rows.items()}
    fresh = rows["phase"][0] < RUNNING
    ctrl, pushes = rows["ctrl"].read(), layout.pushes.read(scratch)
    model = varied(model, {name: field.read(memory) for name, field in layout.fields.items()})
    is_first_stage, has_early = scratch.rows(1), any(each.early for each in layout.requests)
    latest: list[Readings] = []

    def answer(readings: Readings, early: bool) -> None:
        for name, is_early, place, start, entries in layout.requests:
            if entries and is_early == early:
                values = readings.get(name).ravel()
                target = (memory if place == "state" else scratch).at(start, len(values))
                for entry in entries:
                    target[entry] = values[entry]

    def evaluate(qpos: np.ndarray, qvel: np.ndarray) -> Dynamics:
        dynamics = Dynamics(model, qpos, qvel, ctrl, live, memory, scratch, pushes)
        latest.append(Readings(qpos, qvel, dynamics, fresh))
        if has_early:
            with when_any(is_first_stage[0] > 0):
                answer(Readings(qpos, qvel, dynamics, fresh), early=True)
                is_first_stage[0] = 0.0
        return dynamics

    state, time = State(rows["qpos"], rows["qvel"]), where(fresh, 0.0, model.timestep)
    with repeat(program, layout.frame_skip):
        is_first_stage[0], qvel = 1.0, state.qvel.read()
        INTEGRATORS[model.integrator](model, state, time, evaluate, scratch)
    readings = latest[-1]
    if model.integrator == "RK4":  # It leaves the mean of its stages.
        readings.qacc = where(fresh, readings.qacc, (state.qvel.read() - qvel) / model.timestep)
    answer(readings, early=False)
    return program, memory.used, scratch.used
