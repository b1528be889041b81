"""Iterate averaging: the policy that a run reports is a moving average of its parameters.

Near an optimum a noisy gradient keeps the parameters wandering, and their average lies closer to
it than they do (Polyak and Juditsky, 1992). Training never sees the average.
"""

from dataclasses import dataclass

import numpy as np

_LONGEST_SHARE = 0.1
"""The average looks back over no more of a run than this, or early on it would lag far behind."""


@dataclass
class IterateAverage:
    """An exponential moving average, whose window grows to `generations`."""

    generations: int
    params: np.ndarray

    def add(self, params: np.ndarray, generation: int) -> None:
        """Take in the `(D,)` parameters after generation `generation`, which counts from 1."""
        memory = min(self.generations, 1 + _LONGEST_SHARE * (generation - 1))
        self.params = self.params + (params - self.params) / memory
