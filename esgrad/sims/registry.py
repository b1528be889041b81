"""The built-in tasks, by Gymnasium id."""

import re
from importlib import import_module
from typing import Any, NamedTuple

from esgrad.sims.errors import UnsupportedError
from esgrad.sims.rewards import RewardTerms
from esgrad.sims.simulator import Simulator

SWING_UP = "CartPoleSwingUp-v0"


class _BuiltIn(NamedTuple):
    simulator: str
    """Its package here, and its name there."""
    reference: str
    """The module and the class that it reproduces."""
    kwargs: dict[str, Any]
    """The arguments that the id is registered with."""


_WALKER = "gymnasium.envs.box2d.bipedal_walker:BipedalWalker"
_BUILT_IN = {
    "CartPole-v1": _BuiltIn(
        "cartpole:SIMULATOR", "gymnasium.envs.classic_control.cartpole:CartPoleEnv", {}
    ),
    SWING_UP: _BuiltIn("swingup:SIMULATOR", "esgrad.sims.swingup.env:CartPoleSwingUp", {}),
    "BipedalWalker-v3": _BuiltIn("walker:SIMULATOR", _WALKER, {}),
    "BipedalWalkerHardcore-v3": _BuiltIn("walker:HARDCORE", _WALKER, {"hardcore": True}),
}


def builtin(gym_id: str, env: Any = None) -> Simulator | None:
    """The compiled simulator of a Gymnasium id, if there is one.

    `env` is what the id made, without the wrappers that `gymnasium.make` always adds. This raises
    `UnsupportedError` unless the simulator reproduces it: an id may have been registered again.
    """
    if name := _mujoco_task(env):
        from esgrad.sims.mujoco.simulator import simulator

        return simulator(name, env)
    entry = _BUILT_IN.get(gym_id)
    if entry is None:
        return None
    if env is not None:
        if _class_name(type(env)) != entry.reference:
            raise UnsupportedError(f"{gym_id} makes a {type(env).__name__}, not the stock task")
        if changed := [name for name, _ in _items(env.spec.kwargs) ^ _items(entry.kwargs)]:
            raise UnsupportedError(f"the simulator takes no env_kwargs.{min(changed)}")
    package, _, name = entry.simulator.partition(":")
    return getattr(import_module(f"esgrad.sims.{package}"), name)


def reward_terms(gym_id: str, env: Any) -> RewardTerms:
    """What is known of the reward of the unwrapped `env`, which may be a user's own."""
    if declared := getattr(env, "metadata", {}).get("reward_terms"):
        return RewardTerms.of(declared)
    if "BipedalWalker" in gym_id or _WALKER in map(_class_name, type(env).__mro__):
        return RewardTerms(fall_penalty=100.0, finish_return=300.0)
    if name := _mujoco_task(env):
        from esgrad.sims.mujoco.simulator import survival_bonus

        return RewardTerms(survival_bonus=survival_bonus(name, env))
    return RewardTerms()


def register() -> None:
    """Makes `CartPoleSwingUp-v0` known to Gymnasium, unless it already is."""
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


def _class_name(kind: type) -> str:
    return f"{kind.__module__}:{kind.__qualname__}"


def _items(kwargs: dict[str, Any]) -> set[tuple[str, str]]:
    return {(name, repr(value)) for name, value in kwargs.items()}
