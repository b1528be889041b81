"""What is known of a task's reward, as it comes out of the wrappers."""

from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from esgrad.rollout.generators import globals_restored
from esgrad.rollout.layers import layers
from esgrad.sims.registry import WALKER_TERMS, reward_terms
from esgrad.sims.rewards import RewardTerms

_PASSING = (
    *("Wrapper", "ObservationWrapper", "ActionWrapper", "FromGym"),
    *("TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "Autoreset", "RecordEpisodeStatistics"),
    *("FrameStackObservation", "TimeAwareObservation"),
    *("RenderCollection", "RecordVideo", "HumanRendering"),
)
"""The library's classes whose `step` takes one step, and passes its reward on."""


@dataclass(frozen=True)
class KnownReward:
    terms: RewardTerms
    """Those that the outermost layer declares, or else those known of the environment's class."""
    wrapper: str | None
    """One that may change the environment's own reward."""
    doubt: str | None
    """Why the terms may not hold."""
    is_void: bool
    """Whether they are known not to hold."""

    @classmethod
    def of(cls, name: str, env: Any) -> "KnownReward":
        found = layers(env)
        declared = [getattr(layer, "metadata", {}).get("reward_terms") for layer in found]
        # A wrapper shows the metadata of what it wraps, unless it has its own.
        depth = next((i for i in range(len(found) - 1) if declared[i] != declared[i + 1]), -1)
        unwrapped = getattr(env, "unwrapped", env)
        own = declared[depth] or getattr(unwrapped, "metadata", {}).get("reward_terms")
        terms, doubt = (RewardTerms.of(own), None) if own else _undeclared(name, unwrapped)
        outside = [
            layer for layer in found[: depth if declared[depth] else -1] if _may_change(layer)
        ]
        rescaling = [layer for layer in outside if terms != RewardTerms() and _rescales(layer)]
        if rescaling:
            doubt = f"{type(rescaling[0]).__name__} changes the reward"
        elif outside:
            doubt = f"{type(outside[0]).__name__} may change the reward"
        wrapper = next((type(layer).__name__ for layer in found[:-1] if _may_change(layer)), None)
        return cls(terms, wrapper, doubt, bool(rescaling))


def _undeclared(name: str, env: Any) -> tuple[RewardTerms, str | None]:
    terms, kind = reward_terms(env), type(env).__name__
    if terms != RewardTerms():
        return terms, None if _is_library(_stepping_class(env)) else f"{kind} has its own step"
    if "BipedalWalker" in name:  # A copy of the walker's source is no subclass of it.
        return WALKER_TERMS, f"only its name says that {kind} is a walker"
    return terms, None


def _may_change(wrapper: Any) -> bool:
    kind = _stepping_class(wrapper)
    return not (_is_library(kind) and kind.__name__ in _PASSING)


def _rescales(wrapper: Any) -> bool:
    """Whether a wrapper that may change the reward is known to do more than add to it."""
    kind = _stepping_class(wrapper)
    if kind.__name__ != "RewardWrapper":
        return _is_library(kind)
    with suppress(Exception), globals_restored():  # It may need an episode to be under way.
        # Each on a copy, in case it counts its calls.
        added = [copy(wrapper).reward(reward) - reward for reward in (-100.0, 0.0, 1.0, 5.0)]
        return bool(np.ptp(added) > 1e-4)
    return False


def _stepping_class(layer: Any) -> type:
    return next((kind for kind in type(layer).__mro__ if "step" in vars(kind)), type(layer))


def _is_library(kind: type) -> bool:
    return kind.__module__.startswith(("gymnasium.", "esgrad.rollout."))
