"""How sigma and the learning rate shrink, and how a population grows."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from esgrad.algorithms.needs import Need
from esgrad.algorithms.options import Option, Options
from esgrad.errors import InputError

_ABOVE_FLOOR = Need("sigma above sigma_min", lambda o: o.lr_sigma or np.max(o.sigma) > o.sigma_min)
_CHANGING = Need(
    "sigma_decay below 1 or lr_sigma above 0", lambda o: o.sigma_decay < 1 or o.lr_sigma
)


class SigmaOptions(Options):
    sigma_decay = Option.number(
        1.0, "multiplies sigma each generation", above=0, most=1, needs=[_ABOVE_FLOOR]
    )
    sigma_min = Option.number(0.0, "sigma's floor", least=0, needs=[_CHANGING])
    lr_sigma = Option.number(
        0.0, "above 0, learn a sigma for each coordinate at this rate", least=0
    )


@dataclass(frozen=True)
class Decay:
    """Multiply by `rate` each generation, down to `floor`.

    It does not depend on the length of the run, so an extended run equals a longer one.
    """

    rate: float
    floor: float

    def __call__(self, value: Any, before: Any = None) -> Any:
        """The next value. One that stood below the floor (`before` learning) is not raised."""
        before = value if before is None else before
        if isinstance(value, np.ndarray):
            return np.maximum(value * self.rate, np.minimum(before, self.floor))
        return max(value * self.rate, min(before, self.floor))


@dataclass(frozen=True)
class Growth:
    """A number of pairs that is multiplied by `rate` each generation, from `first` up to `most`."""

    first: int
    rate: float
    most: int

    @classmethod
    def of(cls, popsize: int, rate: float, most: int | None) -> Self:
        if rate > 1 and most is None:
            raise InputError(f"popsize_growth={rate:g} needs popsize_max, where the growth ends")
        most = popsize if most is None else most
        # As with a floor, a population that starts beyond its limit stays as it is.
        return cls(popsize // 2, rate, max(popsize, most) // 2)

    def popsize(self, generation: int) -> int:
        return 2 * math.floor(grown(self.first, self.rate, self.most, generation) + 0.5 + 1e-9)


def grown(first: float, rate: float, most: float, generation: int) -> float:
    """`first` times `rate` to the power of `generation`, up to `most`. It cannot overflow."""
    growth = generation * math.log(rate)
    return first * math.exp(growth) if growth < math.log(most / first) else most
