"""Action masks: where an environment keeps one, and how a policy obeys it.

A mask has one flag for each choice, true where the choice is allowed. The entries of a
MultiDiscrete action lie one after another, and a MultiBinary entry has two flags: for 0 and for 1.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from esgrad.errors import brief
from esgrad.policies.actions import ActionHead

METHOD, INFO, OBSERVATION = "action_masks()", 'info["action_mask"]', 'observation["action_mask"]'
_KEY = "action_mask"

MaskReader = Callable[[Any, Any], Any]
"""From the latest observation and info to the mask, or to None if there is none at this step."""


def mask_source(env: Any, observation: Any, info: Any) -> str | None:
    """Which of the three usual places holds the mask, if any does."""
    if _method(env) is not None:
        return METHOD
    for source, holder in ((INFO, info), (OBSERVATION, observation)):
        if _entry(holder) is not None:
            return source
    return None


def mask_reader(env: Any, source: str) -> MaskReader:
    if source == METHOD:
        method = _method(env)
        return lambda observation, info: method()
    return lambda observation, info: _entry(info if source == INFO else observation)


def mask_offsets(head: ActionHead, mask: Any) -> np.ndarray:
    """What to add to the outputs so that no masked action is taken: `(outputs,)` of 0 and ±inf.

    Raises ValueError, with the rule that the mask breaks.
    """
    if head.kind == "box":
        raise ValueError("a mask needs discrete actions, and these are continuous")
    choices = head.choices
    try:
        is_split = isinstance(mask, tuple | list) and np.ndim(mask[0]) > 0
        flags = np.concatenate(mask, axis=None) if is_split else np.asarray(mask).ravel()
    except (IndexError, ValueError):
        flags = np.empty(0)
    if flags.size != sum(choices) or not _are_flags(flags):
        raise ValueError(
            f"a mask must be {sum(choices)} flags, true or 1 for each choice that is allowed, "
            f"got {brief(mask)}"
        )
    allowed = flags.astype(bool)
    if len(choices) == 1:
        can_act = allowed.any()
    else:
        can_act = np.logical_or.reduceat(allowed, np.cumsum((0, *choices[:-1]))).all()
    if not can_act:
        raise ValueError(f"a mask must allow some action until the episode ends, got {brief(mask)}")
    offsets = np.where(allowed, np.float32(0), np.float32(-np.inf))
    return offsets[1::2] - offsets[::2] if head.kind == "multi_binary" else offsets


def _are_flags(values: np.ndarray) -> bool:
    kind = values.dtype.kind
    return kind == "b" or (kind in "iuf" and bool((values == values.astype(bool)).all()))


def _entry(holder: Any) -> Any:
    return holder.get(_KEY) if isinstance(holder, Mapping) else None


def _method(env: Any) -> Any:
    """Gymnasium's wrappers do not pass attributes on, so the method is looked for inside them."""
    while env is not None and not callable(getattr(env, "action_masks", None)):
        env = getattr(env, "env", None) if getattr(env, "unwrapped", env) is not env else None
    return None if env is None else env.action_masks
