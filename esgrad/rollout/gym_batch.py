"""A batch of Gymnasium environments. The state of each is its episode's seed and actions."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from esgrad.errors import RunError, summary
from esgrad.policies.masks import mask_reader
from esgrad.rollout import generators, probe
from esgrad.rollout.contract import observation_reader, single_number, unpacked
from esgrad.rollout.info import InfoLog
from esgrad.rollout.layers import without_plain_wrappers
from esgrad.rollout.task import Task
from esgrad.seeds import FIRST_TRAINING_SEED, training_seed
from esgrad.storage import State


class GymnasiumBatch:
    """An `EnvBatch` of separate Gymnasium environments, stepped one after another."""

    def __init__(self, task: Task, size: int, disturbs_caller: bool) -> None:
        self._task, self._report, self._disturbs_caller = task, task.check(), disturbs_caller
        self._read, self._reuses = observation_reader(task.layout), task.lifetime.reuses
        self.size = size
        self.observations = np.zeros((size, task.layout.size), np.float32)
        self.rewards = np.zeros(size)
        self.terminated, self.truncated, self.diverged = np.zeros((3, size), bool)
        self.ended = np.ones(size, bool)
        self.clocks, self.seeds, self.next_seeds = np.zeros((3, size), np.int64)
        has_masks = bool(self._report.mask_source)
        self.mask_offsets = np.zeros((size, task.head.outputs), np.float32) if has_masks else None
        self._made: list[Any] = [None] * size
        self._envs: list[Any] = [None] * size
        self._masks: list[Any] = [None] * size
        self._logs = [InfoLog(task.log_info) for _ in range(size)]
        self._actions = [np.zeros((16, *task.head.shape), task.head.dtype) for _ in range(size)]

    def reset(self, indices: np.ndarray) -> None:
        with self._guarded():
            for index in indices.tolist():
                self._current = index
                self._reset(index, int(self.next_seeds[index]))

    def step(self, actions: np.ndarray) -> None:
        self.rewards[:] = self.terminated[:] = self.truncated[:] = self.diverged[:] = 0
        with self._guarded():
            for index in np.flatnonzero(~self.ended).tolist():
                self._current = index
                self._step(index, actions[index])

    def episode_info(self, index: int) -> list[float]:
        return self._logs[index].numbers()

    def state(self) -> State:
        taken = [actions[:clock] for actions, clock in zip(self._actions, self.clocks, strict=True)]
        kept = {name: getattr(self, name).copy() for name in ("observations", "clocks", "seeds")}
        return kept | {"actions": np.concatenate(taken)}

    def restore(self, state: State, first: int) -> np.ndarray:
        """Replays each episode from its seed. If that leads elsewhere, the next one begins."""
        ends, lost = np.cumsum(state["clocks"]), np.zeros(self.size, bool)
        with self._guarded():
            for index, row in enumerate(range(first, first + self.size)):
                self._current = index
                self._reset(index, int(state["seeds"][row]))
                for action in state["actions"][ends[row] - state["clocks"][row] : ends[row]]:
                    if self.ended[index] or not self._allows(index, action):
                        lost[index] = True
                        break
                    self._step(index, action)
                same = np.array_equal(self.observations[index], state["observations"][row], True)
                lost[index] |= self.ended[index] or not same
        self.reset(np.flatnonzero(lost))
        return lost

    def close(self) -> None:
        made, self._made = self._made, [None] * self.size
        with ExitStack() as stack:
            for env in filter(lambda env: env is not None, made):
                stack.callback(env.close)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """Restores the global generators, and names the episode in any error."""
        with ExitStack() as stack:
            stack.enter_context(np.errstate(invalid="ignore", over="ignore"))
            if self._disturbs_caller:
                stack.enter_context(generators.globals_restored())
            try:
                yield
            except (Exception, SystemExit) as error:
                seed, step = self.seeds[self._current], self.clocks[self._current]
                raise RunError(
                    f"the episode with seed {seed}, after {step} steps, raised {summary(error)}"
                ) from error

    def _reset(self, index: int, seed: int) -> None:
        self.seeds[index] = seed
        self.next_seeds[index] = training_seed(seed + 1 - FIRST_TRAINING_SEED)
        self.clocks[index], self.ended[index] = 0, False
        if self._made[index] is None or not self._reuses:
            self._renew(index)
        env, self._logs[index] = self._envs[index], InfoLog(self._task.log_info)
        observation, info = self._task.reset(env, seed)
        self.observations[index] = self._read("reset", observation)
        self._read_mask(index, observation, info)

    def _renew(self, index: int) -> None:
        old, self._made[index] = self._made[index], None
        if old is not None:
            old.close()
        self._made[index] = self._task.make_seeded()
        env = self._envs[index] = without_plain_wrappers(self._made[index], self._task.horizon)
        self._masks[index] = self._report.mask_source and mask_reader(env, self._report.mask_source)

    def _step(self, index: int, action: np.ndarray) -> None:
        task, clock, reward = self._task, int(self.clocks[index]), math.nan
        if clock == len(self._actions[index]):
            self._actions[index] = np.concatenate([self._actions[index]] * 2)
        self._actions[index][clock], self.clocks[index] = action, clock + 1
        if clock or np.isfinite(self.observations[index]).all():
            # Otherwise its draws would depend on which others share the process.
            if not task.traits.is_stock:
                generators.seed_globals(int(self.seeds[index]) + (clock + 1) * 0x9E3779B1)
            given = int(action) if task.head.kind == "discrete" else np.array(action)
            result = self._envs[index].step(given)
            observation, reward, terminated, truncated, info = unpacked("step", result)
            inputs = self._read("step", observation)
            reward = reward if isinstance(reward, float) else single_number("the reward", reward)
        if not (math.isfinite(reward) and np.isfinite(inputs).all()):
            self.terminated[index] = self.diverged[index] = self.ended[index] = True
            return
        truncated = bool(truncated) or clock + 1 >= task.horizon
        self.observations[index], self.rewards[index] = inputs, reward
        self.terminated[index], self.truncated[index] = bool(terminated), truncated
        self.ended[index] = bool(terminated) or truncated
        if task.log_info:
            self._logs[index].add(info)
        if not self.ended[index]:
            self._read_mask(index, observation, info)

    def _read_mask(self, index: int, observation: Any, info: Any) -> None:
        if self.mask_offsets is not None:
            mask, source = self._masks[index](observation, info), self._report.mask_source or ""
            self.mask_offsets[index] = probe.checked_offsets(self._task.head, source, mask)

    def _allows(self, index: int, action: np.ndarray) -> bool:
        if self.mask_offsets is None:
            return True
        head, offsets = self._task.head, self.mask_offsets[index]
        entries = np.ravel(action).astype(int) - np.array(head.low, int)
        if head.kind == "multi_binary":
            return bool((offsets != np.where(entries, -np.inf, np.inf)).all())
        return not offsets[np.cumsum((0, *head.choices[:-1])) + entries].any()
