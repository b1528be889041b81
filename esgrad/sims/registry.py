"""The built-in tasks, by Gymnasium id."""

import re
from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import replace
from importlib import import_module
from numbers import Real
from typing import Any, NamedTuple

from esgrad.sims.errors import UnsupportedError
from esgrad.sims.rewards import RewardTerms
from esgrad.sims.simulator import Simulator
from esgrad.sims.stock import check_attributes, check_code

SWING_UP = "CartPoleSwingUp-v0"
NAMESPACE = "esgrad/"
"""Under it, `esgrad.envs` registers each task again, with a compiled vector environment."""
WALKER_TERMS = RewardTerms(fall_penalty=100.0, finish_return=300.0)


class _BuiltIn(NamedTuple):
    simulator: str
    """Its package here, and its name there."""
    reference: str
    """The module and the class that it reproduces."""
    kwargs: Mapping[str, Any] = {}
    """The arguments that the id is registered with."""
    parameters: tuple[str, ...] = ()
    """Further arguments, which the environment keeps as attributes and the simulator reads."""


_CLASSIC = "gymnasium.envs.classic_control."
_WALKER = "gymnasium.envs.box2d.bipedal_walker:BipedalWalker"
_BUILT_IN = {
    "CartPole-v1": _BuiltIn("cartpole:SIMULATOR", f"{_CLASSIC}cartpole:CartPoleEnv"),
    SWING_UP: _BuiltIn("swingup:SIMULATOR", "esgrad.sims.swingup.env:CartPoleSwingUp"),
    "Pendulum-v1": _BuiltIn("classic:PENDULUM", f"{_CLASSIC}pendulum:PendulumEnv", {}, ("g",)),
    "Acrobot-v1": _BuiltIn("classic:ACROBOT", f"{_CLASSIC}acrobot:AcrobotEnv"),
    "MountainCar-v0": _BuiltIn(
        "classic:MOUNTAIN_CAR", f"{_CLASSIC}mountain_car:MountainCarEnv", {}, ("goal_velocity",)
    ),
    "MountainCarContinuous-v0": _BuiltIn(
        "classic:CONTINUOUS_MOUNTAIN_CAR",
        f"{_CLASSIC}continuous_mountain_car:Continuous_MountainCarEnv",
        parameters=("goal_velocity",),
    ),
    "BipedalWalker-v3": _BuiltIn("walker:SIMULATOR", _WALKER),
    "BipedalWalkerHardcore-v3": _BuiltIn("walker:HARDCORE", _WALKER, {"hardcore": True}),
}


def built_in_ids() -> list[str]:
    """The Gymnasium ids of all the tasks that have a compiled simulator."""
    from esgrad.sims.mujoco.tasks import TASKS

    return [*_BUILT_IN, *TASKS]


def builtin(gym_id: str | None, env: Any = None) -> Simulator | None:
    """The compiled simulator of a Gymnasium id or of a `MujocoTask`, if there is one.

    `env` is what the id made, unwrapped. This raises `UnsupportedError` unless the simulator
    reproduces it: an id may have been registered again, and a class may have been patched.
    """
    if name := _mujoco_task(env) if gym_id else None:
        check_code(env)
    if name or _own_task(env):
        from esgrad.sims.mujoco.simulator import simulator

        task = _task_of(env)
        return simulator(name or type(task).__name__, task, env)
    entry = _BUILT_IN.get((gym_id or "").removeprefix(NAMESPACE))
    if entry is None:
        return None
    package, _, name = entry.simulator.partition(":")
    found = getattr(import_module(f"esgrad.sims.{package}"), name)
    if env is None:
        return found
    if _class_name(type(env)) != entry.reference:
        raise UnsupportedError(f"{gym_id} makes a {type(env).__name__}, not the stock task")
    changed = {name for name, _ in _items(env.spec.kwargs) ^ _items(entry.kwargs)}
    if unknown := changed - {*entry.parameters}:
        raise UnsupportedError(f"the simulator takes no env_kwargs.{min(unknown)}")
    check_code(env)
    with closing(type(env)(**entry.kwargs)) as new:
        check_attributes(env, new, entry.parameters)
    if not entry.parameters:
        return found
    for name in entry.parameters:
        if not isinstance(value := getattr(env, name), Real):
            raise UnsupportedError(f"the simulator does not support env_kwargs.{name}={value!r}")
    return replace(found, parameters=tuple(float(getattr(env, n)) for n in entry.parameters))


def reward_terms(env: Any) -> RewardTerms:
    """What the class of the unwrapped `env` says of its reward."""
    if _WALKER in map(_class_name, type(env).__mro__):
        return WALKER_TERMS
    with suppress(UnsupportedError):
        if _mujoco_task(env):
            return RewardTerms(survival_bonus=_task_of(env).survival_bonus or None)
    return RewardTerms()


def early_end(env: Any) -> str | None:
    """Why every episode of the unwrapped `env` ends at once, if it is a MuJoCo task's that do."""
    with suppress(UnsupportedError):
        if _mujoco_task(env) or _own_task(env):
            from esgrad.sims.mujoco.simulator import early_end

            return early_end(_task_of(env), env)
    return None


def register() -> None:
    """Register `CartPoleSwingUp-v0` with Gymnasium, so that `gymnasium.make` finds it."""
    import gymnasium

    from esgrad.sims.swingup import SIMULATOR

    if SWING_UP not in gymnasium.registry:
        gymnasium.register(
            SWING_UP, _BUILT_IN[SWING_UP].reference, max_episode_steps=SIMULATOR.horizon
        )


def _mujoco_task(env: Any) -> str | None:
    """The MuJoCo task of which `env` is Gymnasium's own class, under whatever id it was made."""
    found = re.fullmatch(r"gymnasium\.envs\.mujoco\.\w+_v5:(\w+)Env", _class_name(type(env)))
    if found is None:
        return None
    from esgrad.sims.mujoco.tasks import TASKS

    return name if (name := f"{found[1]}-v5") in TASKS else None


def _own_task(env: Any) -> bool:
    return _class_name(type(env)) == "esgrad.sims.mujoco.env:TaskEnv"


def _task_of(env: Any) -> Any:
    """The `MujocoTask` that `env` runs, or that reproduces it."""
    from esgrad.sims.mujoco.tasks import TASKS

    return TASKS[name](env) if (name := _mujoco_task(env)) else env.task


def _class_name(kind: type) -> str:
    return f"{kind.__module__}:{kind.__qualname__}"


def _items(kwargs: Mapping[str, Any]) -> set[tuple[str, str]]:
    return {(name, repr(value)) for name, value in kwargs.items()}
