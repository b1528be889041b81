"""The built-in tasks, by Gymnasium id."""

from importlib import import_module

from esgrad.sims.simulator import Simulator

SWING_UP = "CartPoleSwingUp-v0"

_PACKAGES = {"CartPole-v1": "cartpole", SWING_UP: "swingup", "BipedalWalker-v3": "walker"}


def builtin(gym_id: str) -> Simulator | None:
    """The compiled twin of a Gymnasium environment, if there is one."""
    package = _PACKAGES.get(gym_id)
    return None if package is None else import_module(f"esgrad.sims.{package}").SIMULATOR


def register() -> None:
    """Makes `CartPoleSwingUp-v0` known to Gymnasium, unless it already is."""
    import gymnasium

    from esgrad.sims.swingup import SIMULATOR

    if SWING_UP not in gymnasium.registry:
        entry_point = "esgrad.sims.swingup.env:CartPoleSwingUp"
        gymnasium.register(SWING_UP, entry_point, max_episode_steps=SIMULATOR.horizon)
