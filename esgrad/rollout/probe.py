"""A few checked steps of an environment, and what they show of how it behaves."""

import re
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from esgrad.policies.actions import ActionHead
from esgrad.policies.masks import mask_offsets, mask_reader, mask_source
from esgrad.policies.observations import ObservationLayout
from esgrad.rollout import generators
from esgrad.rollout.contract import (
    OLD_API,
    ContractError,
    check_flag,
    observation_reader,
    single_number,
    unpacked,
)
from esgrad.rollout.info import InfoLog
from esgrad.rollout.layers import layers, running_normalizers
from esgrad.rollout.precision import PrecisionWatch

STEPS, SEED = 8, 999_983


@dataclass(frozen=True)
class ProbeReport:
    """What a `Probe` found out about an environment."""

    mask_source: str | None = None
    has_own_generators: bool = False
    """Whether it draws from generators that `reset(seed=)` does not seed, beside the global."""
    memory: str | None = None
    """How it showed that an episode depends on the earlier ones."""
    normalizers: tuple[str, ...] = ()
    """The names of its wrappers that keep running statistics."""
    copies_differ: bool = False
    """Whether a second copy played another episode for the same seed."""
    lost_reading: str | None = None
    """The warning about an entry of the observation that float32 cannot hold."""


def reset(env: Any, seed: int, has_own_generators: bool, **options: Any) -> tuple[Any, ...]:
    """Start an episode of an environment that may draw from any generator."""
    if has_own_generators:
        parts = layers(env)
        generators.seed_own(parts, seed)
        if hasattr(parts[-1], "_np_random"):  # As `super().reset` would, if `reset` called it.
            parts[-1].np_random = np.random.default_rng(seed)
    generators.seed_globals(seed)
    return unpacked("reset", env.reset(seed=seed, **options))


@dataclass
class Probe:
    """Runs short episodes. It raises `ContractError`, or whatever the environment raises."""

    layout: ObservationLayout
    head: ActionHead
    steps: int
    action_mask: bool
    log_info: Sequence[str]
    _mask_source: str | None = None
    _replay: np.ndarray | None = None

    def run(self, env: Any, replay: bool) -> ProbeReport:
        """With `replay`, one seed is played twice more, to see whether the episode repeats."""
        precision = PrecisionWatch(self.layout)
        with _statistics_held(env) as normalizers:
            self._episode(env, has_own_generators=False, watch=precision.add)
            has_own = replay and generators.has_own(layers(env), SEED)
            memory = self._memory(env, has_own) if replay else None
        return ProbeReport(
            self._mask_source, has_own, memory, normalizers, lost_reading=precision.warning()
        )

    def differs(self, copy: Any, report: ProbeReport) -> bool:
        """Whether a new `copy` plays another episode than `report` has replayed."""
        with _statistics_held(copy):
            return not self._repeats(copy, report.has_own_generators)

    def _memory(self, env: Any, has_own_generators: bool) -> str | None:
        self._replay, counted = self._episode(env, has_own_generators), _counters(env)
        if not self._repeats(env, has_own_generators):
            return "one seed gave two different episodes"
        for name, count in _counters(env).items():
            if counted.get(name, count) != count:
                return f"its {name} goes on from one episode to the next"
        return None

    def _repeats(self, env: Any, has_own_generators: bool) -> bool:
        assert self._replay is not None
        first, second, tolerance = self._replay, self._episode(env, has_own_generators), 1e-6
        if _has_box2d_world(env):
            # Its solver remembers, which a new environment for each episode mends.
            first, second, tolerance = first[: self.layout.size], second[: self.layout.size], 0.05
        return first.size == second.size and np.allclose(
            first, second, rtol=tolerance, atol=tolerance, equal_nan=True
        )

    def _episode(
        self, env: Any, has_own_generators: bool, watch: Callable[[Any], None] = lambda _: None
    ) -> np.ndarray:
        """The observations and rewards in a row. The actions depend on nothing but the masks."""
        read, decode = observation_reader(self.layout), self.head.decoder()
        outputs = np.random.default_rng(0).normal(0, 0.5, (self.steps, self.head.outputs))
        try:
            observation, info = reset(env, SEED, has_own_generators)
        except TypeError as error:
            if not re.search("unexpected keyword argument '(seed|options)'", str(error)):
                raise
            raise ContractError(
                f"reset must take seed= and options=, but: {error}. {OLD_API}"
            ) from None
        seen = [read("reset", observation).copy()]
        watch(observation)
        for output in outputs.astype(np.float32):
            action = decode(output + self._mask_offsets(env, observation, info))
            observation, reward, terminated, truncated, info = unpacked("step", env.step(action))
            reward = single_number("the reward", reward)
            seen += [read("step", observation).copy(), np.array([reward])]
            watch(observation)
            check_flag("terminated", terminated)
            check_flag("truncated", truncated)
            InfoLog(self.log_info).add(info)
            if terminated or truncated or not np.isfinite(np.concatenate(seen[-2:])).all():
                break
        return np.concatenate(seen)

    def _mask_offsets(self, env: Any, observation: Any, info: Any) -> np.ndarray | float:
        if self.action_mask and self.head.kind != "box":
            self._mask_source = self._mask_source or mask_source(env, observation, info)
        if self._mask_source is None:
            return 0.0
        mask = mask_reader(env, self._mask_source)(observation, info)
        return checked_offsets(self.head, self._mask_source, mask)


def checked_offsets(head: ActionHead, source: str, mask: Any) -> np.ndarray | float:
    try:
        return 0.0 if mask is None else mask_offsets(head, mask)
    except ValueError as error:
        raise ContractError(
            f"{source} cannot be obeyed: {error}. To ignore it, set action_mask=false."
        ) from None


@contextmanager
def time_limited(seconds: float | None) -> Iterator[None]:
    """Raises TimeoutError in code that takes longer. Only the main thread can be held to it."""
    if seconds is None or threading.current_thread() is not threading.main_thread():
        yield
        return

    def expire(*_: object) -> None:
        raise TimeoutError(f"no result within episode_timeout={seconds:g} s")

    before = signal.signal(signal.SIGALRM, expire)
    timer = signal.setitimer(signal.ITIMER_REAL, 3 * seconds)  # A probe has three episodes.
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, *timer)
        signal.signal(signal.SIGALRM, before)


@contextmanager
def _statistics_held(env: Any) -> Iterator[tuple[str, ...]]:
    """The memory of a normalizing wrapper is known, and would hide any other. Yields the names."""
    normalizers = running_normalizers(env)
    for wrapper in normalizers:
        wrapper.update_running_mean = False
    try:
        yield tuple(type(wrapper).__name__ for wrapper in normalizers)
    finally:
        for wrapper in normalizers:
            wrapper.update_running_mean = True


def _counters(env: Any) -> dict[str, int]:
    """The whole numbers that the user's own classes hold: a cursor, or a count of episodes."""
    return {
        f"{type(layer).__name__}.{name}": int(value)
        for layer in layers(env)
        if not type(layer).__module__.startswith("gymnasium.")
        for name, value in getattr(layer, "__dict__", {}).items()
        if isinstance(value, int | np.integer)
    }


def _has_box2d_world(env: Any) -> bool:
    held = getattr(layers(env)[-1], "__dict__", {}).values()
    return any(type(value).__name__ == "b2World" for value in held)
