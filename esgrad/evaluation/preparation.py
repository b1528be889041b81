"""What is done with a task before its first rollout."""

import warnings
from collections.abc import Iterator

from esgrad.parallel.pool import Pool
from esgrad.parallel.world import World
from esgrad.rollout.registry import engine_class
from esgrad.rollout.task import Task
from esgrad.rollout.wrappers import named_limits


def checked(task: Task, engine: str, episode_timeout: float | None) -> list[str]:
    """Probe the environment for a few steps. Warns of its faults, and returns notes on it."""
    report, lifetime = task.check(episode_timeout), task.lifetime
    found = *lifetime.warnings, *_overruled_limits(task), *task.traits.hidden_files
    if task.num_envs and episode_timeout:
        found += ("episode_timeout has no effect on a vector environment",)
    for message in filter(None, [*found, report.lost_reading]):
        warnings.warn(message, stacklevel=2)
    if not engine_class(engine).may_hang:  # Such an engine makes no environments.
        return []
    masks = [f"Actions obey {report.mask_source}."] if report.mask_source else []
    return [lifetime.note, *masks]


def _overruled_limits(task: Task) -> Iterator[str]:
    """An episode ends at the first of its limits, which need not be the one that was asked for."""
    spec, ending = task.spec, f"episodes end after {task.horizon} steps"
    if (spec.max_episode_steps or 0) > task.horizon:
        yield (
            f"max_episode_steps={spec.max_episode_steps} has no effect: {ending}, at a TimeLimit "
            f"that {task.name} is wrapped in. Raise the limit where that wrapper is added."
        )
    elif not spec.max_episode_steps and any(
        limit > task.horizon for limit in named_limits(spec.wrappers)
    ):
        yield (
            f"the TimeLimit in wrappers has no effect: {ending}, at a limit inside it. To raise "
            "the task's limit, set max_episode_steps."
        )


def pool_for(task: Task, world: World, workers: int | None, episode_timeout: float | None) -> Pool:
    """The pool to run on. If it has workers, this process first closes its own environment,
    which may hold a port or a device that theirs need.
    """
    pool = Pool() if task.num_envs else world.pool(workers, isolated=episode_timeout is not None)
    if type(pool) is not Pool:
        task.close()
    return pool
