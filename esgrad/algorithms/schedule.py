"""How sigma and the learning rate shrink."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from esgrad.checks import number


@dataclass(frozen=True)
class Decay:
    """Multiply by `rate` each generation, down to `floor`.

    It does not depend on the length of the run, so an extended run equals a longer one.
    """

    rate: float
    floor: float

    @classmethod
    def of(cls, name: str, rate: float, floor: float) -> Self:
        return cls(
            number(f"{name}_decay", rate, above=0, most=1), number(f"{name}_min", floor, least=0)
        )

    def __call__(self, value: Any, before: Any = None) -> Any:
        """The next value. One that stood below the floor (`before` learning) is not raised."""
        before = value if before is None else before
        if isinstance(value, np.ndarray):
            return np.maximum(value * self.rate, np.minimum(before, self.floor))
        return max(value * self.rate, min(before, self.floor))
