"""NumPy's `Generator` for traced code.

Traced code has no branches, so it makes the same draws whenever it runs. This lists them, and the
kernel fills a row with each, from the real generator, before it calls the function.
"""

from typing import Any

import numpy as np

from esgrad.sims.tracing.arrays import Traced, TraceError
from esgrad.sims.tracing.memory import Memory

UNIFORM, NORMAL, EXPONENTIAL = 0, -1, -2
"""The kinds of draw. A positive kind is a whole number from 0 to below it."""

_METHODS = "random, uniform, normal, standard_normal, exponential and integers"


class TracedGenerator:
    def __init__(self, memory: Memory) -> None:
        self._memory = memory
        self.draws: list[tuple[int, int]] = []
        """The row and the kind of each."""

    def move_to(self, memory: Memory) -> list[tuple[int, int]]:
        """Gives the draws so far, and starts a new list, with its rows in `memory`."""
        draws, self.draws, self._memory = self.draws, [], memory
        return draws

    def random(self, size: Any = None) -> Traced:
        return self._draw(UNIFORM, size)

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        low, high = Traced(low), Traced(high)
        return low + (high - low) * self._draw(UNIFORM, size, low, high)

    def standard_normal(self, size: Any = None) -> Traced:
        return self._draw(NORMAL, size)

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return self._draw(NORMAL, size, loc, scale) * scale + loc

    def exponential(self, scale: Any = 1.0, size: Any = None) -> Any:
        return self._draw(EXPONENTIAL, size, scale) * scale

    def integers(self, low: Any, high: Any = None, size: Any = None) -> Any:
        low, high = (0, low) if high is None else (low, high)
        are_whole = all(isinstance(x, int | np.integer) for x in (low, high))
        if not (are_whole and -(2**24) <= low < high <= 2**24):
            raise TraceError("rng.integers needs plain whole numbers low < high, within ±2²⁴")
        return self._draw(int(high - low), size) + low

    def __getattr__(self, name: str) -> Any:
        raise TraceError(f"rng.{name} cannot be traced. Write it with {_METHODS}")

    def _draw(self, kind: int, size: Any, *arguments: Any) -> Traced:
        shape = np.broadcast_shapes(*(Traced(x).shape for x in arguments)) if size is None else size
        rows = self._memory.rows(int(np.prod(shape)))
        self.draws += [(rows.start + row, kind) for row in range(rows.count)]
        return Traced(rows.read().reshape(shape))
