"""Engines by name, and the choice among them."""

from collections.abc import Callable
from importlib import import_module
from typing import NamedTuple, cast

from esgrad.errors import InputError
from esgrad.policies.protocol import Network
from esgrad.rollout.engine import Engine
from esgrad.rollout.task import Task
from esgrad.rollout.vector_engine import VectorEngine

ENGINES = {
    "compiled": "compiled:CompiledEngine",
    "gymnasium": "gym:GymnasiumEngine",
}
"""Each name's file in this package and its class there, the fastest first."""

REFERENCE_ENGINE = "gymnasium"
"""It runs any task and policy, and its scores are the ones that count."""


class EngineChoice(NamedTuple):
    name: str
    note: str | None = None
    """Why `auto` passed over a faster engine that the user could have expected, or how
    the chosen one differs from the environment."""


def engine_class(name: str) -> type[Engine]:
    module, _, kind = ENGINES[name].partition(":")
    return getattr(import_module(f"{__package__}.{module}"), kind)


def make_engine(
    name: str,
    task: Task,
    network: Network,
    on_compile: Callable[[], None] | None = None,
    isolated: bool = False,
) -> Engine:
    if task.num_envs:
        return cast(Engine, VectorEngine(task, network))  # Nothing opens a batch on it.
    return engine_class(name).for_task(task, network, on_compile, isolated)


def choose_engine(
    asked: str, task: Task, network: Network, on_compile: Callable[[], None] | None = None
) -> EngineChoice:
    """The engine that was asked for, or for `auto` the fastest that can run the task."""
    note = None
    for name in ENGINES if asked == "auto" else [asked]:
        if task.doubt and asked == "auto" and name != REFERENCE_ENGINE:
            obstacle: str | None = f"{task.doubt}. If only in its model, set engine={name}"
        else:
            obstacle = engine_class(name).obstacle(task, network, on_compile)
        if obstacle is None:
            if name != REFERENCE_ENGINE and task.simulator is not None:
                note = task.simulator.note
            return EngineChoice(name, note)
        if task.has_compiled_form:
            note = f"The {name} engine is not used: {obstacle}."
    raise InputError(f"engine={asked} cannot be used: {obstacle}. Use engine={REFERENCE_ENGINE}.")
