"""Gymnasium's spaces, described as the plain data that a policy keeps."""

from typing import Any

import numpy as np

from esgrad.errors import InputError
from esgrad.policies.actions import ActionHead
from esgrad.policies.observations import ObservationLayout

_FOR_OBSERVATIONS = {
    "OneOf": "Add wrappers=FlattenObservation.",
    "Text": "Add wrappers=FlattenObservation.",
}
_FOR_ACTIONS = dict.fromkeys(("Dict", "Tuple"), "Add wrappers=FlattenAction, after any others.")


def observation_layout(space: Any) -> ObservationLayout:
    from gymnasium import spaces

    if isinstance(space, spaces.Box | spaces.MultiBinary):
        return ObservationLayout("array", _size("observation", space), shape=_shape(space))
    if isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
        starts, choices = _ranges(space)
        return ObservationLayout("one_hot", sum(choices), starts, choices, shape=_shape(space))
    if isinstance(space, spaces.Dict | spaces.Tuple):
        named = dict(space.spaces if isinstance(space, spaces.Dict) else enumerate(space.spaces))
        if not named or any(type(key) not in (str, int) for key in named):
            raise InputError(
                f"the observation space {type(space).__name__} must have at least one part, "
                f"and keys that are strings or ints, got {list(named)}"
            )
        parts = tuple(observation_layout(part) for part in named.values())
        size = sum(part.size for part in parts)
        return ObservationLayout("nested", size, keys=tuple(named), parts=parts)
    raise InputError(
        f"the observation space {_name(space)} is not supported. Supported: Box, Discrete, "
        "MultiDiscrete, MultiBinary, and any Dict or Tuple of them."
        + _remedy(space, _FOR_OBSERVATIONS)
    )


def input_bounds(space: Any) -> np.ndarray:
    """The low and the high of the flattened observations, `(2, inputs)` float32."""
    from gymnasium.spaces import flatten_space

    flat: Any = flatten_space(space)
    with np.errstate(over="ignore"):
        return np.array([flat.low, flat.high]).astype(np.float32)


def input_space(layout: ObservationLayout, bounds: np.ndarray) -> Any:
    """The observations as a user's module is given them: each part is a float32 Box."""
    from gymnasium import spaces

    if layout.kind != "nested":
        low, high = (bound.reshape(layout.input_shape) for bound in bounds)
        return spaces.Box(low, high, layout.input_shape)
    cuts = np.cumsum([part.size for part in layout.parts])[:-1]
    parts = [*map(input_space, layout.parts, np.hsplit(bounds, cuts))]
    named: Any = [*zip(layout.keys, parts, strict=True)]
    return spaces.Tuple(parts) if layout.is_tuple else spaces.Dict(named)


def action_head(space: Any) -> ActionHead:
    from gymnasium import spaces

    if isinstance(space, spaces.Box):
        _size("action", space)
        low, high = (tuple(map(float, bound.ravel())) for bound in (space.low, space.high))
        return ActionHead("box", space.shape, low, high, str(space.dtype))
    if isinstance(space, spaces.MultiBinary):
        size = _size("action", space)
        return ActionHead("multi_binary", space.shape, (0,) * size, (1,) * size, str(space.dtype))
    if isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
        starts, choices = _ranges(space)
        lasts = tuple(start + count - 1 for start, count in zip(starts, choices, strict=True))
        if isinstance(space, spaces.Discrete):
            return ActionHead("discrete", (), starts, lasts, str(space.dtype))
        return ActionHead("multi_discrete", space.shape, starts, lasts, str(space.dtype))
    raise InputError(
        f"the action space {_name(space)} is not supported. "
        "Supported: Box, Discrete, MultiDiscrete, MultiBinary." + _remedy(space, _FOR_ACTIONS)
    )


def _name(space: Any) -> str:
    """With its package unless that is Gymnasium: the old `gym` has a Box too."""
    package, name = type(space).__module__.partition(".")[0], type(space).__name__
    return name if package == "gymnasium" else f"{package}.{name}"


def _remedy(space: Any, remedies: dict[str, str]) -> str:
    if any(kind.__module__.startswith("gym.") for kind in type(space).__mro__):
        return " It is a space of the old gym: add wrappers=FromGym, before any others."
    return f" {remedies[_name(space)]}" if _name(space) in remedies else ""


def _shape(space: Any) -> tuple[int, ...]:
    return tuple(map(int, space.shape))


def _size(role: str, space: Any) -> int:
    if 0 in space.shape:
        raise InputError(f"the {role} space {_name(space)} is empty: its shape is {space.shape}")
    return int(np.prod(space.shape))


def _ranges(space: Any) -> tuple[tuple[int, ...], tuple[int, ...]]:
    counts = space.nvec if hasattr(space, "nvec") else space.n
    return tuple(np.ravel(space.start).tolist()), tuple(np.ravel(counts).tolist())


def autoreset_mode(envs: Any) -> str:
    """A vector environment's: `next_step`, `same_step` or `disabled`."""
    if getattr(getattr(envs, "unwrapped", envs), "is_async", False):
        raise InputError("each step must advance all environments: leave out EnvPool's batch_size")
    mode = (getattr(envs, "metadata", None) or {}).get("autoreset_mode", "next_step")
    return str(getattr(mode, "name", mode)).lower().replace("_", "").replace("step", "_step")
