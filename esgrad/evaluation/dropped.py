"""Warning of a task's keys that a policy was trained with, and that a command leaves out."""

import json
import shlex
import warnings
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from esgrad.config.stored import own_name
from esgrad.policies.policy import EnvRecord
from esgrad.rollout.task import Task


def warn_of_dropped(
    trained: EnvRecord, source: Path | str, task: Task, given: Collection[str]
) -> None:
    """The warning has the arguments that restore them. The keys `given` were set on purpose."""
    spec = task.spec
    differs = {
        "max_episode_steps": trained.max_episode_steps not in (None, task.horizon),
        "reuse_env": trained.reuse_env not in (None, spec.reuse_env),
        "action_mask": spec.action_mask and not trained.action_mask and task.head.kind != "box",
    }
    dropped = {f"env_kwargs.{k}": v for k, v in trained.kwargs.items() if k not in spec.env_kwargs}
    dropped |= {key: getattr(trained, key) for key in differs if differs[key] and key not in given}
    # Other wrappers may have been meant to add to those of training. An empty list cannot have.
    is_emptied = "wrappers" in given and not spec.wrappers
    if _names(trained.wrappers) - _names(spec.wrappers) and not is_emptied:
        dropped["wrappers"] = trained.wrappers
    words = [f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in dropped.items()]
    if "env" not in given and own_name(trained.name) != own_name(task.name):
        words.insert(0, f"env={trained.name}")
    if words:
        warnings.warn(
            f"{source} was trained with keys that are dropped here. To keep them, give: "
            f"{shlex.join(words)}",
            stacklevel=2,
        )


def _names(wrappers: Sequence[Any]) -> set[str]:
    """Without their arguments or their files, which may have moved."""
    names = (name for each in wrappers for name in (each if isinstance(each, dict) else [each]))
    return {own_name(str(name)).lower() for name in names}
