"""From what the user calls an environment to a new one."""

import os
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from esgrad import sims
from esgrad.errors import InputError, summary
from esgrad.rollout import mujoco_log
from esgrad.rollout.lifetime import is_stock_entry
from esgrad.rollout.spec import TaskSpec
from esgrad.rollout.vector_env import VectorEnvs, is_vector
from esgrad.rollout.wrappers import named_wrappers

DEFAULT_HORIZON = 1000
"""The cap on an episode's steps, for an environment that states no time limit."""


class Maker:
    """Makes the environment of a spec, a class, a function or a `CompiledEnv`, and wraps it."""

    def __init__(self, name: str, found: Any, spec: TaskSpec) -> None:
        import gymnasium

        kwargs, max_episode_steps = spec.env_kwargs, spec.max_episode_steps
        self._name, self._kwargs, self._wrappers = name, kwargs, named_wrappers(spec.wrappers)
        self.gym_id: str | None = None
        self.limit: int | None = None
        """The time limit that is known without making one."""
        self.is_stock = False
        """Whether no code of the user's runs in what it makes, unless as a wrapper."""
        self.is_object, self._spec = is_vector(found), spec
        """Whether it was given a vector environment itself, and so cannot make another."""
        self._make: Callable[..., Any]
        if isinstance(found, gymnasium.envs.registration.EnvSpec):
            if "max_episode_steps" in kwargs:
                raise InputError("env_kwargs.max_episode_steps has its own key: max_episode_steps=")
            self.gym_id, self.limit = found.id, found.max_episode_steps
            self.is_stock = is_stock_entry(found.entry_point)
            mujoco_log.prepare(found.entry_point)
            steps = max_episode_steps or self.limit or DEFAULT_HORIZON
            options: dict[str, Any] = {"max_episode_steps": steps, "disable_env_checker": True}
            self._make = partial(gymnasium.make, found, **options | kwargs)
        elif isinstance(found, sims.CompiledEnv):
            self._make, self.is_stock = partial(found.make, **kwargs), True
            self.limit = limit = found.simulator().horizon
            if max_episode_steps and max_episode_steps > limit:
                raise InputError(f"max_episode_steps cannot exceed this task's own limit, {limit}")
        elif isinstance(found, type) and issubclass(found, sims.MujocoTask):
            mujoco_log.prepare(found)
            self._make = partial(_of_mujoco_task, found, kwargs, max_episode_steps)
        elif self.is_object:
            if kwargs:
                raise InputError(f"env_kwargs need a function to go to, and {name} is already made")
            self._make = lambda: found
        elif callable(found):
            self._make = partial(found, **kwargs)
        else:
            raise InputError(
                f"env={name} must be a Gymnasium id, an environment class, a function that "
                f"returns an environment, a subclass of MujocoTask, or a CompiledEnv; got a "
                f"{type(found).__name__} object"
            )

    def __call__(self, **kwargs: Any) -> Any:
        with mujoco_log.without_repeats():
            env = self._make(**kwargs)
        try:
            if is_vector(env):
                return self._adapted(env)
            for wrap in self._wrappers:
                env = wrap(env)
        except BaseException:
            with suppress(Exception):
                if not self.is_object:
                    env.close()
            raise
        return env

    def first(self) -> Any:
        """A process's first environment. Any failure is an `InputError`."""
        try:
            # Box2D's bindings warn on import, and crash if that is made an error.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "builtin type [Ss]wig")
                env = self()
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            advice = [
                f". {self._advice(key)}" for key in self._files() if self._kwargs[key] in str(error)
            ]
            raise InputError(
                f"could not create {self._name}: {_cause(error)}{''.join(advice)}"
            ) from error
        for part in ("observation_space", "action_space", "reset", "step", "close"):
            if not hasattr(env, part):
                with suppress(Exception):
                    env.close()
                raise InputError(f"{self._name} is not a Gymnasium environment: it has no {part}")
        return env

    def hidden_files(self, env: Any) -> tuple[str, ...]:
        """A warning for each argument that names a file here, if `env` opened another of that name.

        Gymnasium's MuJoCo tasks look for a bare name among their own models.
        """
        opened = getattr(getattr(env, "unwrapped", env), "fullpath", None)
        if not isinstance(opened, str) or not Path(opened).is_file():
            return ()
        return tuple(
            f"env_kwargs.{key}={self._kwargs[key]} opens {opened}. {self._advice(key)}"
            for key, file in self._files().items()
            if file.name == Path(opened).name and not file.samefile(opened)
        )

    def _adapted(self, envs: Any) -> VectorEnvs:
        for key in ("wrappers", "log_info"):
            if getattr(self._spec, key):
                raise InputError(f"{key} is for single environments, and {self._name} is a vector")
        return VectorEnvs(envs, not self.is_object, self._spec.action_mask)

    def _files(self) -> dict[str, Path]:
        """The arguments that name a file from this folder, and do not say so."""
        return {
            key: Path(value)
            for key, value in self._kwargs.items()
            # Unlike Path's, this function takes any text without raising.
            if isinstance(value, str) and not value.startswith(("/", ".")) and os.path.isfile(value)  # noqa: PTH113
        }

    def _advice(self, key: str) -> str:
        return f"For the file in this folder, write env_kwargs.{key}=./{self._kwargs[key]}"


def _of_mujoco_task(kind: Any, kwargs: dict[str, Any], steps: int | None, **options: Any) -> Any:
    task = kind(**kwargs)
    task.horizon = steps or task.horizon
    return task.make(**options)


def _cause(error: BaseException) -> str:
    missing = error.__cause__ or error
    if isinstance(missing, ImportError) and missing.name == "mujoco":
        return "MuJoCo is not installed. To install it: pip install 'gymnasium[mujoco]'"
    return summary(error)
