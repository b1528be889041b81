"""`c="auto"`: TRRG's c from the measured share of noise.

A pair's difference has mean square v(c)·S + N, where S comes from the offsets and N is noise, and
in many dimensions the gradient's variance is proportional to (v(c)·S + N)/t(c). Evaluating a pair
twice measures N. The repeat is taken from the population, so it costs no further evaluations.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from esgrad.algorithms.searches.pair_returns import PairReturns
from esgrad.errors import InputError
from esgrad.estimators import Estimator, make_estimator
from esgrad.estimators.methods.truncated_ratio import accuracy, offset_variance

_PAIRS_PER_REPEAT = 64
_DECAY = 0.98
"""Each repeat has one degree of freedom. Averaging about 50 puts N within 20% or so."""


@cache
def _table() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    c = np.concatenate(([0.0], np.geomspace(0.02, 8.0, 60)))
    return c, offset_variance(c), accuracy(c)


def best_c(signal: float, noise: float) -> float:
    """The c that minimises (v(c)·signal + noise)/t(c)."""
    c, v, t = _table()
    return float(c[np.argmin((v * signal + noise) / t)])


@dataclass
class AutoC:
    """Moving sums of the three quantities in the module's formula, and the c that they give."""

    c: float = 0.5
    noise: float = 0.0
    square: float = 0.0
    spread: float = 0.0

    @staticmethod
    def repeats_in(generation: int, pairs: int) -> bool:
        """Whether this generation spends a pair on a repeat. The first ones all do."""
        return generation < 8 or generation % math.ceil(_PAIRS_PER_REPEAT / pairs) == 0

    @property
    def noise_share(self) -> float:
        return min(1.0, self.noise / self.square) if self.square else 0.0

    def update(self, returns: PairReturns) -> None:
        """Take in a generation. It tells something only if its extra pair repeated pair 0."""
        if not (len(returns.extra) and returns.used[0]):
            return
        plus, minus = returns.pairs[returns.used].T
        differences = plus - minus
        first, again = differences[0], returns.extra[0, 0] - returns.extra[0, 1]
        square = float(np.mean(differences * differences))
        if not 0 < square < math.inf:
            return
        # Relative to this generation, since the scale of the returns drifts as training goes on.
        self.noise = _DECAY * self.noise + (first - again) ** 2 / (2 * square)
        self.square = _DECAY * self.square + 1.0
        self.spread = _DECAY * self.spread + float(offset_variance(self.c))
        signal = (1 - self.noise_share) / (self.spread / self.square)
        self.c = best_c(signal, self.noise_share)


def wants_auto_c(estimator: str | Estimator, options: dict[str, Any]) -> bool:
    if str(options.get("c")).lower() != "auto":
        return False
    if not isinstance(estimator, str) or make_estimator(estimator).name != "trrg":
        raise InputError(f"c=auto needs estimator=trrg, got {estimator!r}")
    return True
