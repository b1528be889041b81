"""Gymnasium's spaces, described as the plain data that a policy keeps."""

from typing import Any

import numpy as np

from esgrad.errors import InputError
from esgrad.policies.actions import ActionHead
from esgrad.policies.observations import ObservationLayout


def observation_layout(space: Any) -> ObservationLayout:
    from gymnasium import spaces

    if isinstance(space, spaces.Box | spaces.MultiBinary):
        return ObservationLayout("array", int(np.prod(space.shape)))
    if isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
        starts, choices = _ranges(space)
        return ObservationLayout("one_hot", sum(choices), starts, choices)
    if isinstance(space, spaces.Dict | spaces.Tuple):
        named = dict(space.spaces if isinstance(space, spaces.Dict) else enumerate(space.spaces))
        parts = tuple(observation_layout(part) for part in named.values())
        size = sum(part.size for part in parts)
        return ObservationLayout("nested", size, keys=tuple(named), parts=parts)
    raise InputError(
        f"the observation space {type(space).__name__} is not supported. Supported: Box, Discrete, "
        "MultiDiscrete, MultiBinary, and any Dict or Tuple of them."
    )


def action_head(space: Any) -> ActionHead:
    from gymnasium import spaces

    if isinstance(space, spaces.Box):
        low, high = (tuple(map(float, bound.ravel())) for bound in (space.low, space.high))
        return ActionHead("box", space.shape, low, high, str(space.dtype))
    if isinstance(space, spaces.MultiBinary):
        size = int(np.prod(space.shape))
        return ActionHead("multi_binary", space.shape, (0,) * size, (1,) * size, str(space.dtype))
    if isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
        starts, choices = _ranges(space)
        lasts = tuple(start + count - 1 for start, count in zip(starts, choices, strict=True))
        if isinstance(space, spaces.Discrete):
            return ActionHead("discrete", (), starts, lasts, str(space.dtype))
        return ActionHead("multi_discrete", space.shape, starts, lasts, str(space.dtype))
    raise InputError(
        f"the action space {type(space).__name__} is not supported. "
        "Supported: Box, Discrete, MultiDiscrete, MultiBinary."
    )


def _ranges(space: Any) -> tuple[tuple[int, ...], tuple[int, ...]]:
    counts = space.nvec if hasattr(space, "nvec") else space.n
    return tuple(np.ravel(space.start).tolist()), tuple(np.ravel(counts).tolist())
