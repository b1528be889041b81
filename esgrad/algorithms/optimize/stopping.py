"""When one run of an adaptive search is over. It is judged by its points and their values alone.

The windows of generations are those of Hansen (2009).
"""

import math
from dataclasses import dataclass
from enum import Enum

import numpy as np

_ROUNDING = 2e-15
_HOPELESS = 1e-3
"""A restart is given up when its values vary by less than this share of their gap to the best."""
_LARGEST = 1e100


class End(Enum):
    FTOL = "f varies by less than ftol"
    XTOL = "the points differ by less than xtol"
    WORSE = "it was settling on a worse optimum"
    FLAT = "f was the same at all its points"
    STAGNANT = "it had stopped improving"
    BROKEN = "its update could no longer be computed"
    DIVERGED = "the points grew without limit, so f may have no optimum"

    @property
    def converged(self) -> bool:
        return self in (End.FTOL, End.XTOL)


@dataclass(frozen=True)
class Tolerances:
    """Absolute, unless f or x starts with a spread below 1: then they are shares of that."""

    f: float
    x: float


class Monitor:
    """Watches a run. `earlier_best` is the best fitness of the runs before it.

    Attributes:
        best: the run's best fitness.
        f_unit: its first generation's spread of values, or 1 if that is less.
    """

    def __init__(
        self, size: int, popsize: int, tolerances: Tolerances, earlier_best: float
    ) -> None:
        self._tolerances, self._earlier_best = tolerances, earlier_best
        self._window = 10 + math.ceil(30 * size / popsize)
        self._bests: list[float] = []
        self._medians: list[float] = []
        self.f_unit = self._x_unit = 0.0
        self._flat_generations, self.best = 0, -np.inf

    def resolution(self) -> float:
        """The difference in f that counts as none."""
        return self._tolerances.f * self.f_unit + _ROUNDING * abs(self.best)

    def level(self) -> float:
        """The typical fitness of late, which noise does not flatter as it does `best`."""
        return float(np.median(self._medians[-self._window :] or [-np.inf]))

    def end(self, points: np.ndarray, fitness: np.ndarray) -> End | None:
        """Take in a generation, whose fitness is −∞ where f failed."""
        ordered = np.sort(fitness).tolist()
        self._bests.append(ordered[-1])
        self._medians.append(ordered[len(ordered) // 2])
        self.best = max(self.best, ordered[-1])
        finite = [value for value in ordered if value > -np.inf]
        spreads, sizes = np.ptp(points, axis=0), np.abs(points).max(axis=0)
        if not self.f_unit and finite:
            self.f_unit = min(1.0, finite[-1] - finite[0])
        self._x_unit = self._x_unit or min(1.0, float(spreads.max()))

        if not sizes.max() < _LARGEST:
            return End.DIVERGED
        if (spreads <= self._tolerances.x * self._x_unit + _ROUNDING * sizes).all():
            return End.XTOL if self.f_unit else End.FLAT
        if not self.f_unit:
            self._flat_generations += len(finite) > 1
            if self._flat_generations >= 10:
                return End.FLAT
        elif len(self._bests) >= self._window and finite:
            recent = self._bests[-self._window :]
            variation = max(recent) - min(*recent, finite[0])
            if variation <= self.resolution():
                return End.FTOL
            if variation < _HOPELESS * (self._earlier_best - self.best):
                return End.WORSE
        return End.STAGNANT if self._is_stagnant() else None

    def _is_stagnant(self) -> bool:
        """Whether neither the best nor the median values have improved over the last fifth."""
        count = len(self._bests)
        span = max(110 + self._window, count // 5)
        if count < span or count % 10:
            return False
        part = int(0.3 * span)
        return all(
            np.median(values[-part:]) <= np.median(values[-span : part - span])
            for values in (self._bests, self._medians)
        )
