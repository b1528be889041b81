"""Traces a task's methods into the function that takes a step. That calls the physics midway.

The physics is another function, which `step` traces only when a kernel is compiled. So this is
quick, its result is plain data, and a kernel can be cached under it.
"""

import copy
import inspect
import math
import os
import sys
import traceback
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from mujoco import mjtIntegrator

from esgrad.errors import InputError, brief
from esgrad.sims import errors
from esgrad.sims.errors import UnsupportedError
from esgrad.sims.mujoco import hooks
from esgrad.sims.mujoco.data import TracedData
from esgrad.sims.mujoco.definition import MujocoTask
from esgrad.sims.mujoco.spatial import vector, zeros
from esgrad.sims.mujoco.step import (
    ARGUMENTS,
    NEW,
    PHYSICS,
    REWARD,
    RUNNING,
    TERMINATED,
    PartlyTraced,
    ReadingRequest,
    TaskLayout,
)
from esgrad.sims.mujoco.variation import FIELDS
from esgrad.sims.simulator import TALLIES
from esgrad.sims.tracing import Memory, Program, Rows, maximum, minimum, where
from esgrad.sims.tracing.arrays import Traced, TraceError, items_of
from esgrad.sims.tracing.draws import TracedGenerator

TASK = "mujoco_task"
GENERATOR_ROWS = 10

DIVERGED = 1e10
"""At a position, velocity or acceleration this large, MuJoCo gives up and starts again."""


class TaskCode(NamedTuple):
    """What tracing a task gives."""

    text: str
    """The function, in LLVM's language."""
    layout: TaskLayout
    start_draws: list[tuple[int, int]]
    """The row of the state and the kind of each draw of `randomize` and `reset`, in order."""
    step_draws: list[tuple[int, int]]
    """The same for the other methods, in the scratch."""
    observing: int
    """The index in `step_draws` of the first draw of `observe`."""
    observations: int
    info: tuple[str, ...]


def parameters(task: MujocoTask) -> tuple[float, ...]:
    """The numbers in the task's tunable attributes."""
    found: list[float] = []
    _tuned(task, lambda values: found.extend(values.flat))
    return tuple(map(float, found))


def trace_task(task: MujocoTask, actions: int, width: int) -> TaskCode:
    """Raises `UnsupportedError`, with the place in the task's source, if it cannot be traced."""
    refusal = f"{type(task).__name__} cannot be traced"
    try:
        subject = _frozen_copy(task)
        before = _attributes(subject)
        first, second = (_Tracer(subject, actions, width).run() for _ in range(2))
    except Exception as error:
        raise UnsupportedError(f"{refusal}: {_explained(error)}") from error
    for name, _ in _attributes(subject) - before:
        raise UnsupportedError(f"{refusal}: {_must_not_change(name)}")
    if first.text != second.text:
        raise UnsupportedError(
            f"{refusal}: its methods did something else when they ran again. Draw from self.rng "
            "alone, and keep all that changes in self.memory"
        )
    return first


