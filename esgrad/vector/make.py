"""Makes a vector environment: the compiled one if it can, and else Gymnasium's."""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from esgrad import checks
from esgrad.errors import InputError, brief, unknown
from esgrad.rollout.ids import find_env
from esgrad.rollout.maker import Maker
from esgrad.rollout.spec import TaskSpec
from esgrad.rollout.task import Task

_MODES = ("next_step", "same_step", "disabled")


def make_vec(
    env: Any,
    num_envs: int = 1,
    *,
    autoreset_mode: Any = None,
    interface: str = "gymnasium",
    workers: int = 1,
    max_episode_steps: int | None = None,
    render_mode: str | None = None,
    env_kwargs: dict[str, Any] | None = None,
    **kwargs: Any,
) -> Any:
    """Make a vector environment that steps `num_envs` copies of a task on its compiled simulator.

    A task that has no compiled simulator gets Gymnasium's own vector environment, and a warning.

    Examples:
        >>> import esgrad
        >>> envs = esgrad.make_vec("CartPole", 256)
        >>> observations, infos = envs.reset(seed=0)
        >>> observations, rewards, terminated, truncated, infos = envs.step(observations[:, 2] > 0)
        >>> observations.shape
        (256, 4)

    Args:
        env: A Gymnasium id, `file.py:Name`, an environment class, a function that makes one, a
            subclass of `MujocoTask`, or a `CompiledEnv`.
        num_envs: How many environments to step at once.
        autoreset_mode: `next_step` (the default), `same_step` or `disabled`, or Gymnasium's enum.
        interface: `gymnasium`, or `sb3` for Stable-Baselines3's, which resets in the same step.
        workers: How many threads share each step. No result depends on it.
        max_episode_steps: The time limit, in place of the task's own.
        render_mode: With `rgb_array`, `render` gives a frame for each environment.
        env_kwargs: Arguments for the environment's constructor.
        **kwargs: More of those arguments.

    Returns:
        A `gymnasium.vector.VectorEnv`, or a Stable-Baselines3 `VecEnv`. If it is compiled, it also
            has `get_state` and `set_state`.
    """
    num_envs = checks.whole("num_envs", num_envs, least=1, most=2**31 - 1)
    workers = checks.whole("workers", workers, least=1, most=4096)
    is_for_sb3 = checks.choice("interface", interface, ("gymnasium", "sb3")) == "sb3"
    mode = _autoreset_mode(autoreset_mode, is_for_sb3)
    if max_episode_steps is not None:
        max_episode_steps = checks.whole("max_episode_steps", max_episode_steps, least=1)
    if not isinstance(env_kwargs, dict | None):
        raise InputError(f"env_kwargs must be a dict, got {brief(env_kwargs)}")
    for name in kwargs.keys() & (env_kwargs or {}).keys():
        raise InputError(f"{name} is given twice: as a keyword, and in env_kwargs")
    kwargs |= env_kwargs or {}
    render_mode = kwargs.pop("render_mode", render_mode)
    if is_for_sb3:
        sb3 = _import_sb3()

    spec = TaskSpec(env, kwargs, max_episode_steps)
    task, obstacle = _compiled_task(spec, render_mode)
    if task is not None:
        from esgrad.vector.compiled import CompiledVectorEnv

        envs = CompiledVectorEnv(task, num_envs, mode, workers, render_mode)
        return sb3.CompiledVecEnv(envs) if is_for_sb3 else envs

    makers = [_single_env_maker(spec, render_mode)] * num_envs
    envs = sb3.plain_vec_env(makers, workers) if is_for_sb3 else _plain(makers, mode, workers)
    warnings.warn(
        f"{spec.name} runs in a {type(envs).__name__}, at Gymnasium's speed: {obstacle}",
        stacklevel=2,
    )
    return envs


def _autoreset_mode(given: Any, is_for_sb3: bool) -> Any:
    from gymnasium.vector import AutoresetMode

    if given is None:
        return AutoresetMode.SAME_STEP if is_for_sb3 else AutoresetMode.NEXT_STEP
    spelt = str(getattr(given, "name", given)).lower().replace("_", "").replace("-", "")
    for name in _MODES:
        if spelt == name.replace("_", ""):
            if is_for_sb3 and name != "same_step":
                raise InputError(f"interface='sb3' resets in the same step, and not {name}")
            return AutoresetMode[name.upper()]
    raise unknown("autoreset_mode", given, _MODES)


def _import_sb3() -> Any:
    try:
        from esgrad.vector import sb3
    except ModuleNotFoundError as error:
        message = "interface='sb3' needs Stable-Baselines3: pip install stable-baselines3"
        raise InputError(message) from error
    return sb3


def _compiled_task(spec: TaskSpec, render_mode: str | None) -> tuple[Task | None, str | None]:
    """The task if its simulator can be used, and else the reason why not."""
    try:
        task = Task(spec)
    except InputError as error:
        _maker(spec).first().close()  # If it can be made, only its spaces are beyond our policies.
        return None, str(error)
    if task.num_envs:
        raise InputError(f"{task.name} is a vector environment already")
    if render_mode is not None:
        modes = task.traits.metadata["render_modes"] or ()
        if render_mode not in (*modes, "human"):
            raise InputError(f"{task.name} has no render_mode={render_mode!r}, only {list(modes)}")
        if render_mode == "human" and task.simulator is not None:
            return None, "render_mode='human' draws as it steps, and 'rgb_array' does not"
    from esgrad.rollout.compiled import CompiledEngine

    if task.simulator is not None and task.simulator.can_resume:
        task.check()  # It names mistakes in a MuJoCo task's methods, and episodes that end at once.
    obstacle = task.doubt or CompiledEngine.obstacle(task, task.network(()), _say_compiling)
    return (None, obstacle) if obstacle else (task, None)


def _say_compiling() -> None:
    print("esgrad is compiling the simulator for this CPU. That happens once.", file=sys.stderr)


def _maker(spec: TaskSpec) -> Maker:
    return Maker(spec.name, find_env(spec.env) if isinstance(spec.env, str) else spec.env, spec)


def _single_env_maker(spec: TaskSpec, render_mode: str | None) -> Callable[[], Any]:
    """With the time limit that is asked for, or else the task's own, if it has one."""
    from gymnasium.wrappers import TimeLimit

    make, steps = _maker(spec), spec.max_episode_steps
    options: dict[str, Any] = {"render_mode": render_mode} if render_mode else {}
    if make.gym_id:
        return partial(make, **options, max_episode_steps=steps)
    return lambda: TimeLimit(make(**options), steps) if steps else make(**options)


def _plain(makers: list[Callable[[], Any]], mode: Any, workers: int) -> Any:
    from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv

    return (AsyncVectorEnv if workers > 1 else SyncVectorEnv)(makers, autoreset_mode=mode)
