"""Readings that float32, in which policies run, cannot tell apart."""

from typing import Any

import numpy as np

from esgrad.policies.normalizer import CLIP
from esgrad.policies.observations import ObservationLayout

_FEWEST_LEVELS = 16


class PrecisionWatch:
    """Finds entries whose changes are lost beside their size, such as a time stamp's."""

    def __init__(self, layout: ObservationLayout) -> None:
        self._layout = layout
        self._ranges: dict[str, tuple[np.ndarray, np.ndarray]] = {}

    def add(self, observation: Any) -> None:
        for name, part in self._layout.arrays(observation):
            values = np.array(part, float).ravel()
            low, high = self._ranges.get(name, (values, values))
            self._ranges[name] = np.fmin(low, values), np.fmax(high, values)

    def warning(self) -> str | None:
        """It names the first such entry. Small ones are left out: a cosine is flat near 1."""
        for name, (low, high) in self._ranges.items():
            with np.errstate(invalid="ignore", over="ignore"):
                size, change = np.maximum(abs(low), abs(high)), high - low
                is_real = change > 1e-13 * size  # More than float64's own rounding.
                is_lost = change < _FEWEST_LEVELS * np.spacing(size.astype(np.float32))
            for index in np.flatnonzero((size > CLIP) & is_real & is_lost)[:1]:
                return (
                    f"{name}[{index}] is about {low[index]:.6g} and changes by {change[index]:.2g},"
                    " which is lost in float32, where policies run. Subtract the offset in the"
                    " environment, or in a wrapper."
                )
        return None