class _Tracer:
    """Every lane runs all of the code, and keeps the results of the part that its phase is for."""

    def __init__(self, task: MujocoTask, actions: int, width: int) -> None:
        self.program, self.model = Program(TASK, width, ARGUMENTS), task.model
        self.state, self.scratch, given, self.seen = (Memory(self.program, x) for x in ARGUMENTS)
        self.exchange, self.action = self.scratch.rows(3), given.rows(actions).read()
        self.task, self.rng = copy.copy(task), TracedGenerator(self.state)
        tuned = _tuned(task, lambda x: Traced(self.state.rows(x.size).read().reshape(x.shape)))
        vars(self.task).update(tuned, memory=hooks.TaskMemory(), info={}, rng=self.rng)
        self.rows: dict[str, Rows] = {}
        self.readings: dict[tuple[Any, bool, str], tuple[int, np.ndarray]] = {}
        self._keep("generator", GENERATOR_ROWS)
        phase = self._keep("phase", 1)[0]
        self.is_new, self.is_running = phase == NEW, phase == RUNNING

    def run(self) -> TaskCode:
        fields = self._randomize()
        start, memory = self._reset()
        start_draws = self.rng.move_to(self.scratch)
        given, pushes = self._control(start, memory)
        self.program.invoke(PHYSICS)
        data = self._finish(given)
        observing = len(self.rng.draws)
        observations = self._observe(data, memory)
        info = self._tally()
        self.rows["phase"][0] = RUNNING

        draws = start_draws, self.rng.draws, observing
        rows = {name: range(x.start, x.start + x.count) for name, x in self.rows.items()}
        used = self.state.used, self.scratch.used
        layout = TaskLayout(
            self.task.frame_skip, rows, fields, pushes, self._used_readings(), *used
        )
        return TaskCode(self.program.text(), layout, *draws, observations, info)

    def _randomize(self) -> dict[str, PartlyTraced]:
        vars(self.task)["model"] = _ModelToVary(self.model)
        fields = {}
        for name, values in hooks.drawn_fields(self.task).items():
            fields[name], drawn = PartlyTraced.of(items_of(values), self.state.used)
            self._start(f"model.{name}", drawn)
        vars(self.task)["model"] = self.model
        return fields

    def _reset(self) -> tuple[dict[str, Any], dict[str, Traced]]:
        """The fields of `MjData` and the task's memory, as the step finds them."""
        model = self.model
        given = {"qpos": model.qpos0, "qvel": np.zeros(model.nv), "ctrl": np.zeros(model.nu)}
        data = TracedData(model, given | {"time": 0.0}, "qpos qvel ctrl", _too_early, _too_early)
        self.task.reset(data, self.task.rng)
        start = {name: self._start(name, getattr(data, name)) for name in given}
        return start, {
            name: Traced(self._start(f"memory.{name}", values)).astype(values.dtype)
            for name, values in vars(self.task.memory).items()
        }

    def _control(
        self, start: dict[str, Any], memory: dict[str, Traced]
    ) -> tuple[dict[str, Any], PartlyTraced]:
        """Gives the physics its inputs. Returns them too, and where the applied forces are."""
        task, running, (steps,) = self.task, self.is_running, self._start("steps", [0.0])
        self._remember(memory)
        given = start | {"time": steps * task.dt, "xfrc_applied": zeros(self.model.nbody, 6)}
        data = self._data(given, "qpos qvel xfrc_applied", "state")
        ctrl = hooks.controls(task, data, Traced(self.action.copy()))
        for name, values in (("qpos", data.qpos), ("qvel", data.qvel), ("ctrl", ctrl)):
            given[name] = where(running, items_of(values), start[name])
            self.rows[name].write(given[name])
        given["xfrc_applied"] = where(running, data.xfrc_applied.items, 0.0)
        pushes, forces = PartlyTraced.of(given["xfrc_applied"], self.scratch.used)
        self.scratch.rows(len(forces)).write(forces)
        self.rows["steps"][0] = steps = where(running, steps + 1, steps)
        return given | {"time": steps * task.dt}, pushes

    def _finish(self, given: dict[str, Any]) -> TracedData:
        """Gives the kernel the step's outcome, and returns the data that the physics has left."""
        running, qvel = self.is_running, self.rows["qvel"].read()
        # Even in no time a quaternion is normalised, whereas mj_forward leaves it as it is.
        qpos = where(running, self.rows["qpos"].read(), given["qpos"])
        self.rows["qpos"].write(qpos)
        data = self._data(given | {"qpos": qpos, "qvel": qvel}, "", "scratch")
        reward, terminated = hooks.outcome(self.task, data, Traced(self.action.copy()))
        is_bounded = sum(abs(np.concatenate([qpos, qvel, data.qacc.items]))) < DIVERGED
        self.exchange[REWARD] = where(
            running, where(is_bounded, _numbers(reward)[()], math.nan), 0.0
        )
        self.exchange[TERMINATED] = where(running, _numbers(terminated)[()], 0.0)
        return data

    def _observe(self, data: TracedData, before: dict[str, Traced]) -> int:
        after = vars(self.task.memory)
        running = Traced(self.is_running)
        self._remember({name: np.where(running, after[name], before[name]) for name in before})
        seen = hooks.observation(self.task, data)
        self.seen.rows(seen.size).write(items_of(seen))
        for name in before:
            self.rows[f"memory.{name}"].write(_numbers(getattr(self.task.memory, name)).flat)
        return seen.size

    def _tally(self) -> tuple[str, ...]:
        """Updates the `TALLIES` of each entry of `info`, and returns the entries' names."""
        info = hooks.reported(self.task)
        rows = self._keep("info", len(TALLIES) * len(info))
        tallies, so_far = [], rows.read().reshape(-1, len(TALLIES))
        for value, (_, total, least, most) in zip(info.values(), so_far, strict=True):
            x = _numbers(value)[()]
            new = vector(x, total + x, minimum(x, least), maximum(x, most))
            tallies += list(where(self.is_running, new, vector(0.0, 0.0, math.inf, -math.inf)))
        rows.write(tallies)
        return tuple(info)

    def _keep(self, name: str, count: int) -> Rows:
        self.rows[name] = self.state.rows(count)
        return self.rows[name]

    def _start(self, name: str, values: Any) -> np.ndarray:
        """Rows that last for the episode, and hold `values` as it starts."""
        first = _numbers(values)
        rows = self._keep(name, first.size)
        now = where(self.is_new, first.ravel(), rows.read())
        rows.write(now)
        return now.reshape(first.shape)

    def _remember(self, memory: dict[str, Any]) -> None:
        vars(self.task)["memory"] = hooks.TaskMemory()
        for name, values in memory.items():
            setattr(self.task.memory, name, values)

    def _data(self, given: dict[str, Any], writable: str, place: str) -> TracedData:
        """What `control` reads was left by the step before, and so its `place` is the state."""
        is_rk4 = self.model.opt.integrator == mjtIntegrator.mjINT_RK4

        def read(name: Any, shape: tuple[int, ...], early: bool = False) -> np.ndarray:
            if (key := (name, early, place)) not in self.readings:
                rows = getattr(self, place).rows(math.prod(shape))
                self.readings[key] = rows.start, rows.read().reshape(shape)
            return self.readings[key][1]

        return TracedData(self.model, given, writable, read, partial(read, early=bool(is_rk4)))

    def _used_readings(self) -> list[ReadingRequest]:
        needed = self.program.needed()
        return [
            ReadingRequest(*key, start, [i for i, x in enumerate(values.flat) if x.node in needed])
            for key, (start, values) in self.readings.items()
        ]


