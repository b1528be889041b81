"""Environments that were written for the old `gym` package."""

import inspect
from typing import Any

import gymnasium
from gymnasium import spaces

from esgrad.rollout.layers import without_plain_wrappers


class FromGym(gymnasium.Wrapper):
    """Gives Gymnasium's `reset` and `step` to an environment that has the old ones, or either.

    The old `reset` takes no seed and returns the observation alone. The old `step` returns
    (observation, reward, done, info).
    """

    def __init__(self, env: Any) -> None:
        # Wrapper's constructor insists on a gymnasium.Env, and the plain wrappers on five values.
        super().__init__(gymnasium.Env())
        self.env = without_plain_wrappers(env)
        self.observation_space = _converted(env.observation_space)
        self.action_space = _converted(env.action_space)
        self.metadata = getattr(env, "metadata", {})
        self._spec = getattr(env, "spec", None)
        self._takes_seed = _takes_seed(self.env)

    @property
    def spec(self) -> Any:  # type: ignore[override]
        return self._spec

    @property
    def unwrapped(self) -> Any:
        return getattr(self.env, "unwrapped", self.env)

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        env: Any = self.env
        if not self._takes_seed and seed is not None and callable(getattr(env, "seed", None)):
            env.seed(seed)
        given = {"seed": seed} if self._takes_seed else {}
        result = env.reset(**given | ({"options": options} if options else {}))
        has_info = isinstance(result, tuple) and len(result) == 2 and isinstance(result[1], dict)
        return result if has_info else (result, {})

    def step(self, action: Any) -> Any:
        result: Any = self.env.step(action)
        if not isinstance(result, tuple | list) or len(result) != 4:
            return result
        observation, reward, done, info = result
        truncated = bool(done) and bool(info and info.get("TimeLimit.truncated"))
        return observation, reward, bool(done) and not truncated, truncated, info or {}

    def close(self) -> None:
        if hasattr(self.env, "close"):
            self.env.close()


def _takes_seed(env: Any) -> bool:
    """Whether `reset` does. A wrapper's `reset(**kwargs)` leaves that to what it wraps."""
    parameters = inspect.signature(env.reset).parameters
    if "seed" in parameters:
        return True
    if not any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
        return False
    return _takes_seed(env.env) if hasattr(getattr(env, "env", None), "reset") else True


def _converted(space: Any) -> Any:
    """Gymnasium's space for the old one of the same name. Any other is left to be refused."""
    if isinstance(space, spaces.Space):
        return space
    match type(space).__name__:
        case "Box":
            return spaces.Box(space.low, space.high, dtype=space.dtype)
        case "Discrete":
            return spaces.Discrete(space.n, start=getattr(space, "start", 0))
        case "MultiDiscrete":
            return spaces.MultiDiscrete(space.nvec)
        case "MultiBinary":
            return spaces.MultiBinary(space.n)
        case "Tuple":
            return spaces.Tuple(map(_converted, space.spaces))
        case "Dict":
            return spaces.Dict([(key, _converted(part)) for key, part in space.spaces.items()])
    return space
