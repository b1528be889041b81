"""Episodes that the caller runs, a step at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from esgrad.algorithms.action_noise import ActionDistribution
from esgrad.algorithms.reinforce.trajectories import Trajectory
from esgrad.checks import unmasked
from esgrad.errors import InputError
from esgrad.policies.masks import mask_offsets, mask_reader, mask_source
from esgrad.policies.observations import ObservationLayout
from esgrad.policies.policy import Policy

_STEPS_PER_DRAW = 256


class BaseEpisode:
    """Adds noise to a policy's outputs, and records what comes of it."""

    def __init__(
        self, layout: ObservationLayout, noise: ActionDistribution, index: int, seed: int
    ) -> None:
        self.seed = seed
        self._noise, self._index, self._rng = noise, index, noise.rng(index)
        self._flatten, self._decode = layout.flattener(), noise.head.decoder()
        self._draws: list[tuple[np.ndarray, np.ndarray]] = []
        self._observations: list[np.ndarray] = []
        self._rewards: list[float] = []
        self._last: tuple[np.ndarray, bool] | None = None
        self._is_over = False

    @property
    def total_reward(self) -> float:
        """The sum of the rewards recorded so far."""
        return float(sum(self._rewards))

    def record(self, observation: Any, reward: float, terminated: bool = False) -> None:
        """Record what the last action led to. `terminated` is False if time merely ran out."""
        self._require_unfinished("record")
        if len(self._observations) != len(self._rewards) + 1:
            raise InputError("record() must follow an act()")
        self._rewards.append(float(unmasked(reward)))
        self._last = self._flatten(unmasked(observation)).copy(), bool(terminated)
        self._is_over = bool(terminated)

    def _require_unfinished(self, method: str) -> None:
        if self._is_over:
            raise InputError(
                f"{method}() was called on episode {self._index}, which ended at step "
                f"{len(self._rewards)}. Leave it out until the next ask()."
            )

    def _observe(self, observation: Any) -> np.ndarray:
        self._require_unfinished("act")
        if len(self._observations) != len(self._rewards):
            raise InputError("call record() with the outcome of each act() before the next")
        self._observations.append(self._flatten(unmasked(observation)).copy())
        return self._observations[-1]

    def _noisy_action(self, outputs: np.ndarray, mask: Any) -> Any:
        step = len(self._rewards) % _STEPS_PER_DRAW
        if step == 0:
            self._draws.append(self._noise.draw(self._rng, self._index, _STEPS_PER_DRAW))
        noise = self._draws[-1][0][step]
        if mask is not None:
            noise += mask_offsets(self._noise.head, mask)  # In place, so the trajectory has it.
        return self._decode(outputs + noise)

    def _play(self, env: Any, act: Callable[[Any, Any], Any], max_steps: int) -> float:
        if self._observations:
            raise InputError(
                f"play() would add a second start to episode {self._index}. To play it again, "
                "take it from a new ask()."
            )
        observation, info = env.reset(seed=self.seed)
        source = self._noise.head.kind != "box" and mask_source(env, observation, info)
        mask = mask_reader(env, source) if source else lambda *_: None
        for _ in range(max_steps):
            action = act(observation, mask(observation, info))
            observation, reward, terminated, truncated, info = env.step(action)
            self.record(observation, reward, terminated)
            if terminated or truncated:
                self._is_over = True
                break
        return self.total_reward

    def _trajectory(self) -> Trajectory:
        if self._last is None:
            raise InputError(f"episode {self._index} has not been played")
        steps = len(self._rewards)
        noise, weights = (np.concatenate(part)[:steps] for part in zip(*self._draws, strict=True))
        observations = np.array([*self._observations[:steps], self._last[0]])
        return Trajectory(observations, np.array(self._rewards), noise, weights, self._last[1])


class Episode(BaseEpisode):
    """One episode of `Reinforce.ask`, still to be run.

    Call `play(env)`, or else reset your environment with `seed`, then alternate `act` and `record`
    until it ends.
    """

    def __init__(self, policy: Policy, noise: ActionDistribution, index: int, seed: int) -> None:
        super().__init__(policy.layout, noise, index, seed)
        self._normalizer, self._forward = policy.normalizer, policy.network.start(policy.params)

    def act(self, observation: Any, mask: Any = None) -> Any:
        """The action to take, exploration included. It is one that `mask` allows."""
        x = self._observe(observation)
        return self._noisy_action(
            self._forward(self._normalizer(x) if self._normalizer else x), mask
        )

    def play(self, env: Any, *, max_steps: int = 10_000) -> float:
        """Play the episode in a Gymnasium environment, and return its total reward."""
        return self._play(env, self.act, max_steps)