class _ModelToVary:
    """The model as `randomize` sees it, where a copy of a field can take traced values."""

    def __init__(self, model: Any) -> None:
        vars(self)["_model"] = model

    def __getattr__(self, name: str) -> Any:
        if name not in FIELDS:
            return getattr(self._model, name)
        field = Traced(getattr(self._model, name))
        field.items.flags.writeable = False
        return field


def _numbers(values: Any) -> np.ndarray:
    return Traced(values).astype(float).items


def _too_early(name: Any, shape: tuple[int, ...]) -> np.ndarray:
    raise TraceError("nothing has been derived from qpos yet in reset. Read this in observe")


def _tuned(task: MujocoTask, replace: Callable[[np.ndarray], Any]) -> dict[str, Any]:
    """The tunable attributes, with each number or array in them replaced."""

    def changed(name: str, value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: changed(f"{name}.{key}", each) for key, each in value.items()}
        if isinstance(value, list | tuple):
            return tuple(changed(name, each) for each in value)
        if np.asarray(value).dtype.kind not in "iuf":
            raise InputError(f"{name} is tunable, and so must hold numbers, got {brief(value)}")
        return replace(np.asarray(value))

    return {name: changed(name, getattr(task, name)) for name in task.tunable}


def _frozen_copy(task: MujocoTask) -> Any:
    """A copy that refuses new values for its attributes, which a trace would make constants."""

    def refuse(self: Any, name: str, value: Any) -> None:
        # `self.info |= ...` assigns the same object again.
        if name != "info" or value is not self.info:
            raise TraceError(_must_not_change(name))

    frozen: Any = object.__new__(type(type(task).__name__, (type(task),), {"__setattr__": refuse}))
    settings = {name: getattr(task, name) for name in _setting_names(task)}
    vars(frozen).update(copy.deepcopy(settings, {id(task.model): task.model}))
    return frozen


def _setting_names(task: MujocoTask) -> list[str]:
    """The task's attributes, and those of its class where a list or array could change in place."""
    shared = inspect.getmembers(type(task), lambda x: isinstance(x, list | dict | np.ndarray))
    names = {*vars(task), *(name for name, _ in shared if not name.startswith("__"))}
    return sorted(names - {"memory", "info", "rng"})


def _attributes(task: MujocoTask) -> set[tuple[str, str]]:
    with np.printoptions(floatmode="unique", threshold=sys.maxsize):
        return {(name, repr(value)) for name, value in vars(task).items()}


def _must_not_change(name: str) -> str:
    return f"self.{name} changes during an episode. Keep it as self.memory.{name}, set in reset"


def _explained(error: BaseException) -> str:
    """The innermost line of the task's own that led to `error`, and what was wrong there."""
    ours = tuple(f"{Path(file).parent}{os.sep}" for file in (np.__file__, errors.__file__))
    frames = [
        x for x in traceback.extract_tb(error.__traceback__) if not x.filename.startswith(ours)
    ]
    # NumPy puts an error of its own in front of some of ours.
    cause = error.__cause__ if isinstance(error.__cause__, TraceError) else error
    reason = f"{type(cause).__name__}: {str(cause).partition(chr(10))[0]}"
    if isinstance(cause, TraceError | InputError):
        reason = str(cause)
    elif "incompatible function arguments" in reason:
        reason = "MuJoCo's functions cannot be traced. Read and set the fields of data"
    place = (
        f"{frames[-1].filename}, line {frames[-1].lineno}, `{frames[-1].line}`: " if frames else ""
    )
    return place + reason.rstrip(".")
