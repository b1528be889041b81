"""The Gymnasium engine: any environment, one episode at a time."""

import math
from collections.abc import Callable
from contextlib import closing
from typing import Any, Self

import numpy as np

from esgrad.policies.forward import Forward
from esgrad.policies.network import Network
from esgrad.rollout.engine import EpisodeError, Episodes, Outcomes
from esgrad.rollout.task import Task


class GymnasiumEngine:
    """Steps the task's environments, with a NumPy policy.

    Unless the task reuses one, every episode gets a new environment. Some remember across `reset`
    (Box2D's worlds do), and an episode's result would then depend on the worker that ran it.
    """

    may_hang = True
    lanes = 1

    def __init__(self, task: Task, network: Network) -> None:
        self.network, self.horizon = network, task.horizon
        self._make, self._decode = task.make, task.head.decoder()
        layout, reuse = task.layout, task.reuses_env
        env = self._new_env()
        is_flat = layout.kind == "array" and len(env.observation_space.shape) == 1
        self._flatten = None if is_flat else layout.flattener()
        self._env = env if reuse else None
        if not reuse:
            env.close()

    @staticmethod
    def obstacle(task: Task, network: Network) -> None:
        return None

    @staticmethod
    def has_difficulty(task: Task) -> bool:
        return task.has_difficulty

    @classmethod
    def for_task(cls, task: Task, network: Network, on_compile: Callable[[], None] | None) -> Self:
        return cls(task, network)

    def run(self, episodes: Episodes) -> Outcomes:
        count, inputs = len(episodes.seeds), self.network.inputs
        keep = episodes.record
        outcomes = Outcomes(
            returns=np.empty(count),
            lengths=np.empty(count, np.int64),
            terminated=np.empty(count, bool),
            last_rewards=np.empty(count),
            moments=np.empty((count, 2, inputs)) if episodes.moments else None,
            observations=np.zeros((count, self.horizon + 1, inputs), np.float32) if keep else None,
            rewards=np.zeros((count, self.horizon), np.float32) if keep else None,
        )
        member = list(episodes.member)
        with np.errstate(invalid="ignore"):
            for index in range(count):
                if index == 0:
                    forward = self.network.start(episodes.params[member[0]])
                elif member[index] != member[index - 1]:
                    forward.load(self.network.layers(episodes.params[member[index]]))
                try:
                    if self._env is not None:
                        self._play(self._env, forward, episodes, index, outcomes)
                        continue
                    with closing(self._new_env()) as env:
                        self._play(env, forward, episodes, index, outcomes)
                except (Exception, SystemExit) as error:
                    raise EpisodeError(index) from error
        return outcomes

    def _new_env(self) -> Any:
        """Without the wrappers that only do what the loop below does anyway."""
        from gymnasium.wrappers import OrderEnforcing, TimeLimit

        env = self._make()
        while type(env) is OrderEnforcing or (
            type(env) is TimeLimit and env._max_episode_steps >= self.horizon
        ):
            env = env.env
        return env

    def _play(
        self, env: Any, forward: Forward, episodes: Episodes, index: int, outcomes: Outcomes
    ) -> None:
        inputs, outputs, think = forward.inputs, forward.outputs, forward.step
        flatten, decode, step = self._flatten, self._decode, env.step
        normalize = episodes.normalizer and episodes.normalizer.in_place()
        noise = None if episodes.noise is None else episodes.noise[index]
        keep = episodes.moments or episodes.record

        if episodes.stall_steps:
            step = _until_stalled(step, episodes.stall_steps, episodes.stall_gain)
        start: dict[str, Any] = {"seed": int(episodes.seeds[index])}
        if episodes.difficulty is not None:
            start["options"] = {"difficulty": float(episodes.difficulty[index])}

        forward.forget()
        observation = env.reset(**start)[0]
        seen, rewards, terminated, reward = [], [], False, 0.0
        for t in range(self.horizon):
            inputs[:] = observation if flatten is None else flatten(observation)
            if keep:
                seen.append(inputs.copy())
            if normalize:
                normalize(inputs)
            if not think():
                reward = math.nan
                break
            action = decode(outputs if noise is None else outputs + noise[t])
            observation, reward, terminated, truncated, _ = step(action)
            rewards.append(reward)
            if terminated or truncated or not math.isfinite(reward):
                break
        inputs[:] = observation if flatten is None else flatten(observation)
        sound = math.isfinite(reward) and math.isfinite(sum(inputs.tolist()))

        length = len(rewards)
        outcomes.returns[index] = math.fsum(rewards) if sound else math.nan
        outcomes.lengths[index] = length
        outcomes.terminated[index] = terminated
        outcomes.last_rewards[index] = rewards[-1] if rewards else 0.0
        if outcomes.moments is not None:
            acted_on = np.array(seen[:length], np.float64).reshape(length, inputs.size)
            outcomes.moments[index] = acted_on.sum(axis=0), np.square(acted_on).sum(axis=0)
        if outcomes.observations is not None and outcomes.rewards is not None:
            outcomes.observations[index, : length + 1] = [*seen[:length], inputs]
            outcomes.rewards[index, :length] = rewards


def _until_stalled(step: Callable[..., Any], steps: int, gain: float) -> Callable[..., Any]:
    """`step` for one episode, which also truncates it as `Episodes.stall_steps` says."""
    total, mark, idle = 0.0, 0.0, 0

    def watched(action: Any) -> tuple[Any, ...]:
        nonlocal total, mark, idle
        observation, reward, terminated, truncated, info = step(action)
        total += float(reward)
        mark, idle = (total, 0) if total > mark + gain else (mark, idle + 1)
        return observation, reward, terminated, truncated or idle >= steps, info

    return watched
