"""From the steps of someone else's vector environment to a `RolloutBuffer`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from esgrad.algorithms.stepwise.buffer import RolloutBuffer
from esgrad.errors import InputError, brief
from esgrad.policies.actions import ActionHead
from esgrad.policies.masks import mask_offsets
from esgrad.policies.observations import ObservationLayout
from esgrad.policies.protocol import Network
from esgrad.policies.spaces import action_head, autoreset_mode, observation_layout


@dataclass(frozen=True)
class VectorSpec:
    """What a learner needs to know of a vector environment."""

    layout: ObservationLayout
    head: ActionHead
    n_envs: int
    autoreset: str = "disabled"
    actor: Network | None = None
    critic: Network | None = None
    """A user's own networks for its observations, in place of those that the options describe."""

    @classmethod
    def of(cls, envs: Any) -> Self:
        if isinstance(envs, cls):
            return envs
        try:
            spaces = envs.single_observation_space, envs.single_action_space
            count = int(envs.num_envs)
        except AttributeError:
            raise InputError(
                "envs must be a vector environment with Gymnasium's interface, such as "
                f"esgrad.make_vec or gymnasium.make_vec gives, got {brief(envs)}"
            ) from None
        mode = autoreset_mode(envs)
        return cls(observation_layout(spaces[0]), action_head(spaces[1]), count, mode)


class Recorder:
    """Fills one buffer after another. `act` and `record` take turns."""

    def __init__(self, spec: VectorSpec) -> None:
        self._spec, self._decode = spec, spec.head.decoder()
        self.resetting = np.zeros(spec.n_envs, bool)
        """The environments whose next step only resets them."""
        self.buffer: RolloutBuffer | None = None
        self.steps, self._has_acted = 0, False

    def act(
        self, observations: Any, masks: Any, policy: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        buffer, t, head = self.buffer, self.steps, self._spec.head
        assert buffer is not None
        if self._has_acted:
            raise InputError("act() was called twice. Give record() what each step returns.")
        if t == buffer.rewards.shape[1]:
            raise InputError(f"all n_steps={t} steps have been taken: call update()")
        inputs = self._flat(observations)
        offsets = 0.0 if masks is None else self._offsets(masks)
        buffer.observations[:, t], buffer.outputs[:, t] = inputs, policy(inputs)
        buffer.noise[:, t] += offsets
        buffer.valid[:, t] = np.isfinite(inputs).all(axis=1) & ~self.resetting
        # An environment that has gone wrong must still be given an action of its space.
        outputs = np.where(np.isnan(buffer.outputs[:, t]), 0, buffer.outputs[:, t])
        actions = [*map(self._decode, outputs + buffer.noise[:, t])]
        self._has_acted = True
        return np.array(actions, head.dtype).reshape(len(inputs), *head.shape)

    def record(
        self, observations: Any, rewards: Any, terminated: Any, truncated: Any, infos: Any
    ) -> None:
        buffer, t = self.buffer, self.steps
        if buffer is None or not self._has_acted:
            raise InputError("record() takes what a step returned, so act() must come first")
        following = self._flat(observations)
        rewards = self._each("rewards", rewards, float)
        terminated = self._each("terminated", terminated, bool)
        truncated = self._each("truncated", truncated, bool)
        if self._spec.autoreset == "same_step" and truncated.any():
            following = following.copy()
            following[truncated] = self._final_observations(infos, truncated)
        sound = np.isfinite(rewards) & (terminated | np.isfinite(following).all(axis=1))
        buffer.valid[:, t] &= sound
        buffer.rewards[:, t] = np.where(sound, rewards, 0.0)
        buffer.terminated[:, t], buffer.truncated[:, t] = terminated, truncated
        cut = truncated | (t + 1 == buffer.rewards.shape[1])
        buffer.next_observations[cut, t] = following[cut]
        if self._spec.autoreset == "next_step":
            self.resetting = terminated | truncated
        self.steps, self._has_acted = t + 1, False

    def take(self, n_steps: int) -> RolloutBuffer:
        if self.buffer is None or self.steps < n_steps:
            raise InputError(f"update() needs n_steps={n_steps} steps, and has {self.steps}")
        buffer, self.buffer, self.steps = self.buffer, None, 0
        return buffer.packed()

    def _flat(self, observations: Any, count: int | None = None) -> np.ndarray:
        count = self._spec.n_envs if count is None else count
        try:
            flat = self._spec.layout.flatten_batch(observations)
            if len(flat) != count:
                raise ValueError(f"there are {len(flat)}")
        except (LookupError, TypeError, ValueError) as error:
            raise InputError(
                f"the observations must be those of {count} environments, got "
                f"{brief(observations)}: {error}"
            ) from None
        return flat

    def _each(self, name: str, values: Any, dtype: type) -> np.ndarray:
        if np.shape(values) != (self._spec.n_envs,):
            raise InputError(
                f"{name} must have the shape ({self._spec.n_envs},), got {brief(values)}"
            )
        return np.asarray(values, dtype)

    def _offsets(self, masks: Any) -> np.ndarray:
        """The mask of an episode that has ended may allow nothing, and is not read."""
        head, count = self._spec.head, self._spec.n_envs
        if len(masks) != count:
            raise InputError(f"{count} environments need as many masks, got {len(masks)}")
        offsets = np.zeros((count, head.outputs), np.float32)
        for env in np.flatnonzero(~self.resetting):
            try:
                offsets[env] = 0 if masks[env] is None else mask_offsets(head, masks[env])
            except ValueError as error:
                raise InputError(f"environment {env}: {error}") from None
        return offsets

    def _final_observations(self, infos: Any, truncated: np.ndarray) -> np.ndarray:
        if not isinstance(infos, dict) or "final_obs" not in infos:
            raise InputError(
                "with same-step autoreset, record() needs step's infos: their final_obs is where "
                "a truncated episode stopped"
            )
        finals = [infos["final_obs"][env] for env in np.flatnonzero(truncated)]
        return self._flat(finals, len(finals))
