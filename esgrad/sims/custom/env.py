"""A `CompiledEnv`'s functions as a Gymnasium environment."""

from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.wrappers import HumanRendering

from esgrad.errors import InputError, unknown
from esgrad.policies.actions import ActionHead

Functions = tuple[Callable[..., Any], ...]


class FunctionEnv(gymnasium.Env):
    def __init__(
        self,
        functions: Functions,
        draw: Callable[..., np.ndarray] | None,
        head: ActionHead,
        observations: int,
        render_mode: str | None = None,
    ) -> None:
        self._reset, self._step, self._observe = functions
        self._draw, self._head, self.render_mode = draw, head, render_mode
        self.metadata = {"render_modes": ["rgb_array"] if draw else [], "render_fps": 30}
        self.observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (observations,))
        if head.kind == "discrete":
            self.action_space = gymnasium.spaces.Discrete(head.outputs)
        else:
            self.action_space = gymnasium.spaces.Box(*np.array([head.low, head.high], np.float32))
        self.state: tuple[float, ...] = ()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        return self._move_to(self._reset(self.np_random)), {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        if self._head.kind == "discrete":
            action = int(action)
        else:
            entries = zip(action, self._head.low, self._head.high, strict=True)
            action = tuple(min(max(float(x), low), high) for x, low, high in entries)
        state, reward, terminated = self._step(self.state, action, self.np_random)
        return self._move_to(state), float(reward), bool(terminated), False, {}

    def _move_to(self, state: tuple[float, ...]) -> np.ndarray:
        self.state = tuple(map(float, state))
        return np.array(self._observe(self.state), np.float32)

    def render(self) -> Any:
        return self._draw(self.state) if self._draw and self.render_mode else None


def make(
    name: str,
    functions: Functions,
    draw: Callable[..., np.ndarray] | None,
    head: ActionHead,
    observations: int,
    horizon: int,
    render_mode: str | None,
) -> gymnasium.Env:
    """With a time limit, and with the spec from which Gymnasium's tools read it."""
    if render_mode not in (None, "rgb_array", "human"):
        raise unknown("render_mode", render_mode, ("rgb_array", "human"))
    if render_mode and draw is None:
        raise InputError(f"render_mode={render_mode!r} needs a CompiledEnv that was given render=.")

    def create(**options: Any) -> gymnasium.Env:
        return FunctionEnv(functions, draw, head, observations, **options)

    spec = EnvSpec(name, create, max_episode_steps=horizon, disable_env_checker=True)
    env = gymnasium.make(spec, render_mode=render_mode and "rgb_array")
    return HumanRendering(env) if render_mode == "human" else env
