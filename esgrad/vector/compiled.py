"""A compiled task behind Gymnasium's `VectorEnv` interface."""

import warnings
from contextlib import closing
from numbers import Integral
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from esgrad import checks
from esgrad.errors import InputError, brief
from esgrad.native.threads import ThreadTeam
from esgrad.rollout.compiled_batch import CompiledBatch
from esgrad.rollout.task import Task
from esgrad.storage import State

_MOST_SEED = 2**63 - 1
_SHARED = ("spec", "metadata", "render_mode", "observation_space", "action_space", "dt")


class CompiledVectorEnv(VectorEnv):
    """What `esgrad.make_vec` returns for a compiled task. The arrays that it returns are copies.

    `infos` has a MuJoCo task's own entries, `final_obs` and `final_info` in same-step mode, and
    `diverged` after a step that met a NaN or infinity. Such an episode terminates with no reward,
    on its last finite observation.
    """

    def __init__(
        self, task: Task, num_envs: int, mode: AutoresetMode, workers: int, render_mode: str | None
    ) -> None:
        assert task.simulator is not None
        self._task, self._reference_env = task, None
        self._team = ThreadTeam(min(workers, -(-num_envs // task.simulator.lanes)))
        self._batch = CompiledBatch(task.simulator, num_envs, task.horizon, self._team)
        self._batch.next_seeds[:] = np.random.default_rng().integers(_MOST_SEED, size=num_envs)
        self._batch.clocks[:] = -1  # Until its first reset.
        self._is_ready = self._has_warned = False
        self.num_envs, self.autoreset_mode, self.render_mode = num_envs, mode, render_mode
        self.single_observation_space = task.observation_space
        self.single_action_space = task.action_space
        self.observation_space = batch_space(task.observation_space, num_envs)
        self.action_space = batch_space(task.action_space, num_envs)
        with closing(task.make()) as env:
            self.metadata, self.spec = {**env.metadata, "autoreset_mode": mode}, env.spec
        self.max_episode_steps = task.horizon
        self.info_names = task.simulator.info
        self._info_keys = [prefix + name for prefix in ("", "_") for name in self.info_names]
        self._dtype = task.observation_space.dtype
        self._action_shape = (num_envs, *task.head.shape)
        self._choices = task.head.choices[0] if task.head.kind == "discrete" else None

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start new episodes, and return the observations of all environments and no infos.

        Args:
            seed: Environment i gets `seed + i`, or `seed[i]` of a list. Without a seed, each
                derives one from that of its last episode.
            options: `{"reset_mask": mask}` resets only the environments where `mask` is true.
        """
        self._check_open()
        chosen, seeds = self._chosen_by(options or {}), self._seeds(seed)
        if isinstance(seed, Integral):
            super().reset(seed=int(seed))
        if seeds is not None:
            seeded = chosen[seeds[chosen] >= 0]
            self._batch.next_seeds[seeded] = seeds[seeded]
        self._batch.reset(chosen)
        return self._observations(), {}

    def step(
        self, actions: Any
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        batch, mode = self._batch, self.autoreset_mode
        infos: dict[str, Any] = {}
        if not self._is_ready:
            self._check_ready()
        actions = self._checked(actions)
        ended = batch.ended.nonzero()[0]
        if ended.size and mode is AutoresetMode.SAME_STEP:  # A state from another mode.
            batch.reset(ended)
        elif ended.size and mode is AutoresetMode.DISABLED:
            raise InputError(
                f"the episodes of environments {brief(ended.tolist())} have ended. Reset them "
                "before the next step: reset(options={'reset_mask': terminated | truncated})."
            )
        stepped = ~batch.ended
        batch.step(actions)
        if mode is AutoresetMode.SAME_STEP and (ended := batch.ended.nonzero()[0]).size:
            infos, stepped = self._final_infos(ended), ~batch.ended
        infos |= self._task_infos(stepped)
        if ended.size:
            batch.reset(ended)
        if np.count_nonzero(batch.diverged):
            infos |= self._divergence_infos()
        flags = batch.terminated.copy(), batch.truncated.copy()
        return self._observations(), batch.rewards.copy(), *flags, infos

    def get_state(self, indices: Any = None) -> State:
        """A snapshot for `set_state`, as a dict of arrays and strings. It includes the seeds.

        Args:
            indices: Which environments: anything that picks rows of an array. By default, all.
        """
        self._check_open()
        chosen = self._picked(indices)
        self._check_started(chosen)
        return self._batch.get_state(chosen)

    def set_state(self, state: State, indices: Any = None) -> np.ndarray:
        """Restore a snapshot, and return the observations of all environments.

        Args:
            state: From `get_state`. That of a single environment is copied to each of `indices`,
                so that a planner can branch.
            indices: Which environments to set. By default, all.
        """
        self._check_open()
        self._batch.set_state(state, self._picked(indices))
        return self._observations()

    def render(self) -> tuple[Any, ...]:  # type: ignore[override]
        """A frame for each environment, drawn by the reference environment in its pose."""
        self._check_ready()
        if self.render_mode is None:
            raise InputError("render needs a mode: make_vec(..., render_mode='rgb_array')")
        batch, env, frames = self._batch, self._reference(), []
        assert batch.simulator.pose is not None
        for seed, cells in zip(batch.seeds, batch.physics(np.arange(batch.size)), strict=True):
            env.reset(seed=int(seed))
            batch.simulator.pose(env.unwrapped, cells)
            frames.append(env.render())
        return tuple(frames)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """For each environment, a setting that they all share, such as `spec` or `dt`."""
        self._check_open()
        if name not in _SHARED:
            raise AttributeError(
                f"compiled environments have no {name!r}. They have {', '.join(_SHARED)}, and "
                "get_state gives what changes."
            )
        if name == "render_mode":
            return (self.render_mode,) * self.num_envs
        return (self._reference().get_wrapper_attr(name),) * self.num_envs

    def set_attr(self, name: str, values: Any) -> None:
        raise InputError(
            f"{name} cannot be set on compiled environments. Give make_vec the task's arguments, "
            "or use set_state."
        )

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        return self.render() if name == "render" else self.get_attr(name)

    def close_extras(self, **kwargs: Any) -> None:
        self._is_ready = False
        self._team.close()
        if self._reference_env is not None:
            self._reference_env.close()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_reference_env": None}

    def _reference(self) -> Any:
        if self._reference_env is None:
            self._reference_env = self._task.make(render_mode=self.render_mode)
        return self._reference_env

    def _observations(self) -> np.ndarray:
        return self._batch.observations.astype(self._dtype)

    def _task_infos(self, chosen: np.ndarray) -> dict[str, Any]:
        """What the last step of these environments reported, in Gymnasium's layout."""
        if not (self.info_names and (chosen := chosen & ~self._batch.diverged).any()):
            return {}
        values = np.array(self._batch.step_info(), float, order="C")
        values[:, (~chosen).nonzero()[0]] = 0.0  # Far quicker than `where`, since they are few.
        masks = np.repeat(chosen[None], len(values), axis=0)
        return dict(zip(self._info_keys, (*values, *masks), strict=True))

    def _final_infos(self, ended: np.ndarray) -> dict[str, Any]:
        final, mask = np.full(self.num_envs, None), self._batch.ended
        observations = self._batch.observations[ended].astype(self._dtype)
        for index, observation in zip(ended.tolist(), observations, strict=True):
            final[index] = observation
        return {
            "final_obs": final,
            "_final_obs": mask.copy(),
            "final_info": self._task_infos(mask),
            "_final_info": mask.copy(),
        }

    def _divergence_infos(self) -> dict[str, Any]:
        diverged = self._batch.diverged
        if not self._has_warned:
            self._has_warned = True
            warnings.warn(
                f"environment {diverged.argmax()} of {self._task.name} met a NaN or infinity, in "
                "its action or its physics, which ends the episode. infos['diverged'] marks these.",
                RuntimeWarning,
                stacklevel=3,
            )
        return {"diverged": diverged.copy(), "_diverged": diverged.copy()}

    def _checked(self, actions: Any) -> np.ndarray:
        try:
            array = np.asarray(actions)
        except (TypeError, ValueError, RuntimeError) as error:
            raise InputError(f"actions must be an array of numbers: {error}") from None
        if array.shape != self._action_shape or array.dtype.kind not in "fiub":
            raise InputError(
                f"actions must be numbers of the shape {self._action_shape}, got {array.dtype} of "
                f"the shape {array.shape}"
            )
        if self._choices is not None:
            is_whole = array.dtype.kind != "f" or (array == np.floor(array)).all()
            if not (is_whole and array.min() >= 0 and array.max() < self._choices):
                valid = np.isin(array, range(self._choices))
                checks.require("each action", array, valid, f"from 0 to {self._choices - 1}")
        return array

    def _chosen_by(self, options: dict[str, Any]) -> np.ndarray:
        for name in options.keys() - {"reset_mask"}:
            raise InputError(f"compiled environments take no option {name!r}, only 'reset_mask'")
        if "reset_mask" not in options:
            return np.arange(self.num_envs)
        mask = np.asarray(options["reset_mask"])
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise InputError(
                f"reset_mask must be {self.num_envs} booleans, got {mask.dtype} of the shape "
                f"{mask.shape}"
            )
        return mask.nonzero()[0]

    def _seeds(self, seed: Any) -> np.ndarray | None:
        """One for each environment, and −1 where there is none."""
        if seed is None:
            return None
        if np.ndim(seed) == 0:
            first = checks.whole("seed", seed, most=_MOST_SEED - self.num_envs)
            return first + np.arange(self.num_envs)
        if len(seed) != self.num_envs:
            raise InputError(f"seed must be one number or {self.num_envs}, got {len(seed)}")
        return np.array(
            [-1 if s is None else checks.whole("seed", s, most=_MOST_SEED) for s in seed]
        )

    def _picked(self, indices: Any) -> np.ndarray:
        everyone = np.arange(self.num_envs)
        try:
            return everyone if indices is None else everyone[indices].reshape(-1)
        except IndexError as error:
            raise InputError(
                f"indices={brief(indices)} does not pick from {self.num_envs} environments: {error}"
            ) from None

    def _check_open(self) -> None:
        if self.closed:
            raise InputError("these environments have been closed")

    def _check_started(self, chosen: np.ndarray) -> None:
        if (waiting := chosen[self._batch.clocks[chosen] < 0]).size:
            raise InputError(
                f"call reset first: environments {brief(waiting.tolist())} have had none"
            )

    def _check_ready(self) -> None:
        self._check_open()
        self._check_started(np.arange(self.num_envs))
        self._is_ready = True
