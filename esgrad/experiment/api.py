"""`esgrad.run`: the train command as a function."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from esgrad.config.resolve import resolve_files
from esgrad.errors import InputError
from esgrad.experiment.result import RunResult
from esgrad.experiment.training import Callback, train
from esgrad.parallel.world import World
from esgrad.records.metrics import read_history


def run(
    config: str | Path | None = None,
    /,
    *,
    callbacks: Callback | Iterable[Callback] = (),
    **keys: Any,
) -> RunResult:
    """Train a policy, as `python -m esgrad.train [config] key=value ...` does.

        result = esgrad.run(env="CartPole", estimator="trrg")
        result.final_return, result.policy, result.folder, result.history["return_mean"]

    `env` may also be an environment class, a function that returns an environment, or a
    `CompiledEnv`; `algo` may be a `Search` class, `estimator` an object, and `network` the function
    or class that makes a PyTorch module.

    Each callback gets a `Progress` after every generation, and stops the run by returning True or
    raising `StopIteration`. Under `mpirun` every rank must make this call. Callbacks run on rank 0,
    and all get the result.

    Raises `InputError` for a bad key, before any folder is made, and `RunError` for a failure.
    """
    listeners = [callbacks] if callable(callbacks) else list(callbacks)
    if not all(map(callable, listeners)):
        raise InputError(f"callbacks must be functions of one argument, got {callbacks!r}")
    world = World()

    def program() -> RunResult:
        result = train(resolve_files([config] if config else [], keys), world, listeners)
        return replace(result, history=read_history(result.folder))

    return world.lead(program)
