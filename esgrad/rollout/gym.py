"""The Gymnasium engine: any environment, one episode at a time."""

import math
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, Self

import numpy as np

from esgrad.policies.masks import mask_reader
from esgrad.policies.protocol import Network
from esgrad.rollout import generators, probe
from esgrad.rollout.contract import observation_reader, single_number, unpacked
from esgrad.rollout.engine import EpisodeError, Episodes, Outcomes
from esgrad.rollout.gym_batch import GymnasiumBatch
from esgrad.rollout.info import InfoLog
from esgrad.rollout.kernel.reservoir import reservoir_slot
from esgrad.rollout.task import Task

_PLAIN_NUMBERS = frozenset((float, int, np.float64, np.float32))
_SUMMED_AT_ONCE = 64
"""Copying an observation takes a fraction of the time of adding it in float64."""


class GymnasiumEngine:
    """Steps the task's environment with a NumPy policy. It makes one only when it has to."""

    may_hang = True
    lanes = 1

    def __init__(self, task: Task, network: Network, isolated: bool = False) -> None:
        self.network, self.horizon = network, task.horizon
        self._disturbs_caller = not (task.traits.is_stock or isolated)
        self._task, self._report, self._reuses = task, task.check(), task.lifetime.reuses
        self._decode, self._read = task.head.decoder(), observation_reader(task.layout)
        self._forward = network.start(np.zeros(network.size, np.float32))
        self._recent = np.empty((_SUMMED_AT_ONCE, network.inputs), np.float32)
        # An array of this shape can be copied as it is. Anything else is checked first.
        self._plain_shape = (task.layout.size,) if task.layout.kind == "array" else None

    @staticmethod
    def obstacle(
        task: Task, network: Network, on_compile: Callable[[], None] | None = None
    ) -> None:
        return None

    @staticmethod
    def has_difficulty(task: Task) -> bool:
        return task.has_difficulty

    @classmethod
    def for_task(
        cls, task: Task, network: Network, on_compile: Callable[[], None] | None, isolated: bool
    ) -> Self:
        return cls(task, network, isolated)

    def run(self, episodes: Episodes) -> Outcomes:
        outcomes, member, env = self._blank(episodes), np.asarray(episodes.member).tolist(), None
        normalize = None if episodes.normalizer is None else episodes.normalizer.in_place()
        restored = generators.globals_restored() if self._disturbs_caller else nullcontext()
        with np.errstate(invalid="ignore", over="ignore"), restored:
            for index in range(len(episodes.seeds)):
                if index == 0 or member[index] != member[index - 1]:
                    self._forward.load(episodes.params[member[index]])
                try:
                    if env is None or not self._reuses:
                        env = self._task.open()
                    self._play(env, normalize, episodes, index, outcomes)
                    if not self._reuses:
                        self._task.discard()
                except BaseException as error:
                    self._task.close()
                    if isinstance(error, Exception | SystemExit):
                        raise EpisodeError(index) from error
                    raise
        return outcomes

    def open(self, size: int, team: object = None) -> GymnasiumBatch:
        return GymnasiumBatch(self._task, size, self._disturbs_caller)

    def _blank(self, episodes: Episodes) -> Outcomes:
        count, logged = len(episodes.seeds), len(self._task.log_info)
        info, offsets = np.empty((count, logged)) if logged else None, None
        if episodes.record and self._report.mask_source:
            offsets = np.zeros((count, self.horizon, self.network.outputs), np.float32)
        sizes = self.horizon, self.network.inputs
        return Outcomes.allocated(episodes, *sizes, info=info, mask_offsets=offsets)

    def _play(
        self,
        env: Any,
        normalize: Callable[[np.ndarray], None] | None,
        episodes: Episodes,
        index: int,
        outcomes: Outcomes,
    ) -> None:
        # Everything that the loop needs is a local name, since a step may take only microseconds.
        forward = self._forward
        inputs, outputs, run_network = forward.inputs, forward.outputs, forward.step
        read, decode, step, shape = self._read, self._decode, env.step, self._plain_shape
        ndarray, isfinite, plain_numbers = np.ndarray, math.isfinite, _PLAIN_NUMBERS
        noise = None if episodes.noise is None else episodes.noise[index]
        sample = None if outcomes.sample is None else outcomes.sample[index]
        seen = None if outcomes.observations is None else outcomes.observations[index]
        sums = None if outcomes.observation_sums is None else outcomes.observation_sums[index]
        recent = self._recent
        seed, slots = int(episodes.seeds[index]), episodes.sample
        source = self._report.mask_source or ""
        mask = mask_reader(env, source) if source else None
        if outcomes.info is not None:
            log = InfoLog(self._task.log_info)
            step = log.watching(step)
        if episodes.stall_steps:
            step = _until_stalled(step, episodes.stall_steps, episodes.stall_gain)

        forward.forget()
        start = {}
        if episodes.difficulty is not None:
            start["options"] = {"difficulty": float(episodes.difficulty[index])}
        observation, info = self._task.reset(env, seed, **start)
        is_plain = type(observation) is ndarray and observation.shape == shape
        inputs[...] = observation if is_plain else read("reset", observation)
        stays_plain = is_plain and self._task.traits.is_stock
        rewards, terminated, reward = [], False, 0.0
        for t in range(episodes.steps_within(self.horizon)):
            if seen is not None:
                seen[t] = inputs
            if sums is not None:
                recent[t % _SUMMED_AT_ONCE] = inputs
                if (t + 1) % _SUMMED_AT_ONCE == 0:
                    sums += recent.sum(axis=0, dtype=float)
            if sample is not None and (slot := reservoir_slot(seed, t, slots)) < slots:
                sample[slot] = inputs
            if normalize:
                normalize(inputs)
            if not run_network():
                reward = math.nan
                break
            chosen = outputs if noise is None else outputs + noise[t]
            if mask:
                offsets = probe.checked_offsets(self._task.head, source, mask(observation, info))
                chosen = chosen + offsets
                if outcomes.mask_offsets is not None:
                    outcomes.mask_offsets[index, t] = offsets
            result = step(decode(chosen))
            try:
                observation, reward, terminated, truncated, info = result
            except (TypeError, ValueError):
                observation, reward, terminated, truncated, info = unpacked("step", result)
            if stays_plain or (type(observation) is ndarray and observation.shape == shape):
                inputs[...] = observation
            else:
                inputs[...] = read("step", observation)
            if type(reward) not in plain_numbers:
                reward = single_number("the reward", reward)
            rewards.append(reward)
            if terminated or truncated or not isfinite(reward):
                break
        is_finite = isfinite(reward) and isfinite(sum(inputs.tolist()))

        length = len(rewards)
        outcomes.returns[index] = math.fsum(rewards) if is_finite else math.nan
        outcomes.lengths[index] = length
        outcomes.terminated[index] = bool(terminated)
        outcomes.last_rewards[index] = rewards[-1] if rewards else 0.0
        if seen is not None and outcomes.rewards is not None:
            if length > t:  # Otherwise the network refused this observation, which is there.
                seen[length] = inputs
            outcomes.rewards[index, :length] = rewards
        if sums is not None and outcomes.final_observations is not None:
            sums += recent[: length % _SUMMED_AT_ONCE].sum(axis=0, dtype=float)
            outcomes.final_observations[index] = inputs
        if outcomes.info is not None:
            outcomes.info[index] = log.numbers()


def _until_stalled(step: Callable[..., Any], steps: int, gain: float) -> Callable[..., Any]:
    """`step` for one episode, which also truncates it as `Episodes.stall_steps` says."""
    total, mark, idle = 0.0, 0.0, 0

    def watched(action: Any) -> tuple[Any, ...]:
        nonlocal total, mark, idle
        observation, reward, terminated, truncated, info = unpacked("step", step(action))
        total += single_number("the reward", reward)
        mark, idle = (total, 0) if total > mark + gain else (mark, idle + 1)
        return observation, reward, terminated, truncated or idle >= steps, info

    return watched
