"""How a network's outputs become an action."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal

import numpy as np

SQUASHES = ("tanh", "clip")
UNBOUNDED = 1e30
"""A bound this large counts as none, which some environments write as the largest float32."""


@dataclass(frozen=True)
class ActionHead:
    """An action space as plain data, so that a policy opens without Gymnasium.

    - `box`: tanh of each output, stretched over [low, high]. With `squash="clip"`, the output is
      clipped to ±1 in place of the tanh. An entry that lacks a bound is not squashed or stretched,
      only clipped to the bound that it has.
    - `discrete`: low + argmax of the outputs.
    - `multi_discrete`: the same for each entry, on its own run of outputs.
    - `multi_binary`: whether each output is positive.

    `low` and `high` are flat, one item for each entry of the action, and both inclusive.
    """

    kind: Literal["box", "discrete", "multi_discrete", "multi_binary"]
    shape: tuple[int, ...]
    low: tuple[float, ...]
    high: tuple[float, ...]
    dtype: str = "float32"
    squash: str = "tanh"

    @property
    def choices(self) -> tuple[int, ...]:
        """How many values each entry of a discrete action can take."""
        return tuple(int(high - low) + 1 for low, high in zip(self.low, self.high, strict=True))

    @property
    def outputs(self) -> int:
        """How many outputs the network needs."""
        return len(self.low) if self.kind in ("box", "multi_binary") else sum(self.choices)

    @cached_property
    def bounded(self) -> np.ndarray:
        """Which entries of a Box have both bounds."""
        return (np.abs(self.low) < UNBOUNDED) & (np.abs(self.high) < UNBOUNDED)

    def decoder(self) -> Callable[[np.ndarray], Any]:
        """The function from `(outputs,)` to an action, specialised because it runs every step."""
        shape, dtype = self.shape, np.dtype(self.dtype)
        if self.kind == "box":
            return self._box_decoder(shape)
        if self.kind == "discrete":
            first = int(self.low[0])
            return lambda out: first + int(out.argmax())
        if self.kind == "multi_binary":
            return lambda out: (out > 0).astype(dtype).reshape(shape)
        cuts, low = np.cumsum(self.choices)[:-1], np.array(self.low)
        return lambda out: (
            (low + [run.argmax() for run in np.split(out, cuts)]).astype(dtype).reshape(shape)
        )

    def batch_decoder(self) -> Callable[[np.ndarray], np.ndarray]:
        """The same from `(n, outputs)` to `(n, *shape)`."""
        shape, dtype = (-1, *self.shape), np.dtype(self.dtype)
        if self.kind == "box":
            return self._box_decoder(shape)
        if self.kind == "multi_binary":
            return lambda out: (out > 0).astype(dtype).reshape(shape)
        runs, low = [*pairwise(np.cumsum((0, *self.choices)))], np.array(self.low)
        return lambda out: (
            (low + np.stack([out[:, start:end].argmax(axis=1) for start, end in runs], axis=1))
            .astype(dtype)
            .reshape(shape)
        )

    def _box_decoder(self, shape: tuple[int, ...]) -> Callable[[np.ndarray], np.ndarray]:
        dtype, is_flat = np.dtype(self.dtype), len(self.shape) == 1
        low, high = np.array(self.low), np.array(self.high)
        squash: Any = np.tanh if self.squash == "tanh" else _clip_to_one
        if is_flat and dtype == np.float32 and (low == -1).all() and (high == 1).all():
            return squash
        bounded = self.bounded
        start, end = np.where(bounded, low, 0.0), np.where(bounded, high, 0.0)
        middle, reach, free = (start + end) / 2, (end - start) / 2, ~bounded
        any_free, whole = bool(free.any()), dtype.kind != "f"
        # In float64 a saturated action can round past its bound. Narrower types round it back.
        clipped = any_free or dtype == np.float64

        def decode(out: np.ndarray) -> np.ndarray:
            action = middle + reach * squash(out)
            if any_free:
                np.copyto(action, out, where=free)
            if clipped:
                action = np.minimum(np.maximum(action, low), high)
            return (np.rint(action) if whole else action).astype(dtype).reshape(shape)

        return decode


def _clip_to_one(outputs: np.ndarray) -> np.ndarray:
    return np.minimum(np.maximum(outputs, -1), 1)
