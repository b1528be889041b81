"""Carries an environment's arguments into its task, and from there into the kernel."""

from collections.abc import Iterator
from dataclasses import Field, fields, replace
from typing import Any

import numpy as np

from esgrad.sims.errors import UnsupportedError
from esgrad.sims.mujoco.tasks import Range, TaskRules
from esgrad.sims.tracing import Number

_SHAPES = {Number: (), Range: (2,)}
"""The types of the fields that the kernel reads as it runs."""


def task_of(kind: type[TaskRules], env: Any) -> TaskRules:
    """The task with the arguments that `env` was made with."""
    return kind(**{each.name: _argument(env, each) for each in fields(kind) if not each.kw_only})


def parameters(task: TaskRules) -> list[float]:
    """The numbers that the kernel reads as it runs. The first is `reset_noise_scale`."""
    values = [getattr(task, each.name) for each in fields(task) if each.type in _SHAPES]
    return np.hstack(values).tolist()


def with_parameters(task: TaskRules, numbers: Iterator[Number]) -> TaskRules:
    """`task` with `numbers` in place of its `parameters`."""
    changes: dict[str, Any] = {
        each.name: (next(numbers), next(numbers)) if _SHAPES[each.type] else next(numbers)
        for each in fields(task)
        if each.type in _SHAPES
    }
    return replace(task, **changes)


def _argument(env: Any, field: Field[Any]) -> Any:
    name = field.name
    try:
        value = env.frame_skip if name == "frame_skip" else getattr(env, f"_{name}")
    except AttributeError:
        raise UnsupportedError(f"this version of Gymnasium does not show its {name}") from None
    if name == "main_body":
        try:
            return env.model.body(value).id
        except (KeyError, IndexError, TypeError):
            pass
    elif field.type in _SHAPES:
        numbers = np.asarray(value)
        if numbers.shape == _SHAPES[field.type] and numbers.dtype.kind in "biuf":
            return tuple(map(float, numbers)) if numbers.shape else float(numbers)
    elif field.type is bool:
        if isinstance(value, bool):
            return value
    elif isinstance(value, int | np.integer) and 1 <= value < 2**31:
        return int(value)
    raise UnsupportedError(f"the simulator does not support env_kwargs.{name}={value!r}")
