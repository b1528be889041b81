"""Someone else's vector environment, as a task's environment."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

import numpy as np

from esgrad.policies.masks import METHOD, mask_source
from esgrad.policies.observations import ObservationLayout
from esgrad.policies.spaces import autoreset_mode
from esgrad.rollout.lifetime import Lifetime
from esgrad.rollout.probe import SEED, ProbeReport

_LONGEST_LIMIT = 10**8
"""EnvPool writes "no limit" as the largest integer."""
_SECONDS_TO_CLOSE = 3


def is_vector(env: Any) -> bool:
    is_instance = not isinstance(env, type)
    return is_instance and hasattr(env, "num_envs") and hasattr(env, "single_action_space")


class VectorEnvs:
    """Shows a `Task` the spaces and the time limit of one environment, and steps them all.

    `observe` and `step` take turns. An object that is not `owned` is left open for its owner.
    """

    def __init__(self, envs: Any, owned: bool, obeys_masks: bool) -> None:
        self._envs, self._owned, self.num_envs = envs, owned, int(envs.num_envs)
        self.observation_space = envs.single_observation_space
        self.action_space = envs.single_action_space
        self.metadata = dict(getattr(envs, "metadata", None) or {})
        self.autoreset = autoreset_mode(envs)
        self.spec = SimpleNamespace(max_episode_steps=_time_limit(envs))
        self._obeys_masks = obeys_masks
        self._has_mask_method = obeys_masks and _all_have(envs, "action_masks")
        self.resets = 0
        """Counts resets, so that training can tell that an evaluation has ended its episodes."""

    def reset(self, seed: int) -> None:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*seed=.* is ignored")  # `probe` finds that out.
            self._observations, self._infos = self._envs.reset(seed=seed)
        self._ended = np.zeros(self.num_envs, bool)
        self.resets += 1

    def observe(self) -> tuple[Any, list[Any] | None]:
        """The observations to act on, and any masks: None for an environment that has none now."""
        masks = self._read_masks()
        if masks and self.autoreset == "next_step":  # An episode's last mask may allow nothing.
            masks = [None if over else mask for mask, over in zip(masks, self._ended, strict=True)]
        if self.autoreset == "disabled" and self._ended.any():
            options = {"reset_mask": self._ended.copy()}
            self._observations, self._infos = self._envs.reset(options=options)
            if masks is not None:
                new = self._read_masks() or [None] * self.num_envs
                masks = [new[i] if ended else masks[i] for i, ended in enumerate(self._ended)]
        return self._observations, masks

    def step(self, actions: np.ndarray) -> tuple[Any, ...]:
        result = self._envs.step(actions)
        self._observations, _, terminated, truncated, self._infos = result
        self._ended = np.logical_or(terminated, truncated)
        return result

    def probe(self, layout: ObservationLayout) -> ProbeReport:
        starts = []
        for _ in range(2):
            self.reset(SEED)
            starts.append(layout.flatten_batch(self._observations))
        source = mask_source(self._envs, self._observations, self._infos)
        source = METHOD if self._has_mask_method else source
        repeats = np.array_equal(starts[0], starts[1])
        memory = None if repeats else "one seed gave two different starts"
        normalizes = _all_have(self._envs, "update_running_mean") or any(
            hasattr(layer, "update_running_mean") for layer in _layers(self._envs)
        )
        normalizers = ("a wrapper",) if normalizes else ()
        return ProbeReport(source if self._read_masks() else None, False, memory, normalizers)

    def close(self) -> None:
        from gymnasium.vector import AsyncVectorEnv

        if not self._owned:
            return
        if not isinstance(getattr(self._envs, "unwrapped", None), AsyncVectorEnv):
            self._envs.close()
            return
        # Ctrl-C also ends its subprocesses, and may leave a step's replies half read.
        with warnings.catch_warnings(action="ignore"):
            for how in ({"timeout": _SECONDS_TO_CLOSE}, {"terminate": True}):
                with suppress(Exception, KeyboardInterrupt):  # They pass theirs on.
                    self._envs.close(**how)

    def _read_masks(self) -> list[Any] | None:
        from gymnasium.spaces import Box

        if not self._obeys_masks or isinstance(self.action_space, Box):
            return None
        if callable(getattr(self._envs, "action_masks", None)):
            return list(self._envs.action_masks())
        if self._has_mask_method:
            return list(self._envs.unwrapped.call("action_masks"))
        for holder in (self._infos, self._observations):
            if isinstance(holder, Mapping) and "action_mask" in holder:
                given = holder.get("_action_mask", np.ones(self.num_envs, bool))
                return [holder["action_mask"][i] if ok else None for i, ok in enumerate(given)]
        return None


def vector_lifetime(report: ProbeReport) -> Lifetime:
    note = "The vector environment is stepped from this process, whatever the workers or ranks."
    if report.memory:
        note += (
            " It does not obey reset(seed=), so seed= does not decide its episodes, and each score "
            "is on other ones."
        )
    warning = (
        "a wrapper of the vector environment keeps running statistics, which are not saved and "
        "which scores do not share. Remove it: the learner normalises observations and returns."
    )
    return Lifetime(True, note, (warning,) if report.normalizers else ())


def _layers(envs: Any) -> Iterator[Any]:
    while envs is not None:
        yield envs
        envs = vars(envs).get("env")


def _all_have(envs: Any, name: str) -> bool:
    """Whether every sub-environment has `name`. Getting one that it lacks ends its subprocess."""
    from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv

    inner = getattr(envs, "unwrapped", envs)
    is_gymnasiums = isinstance(inner, SyncVectorEnv | AsyncVectorEnv)
    return is_gymnasiums and all(inner.call("has_wrapper_attr", name))


def _time_limit(envs: Any) -> int | None:
    inner = getattr(envs, "unwrapped", envs)
    if _all_have(envs, "_max_episode_steps"):
        return int(max(inner.get_attr("_max_episode_steps")))
    spec = getattr(envs, "spec", None)
    for holder in (inner, getattr(spec, "config", None), spec):
        if isinstance(limit := getattr(holder, "max_episode_steps", None), int):
            return limit if 0 < limit <= _LONGEST_LIMIT else None
    return None
