"""Episodes as REINFORCE learns from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from esgrad.algorithms.reinforce.action_noise import ActionNoise
from esgrad.errors import InputError
from esgrad.policies.policy import Policy

_STEPS_PER_DRAW = 256


@dataclass(frozen=True)
class Trajectory:
    observations: np.ndarray
    """`(steps + 1, inputs)`, raw: the last is where the episode ended."""
    rewards: np.ndarray
    """`(steps,)`."""
    noise: np.ndarray
    """`(steps, outputs)`, as added to the outputs."""
    weights: np.ndarray
    """`(steps, outputs)`."""
    terminated: bool

    @property
    def sound(self) -> bool:
        return bool(np.isfinite(self.rewards).all() and np.isfinite(self.observations).all())


class Batch:
    """E trajectories of at most T steps, padded to a grid, and their n live steps in a row."""

    def __init__(self, trajectories: Sequence[Trajectory], policy: Policy, group: int) -> None:
        self.group = group
        """How many adjacent episodes share their noise: 2 for mirrored pairs, else 1."""
        self.lengths = np.array([len(t.rewards) for t in trajectories])
        self.terminated = np.array([t.terminated for t in trajectories])
        self.live = np.arange(self.lengths.max()) < self.lengths[:, None]
        """`(E, T)`."""
        self.rewards = self.grid(np.concatenate([t.rewards for t in trajectories]))
        self.raw_inputs = np.concatenate([t.observations[:-1] for t in trajectories])
        normalize = policy.normalizer or (lambda x: x)
        self.inputs = normalize(self.raw_inputs)
        self.last_inputs = normalize(np.array([t.observations[-1] for t in trajectories]))
        self.noise = np.concatenate([t.noise for t in trajectories])
        self.weights = np.concatenate([t.weights for t in trajectories])

    def grid(self, per_step: np.ndarray) -> np.ndarray:
        """`(n,)` as `(E, T)`, zero where an episode is over."""
        padded = np.zeros(self.live.shape)
        padded[self.live] = per_step
        return padded


def discounted_sums(terms: np.ndarray, discount: float) -> np.ndarray:
    """Along the last axis: out[t] = terms[t] + discount · out[t + 1], in log T passes."""
    sums, shift = np.array(terms, float), 1
    while shift < sums.shape[-1]:
        sums[..., :-shift] += discount**shift * sums[..., shift:]
        shift *= 2
    return sums


class Episode:
    """One episode that `Reinforce.ask` wants played. Either `play(env)`, or drive it yourself:

    reset your environment with `seed`, then alternate `act` and `record` until it ends.
    """

    def __init__(self, policy: Policy, noise: ActionNoise, index: int, seed: int) -> None:
        self.seed = seed
        self._policy, self._noise, self._index = policy, noise, index
        self._flatten, self._decode = policy.layout.flattener(), policy.head.decoder()
        self._forward, self._rng = policy.network.start(policy.params), noise.rng(index)
        self._draws: list[tuple[np.ndarray, np.ndarray]] = []
        self._observations: list[np.ndarray] = []
        self._rewards: list[float] = []
        self._last: tuple[np.ndarray, bool] | None = None

    @property
    def total_reward(self) -> float:
        return float(sum(self._rewards))

    def act(self, observation: Any) -> Any:
        """The action to take, exploration included."""
        step = len(self._rewards)
        if len(self._observations) != step:
            raise InputError("call record() with the outcome of each act() before the next")
        if step % _STEPS_PER_DRAW == 0:
            self._draws.append(self._noise.draw(self._rng, self._index, _STEPS_PER_DRAW))
        x = self._flatten(observation).copy()
        self._observations.append(x)
        normalizer = self._policy.normalizer
        outputs = self._forward(normalizer(x) if normalizer else x)
        return self._decode(outputs + self._draws[-1][0][step % _STEPS_PER_DRAW])

    def record(self, observation: Any, reward: float, terminated: bool = False) -> None:
        """What the last action led to. `terminated` is False when only time ran out."""
        if len(self._observations) != len(self._rewards) + 1:
            raise InputError("record() must follow an act()")
        self._rewards.append(float(reward))
        self._last = self._flatten(observation).copy(), bool(terminated)

    def play(self, env: Any, *, max_steps: int = 10_000) -> float:
        """Play the episode in a Gymnasium environment, and return its total reward."""
        observation, _ = env.reset(seed=self.seed)
        for _ in range(max_steps):
            observation, reward, terminated, truncated, _ = env.step(self.act(observation))
            self.record(observation, reward, terminated)
            if terminated or truncated:
                break
        return self.total_reward

    def _trajectory(self) -> Trajectory:
        if self._last is None:
            raise InputError(f"episode {self._index} has not been played")
        steps = len(self._rewards)
        noise, weights = (np.concatenate(part)[:steps] for part in zip(*self._draws, strict=True))
        observations = np.array([*self._observations[:steps], self._last[0]])
        return Trajectory(observations, np.array(self._rewards), noise, weights, self._last[1])
