"""Calls a `MujocoTask`'s methods for either engine, and checks what they give."""

from collections.abc import Mapping
from typing import Any

from esgrad.errors import InputError, brief, unknown
from esgrad.sims.mujoco.variation import FIELDS
from esgrad.sims.tracing.arrays import as_array


class TaskMemory:
    """What a task remembers within an episode: numbers, booleans, and arrays of either."""

    def __setattr__(self, name: str, value: Any) -> None:
        # A copy, since a slice of `data.qpos` would otherwise move with the robot.
        array = as_array(value)
        old = vars(self).get(name, array)
        if old.shape != array.shape or (old.dtype == bool and array.dtype != bool):
            raise InputError(
                f"self.memory.{name} holds {old.dtype} of the shape {old.shape}, and cannot take "
                f"{array.dtype} of the shape {array.shape}. Give it such a value in reset"
            )
        vars(self)[name] = array.astype(bool if old.dtype == bool else float)[()]

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"self.memory.{name} has no value. Give it one in reset")


def drawn_fields(task: Any) -> dict[str, Any]:
    fields = task.randomize(task.rng)
    if not isinstance(fields, Mapping):
        raise InputError(f"randomize must give a dict of the model's fields, got {brief(fields)}")
    for name in fields.keys() - {*FIELDS}:
        raise unknown("field to randomize,", name, FIELDS)
    return {
        name: _array(f"randomize's {name}", values, getattr(task.model, name).shape)
        for name, values in fields.items()
    }


def controls(task: Any, data: Any, action: Any) -> Any:
    task.info.clear()
    return _array("control", task.control(data, action), (task.model.nu,))


def outcome(task: Any, data: Any, action: Any) -> tuple[Any, Any]:
    """The reward, and whether the episode has terminated. Their named parts go to `task.info`."""
    conditions = _parts(task, "terminated", task.terminated(data))
    terms = _parts(task, "reward", task.reward(data, action))
    task.update(data, action)
    return sum(terms, 0.0), sum((abs(each) for each in conditions), 0.0) > 0


def observation(task: Any, data: Any) -> Any:
    seen = _array("observe", task.observe(data))
    if seen.ndim != 1 or not seen.size:
        raise InputError(f"observe must give a vector, got the shape {seen.shape}")
    return seen


def reported(task: Any) -> dict[str, Any]:
    return {str(name): _array(f"info[{name!r}]", x, ())[()] for name, x in task.info.items()}


def _parts(task: Any, method: str, result: Any) -> list[Any]:
    if not isinstance(result, Mapping):
        return [_array(method, result, ())]
    for name in result.keys() & task.info.keys():
        raise InputError(f"{method} gives {name!r}, which is already a name in this step's info")
    task.info.update(result)
    return [_array(f"{method}'s {name!r}", value, ()) for name, value in result.items()]


def _array(source: str, values: Any, shape: tuple[int, ...] | None = None) -> Any:
    if values is None:
        raise InputError(f"{source} gave None. Does it lack a return?")
    array = as_array(values)
    if shape not in (None, array.shape):
        wanted = f"the shape {shape}" if shape else "one number"
        raise InputError(f"{source} must give {wanted}, got the shape {array.shape}")
    return array.astype(float)
