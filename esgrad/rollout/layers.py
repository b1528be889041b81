"""The wrappers that an environment has."""

from typing import Any


def layers(env: Any) -> list[Any]:
    """The wrappers from the outside in, and then the environment itself."""
    from gymnasium import Wrapper

    found = [env]
    while isinstance(found[-1], Wrapper):
        found.append(found[-1].env)
    return found


def without_plain_wrappers(env: Any, horizon: int = 0) -> Any:
    """Without the outer wrappers that `gymnasium.make` adds, unless one cuts `horizon` short."""
    from gymnasium.wrappers import OrderEnforcing, PassiveEnvChecker, TimeLimit

    while type(env) in (OrderEnforcing, PassiveEnvChecker) or (
        type(env) is TimeLimit and env._max_episode_steps >= horizon
    ):
        env = env.env
    return env


def time_limit(env: Any) -> int | None:
    """The limit of the environment's spec, or of a `TimeLimit` that was wrapped round by hand."""
    stated = getattr(getattr(env, "spec", None), "max_episode_steps", None)
    return min(filter(None, [stated, shortest_time_limit(env)]), default=None)


def shortest_time_limit(env: Any) -> int | None:
    from gymnasium.wrappers import TimeLimit

    limits = [layer._max_episode_steps for layer in layers(env) if isinstance(layer, TimeLimit)]
    return min(limits, default=None)


def running_normalizers(env: Any) -> list[Any]:
    """The wrappers that keep running statistics, which no policy file holds."""
    from gymnasium.wrappers import NormalizeObservation, NormalizeReward

    kinds = NormalizeObservation, NormalizeReward
    return [each for each in layers(env) if isinstance(each, kinds) and each.update_running_mean]
