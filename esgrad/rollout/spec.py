"""A task as the user names it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from esgrad.rollout.wrappers import WrapperName


@dataclass(frozen=True)
class TaskSpec:
    """The config keys that describe a task. `Task` resolves them."""

    env: Any
    """A Gymnasium id, `module:Name`, `file.py:Name`, or what such a name points to: an
    environment class, a function that returns an environment, or a `CompiledEnv`."""
    env_kwargs: dict[str, Any] = field(default_factory=dict)
    max_episode_steps: int | None = None
    reuse_env: bool | None = None
    squash: str = "tanh"
    wrappers: Sequence[WrapperName] = ()
    action_mask: bool = True
    log_info: Sequence[str] = ()

    @property
    def name(self) -> str:
        env = self.env
        if isinstance(env, str):
            return env
        return getattr(env, "id", None) or getattr(env, "__name__", type(env).__name__)
