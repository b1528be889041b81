"""A compiled task behind Stable-Baselines3's `VecEnv` interface."""

from collections.abc import Callable
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecEnv

from esgrad.errors import InputError
from esgrad.storage import State
from esgrad.vector.compiled import CompiledVectorEnv


class CompiledVecEnv(VecEnv):
    """What `esgrad.make_vec` returns for `interface="sb3"`. `envs` resets in the same step."""

    def __init__(self, envs: CompiledVectorEnv) -> None:
        self._envs, self._actions = envs, np.empty(0)
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)
        self.metadata |= {k: v for k, v in envs.metadata.items() if k == "render_fps"}

    def reset(self) -> np.ndarray:
        if any(self._options):
            raise InputError("compiled environments take no options for reset")
        observations, _ = self._envs.reset(seed=self._seeds)
        self._reset_seeds()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        observations, rewards, terminated, truncated, batched = self._envs.step(self._actions)
        done = terminated | truncated
        infos = [{"TimeLimit.truncated": cut} for cut in (truncated & ~terminated).tolist()]
        for source in (batched, batched.get("final_info", {})):
            for name in (name for name in self._envs.info_names if name in source):
                for index, value in zip(*_present(source, name), strict=True):
                    infos[index][name] = value
        for index in done.nonzero()[0].tolist():
            infos[index]["terminal_observation"] = batched["final_obs"][index]
            if "diverged" in batched and batched["diverged"][index]:
                infos[index]["diverged"] = True
        return observations, rewards.astype(np.float32), done, infos

    def get_state(self, indices: Any = None) -> State:
        return self._envs.get_state(indices)

    def set_state(self, state: State, indices: Any = None) -> np.ndarray:
        return self._envs.set_state(state, indices)

    def get_images(self) -> list[Any]:
        return list(self._envs.render())

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return self.env_method(attr_name, indices=indices)

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        self._envs.set_attr(attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any
    ) -> list[Any]:
        results = self._envs.call(method_name, *args, **kwargs)
        return [results[index] for index in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def close(self) -> None:
        self._envs.close()


def _present(infos: dict[str, Any], name: str) -> tuple[list[int], list[float]]:
    """The environments that have reported `name`, and their values."""
    mask = infos[f"_{name}"]
    return mask.nonzero()[0].tolist(), infos[name][mask].tolist()


def plain_vec_env(makers: list[Callable[[], Any]], workers: int) -> VecEnv:
    """For a task that is not compiled."""
    return SubprocVecEnv(makers) if workers > 1 else DummyVecEnv(makers)
