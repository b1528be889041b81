"""Environments whose action is a Dict or a Tuple."""

from collections.abc import Callable, Iterator
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from esgrad.policies.actions import ActionHead
from esgrad.policies.spaces import action_head


class FlattenAction(gymnasium.ActionWrapper):
    """Offers the parts of an action side by side, as one MultiDiscrete if all are discrete.

    Otherwise they are one Box, in which a discrete part has an entry in [-1, 1] for each choice,
    and takes the largest. `gymnasium.spaces.unflatten` would take the first that is not zero.
    """

    def __init__(self, env: gymnasium.Env) -> None:
        super().__init__(env)
        heads = [action_head(leaf) for leaf in _leaves(env.action_space)]
        is_discrete = all(head.kind != "box" for head in heads)
        lows, highs, self._decoders = zip(
            *(_part(head, is_discrete) for head in heads), strict=True
        )
        self._cuts = np.cumsum([len(low) for low in lows])[:-1]
        low, high = np.concatenate(lows), np.concatenate(highs)
        if is_discrete:
            self.action_space = spaces.MultiDiscrete(high - low + 1, start=low)
        else:
            self.action_space = spaces.Box(low, high, dtype=np.float64)

    def action(self, action: Any) -> Any:
        parts = zip(self._decoders, np.split(np.asarray(action), self._cuts), strict=True)
        return _nested(self.env.action_space, (decode(part) for decode, part in parts))


def _part(head: ActionHead, is_discrete: bool) -> tuple[Any, Any, Callable[[np.ndarray], Any]]:
    """The bounds of one part's entries, and the function from those entries to its action."""
    if head.kind != "box" and not is_discrete:
        return -np.ones(head.outputs), np.ones(head.outputs), head.decoder()
    is_whole = np.dtype(head.dtype).kind != "f"

    def as_it_is(entries: np.ndarray) -> Any:
        return (np.rint(entries) if is_whole else entries).astype(head.dtype).reshape(head.shape)

    return head.low, head.high, (lambda x: int(x[0])) if head.kind == "discrete" else as_it_is


def _leaves(space: Any) -> list[Any]:
    if not isinstance(space, spaces.Dict | spaces.Tuple):
        return [space]
    parts = space.values() if isinstance(space, spaces.Dict) else space
    return [leaf for part in parts for leaf in _leaves(part)]


def _nested(space: Any, leaves: Iterator[Any]) -> Any:
    if isinstance(space, spaces.Dict):
        return {key: _nested(part, leaves) for key, part in space.items()}
    if isinstance(space, spaces.Tuple):
        return tuple(_nested(part, leaves) for part in space)
    return next(leaves)
