"""What is done with a task before its first rollout."""

import warnings

from esgrad.parallel.pool import Pool
from esgrad.rollout.registry import engine_class
from esgrad.rollout.task import Task


def checked(task: Task, engine: str, episode_timeout: float | None) -> list[str]:
    """Play a few checked steps, and return what the user is to be told of the environment."""
    report, lifetime = task.check(episode_timeout), task.lifetime
    for message in lifetime.warnings:
        warnings.warn(message, stacklevel=2)
    if not engine_class(engine).may_hang:  # Such an engine makes no environments.
        return []
    masks = [f"Actions obey {report.mask_source}."] if report.mask_source else []
    return [lifetime.note, *masks]


def close_unless_played_here(task: Task, pool: Pool) -> None:
    """Workers make their own environments, and this one may hold what theirs need."""
    if type(pool) is not Pool:
        task.close()
