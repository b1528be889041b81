"""Intervals and tests over seeds."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

LEVEL = 0.05
_RESAMPLES = 4000


def interval(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A 95% bootstrap interval for the mean of `(n, ...)` values, or NaN if n is below 2.

    It is the expanded percentile interval (Hesterberg, 2015). The plain one is too narrow for the
    ten or so seeds that people run. Its resamples are fixed, so equal runs give equal tables.
    """
    from scipy.special import ndtr, stdtrit

    n = len(values)
    if n < 2:
        return np.full(values.shape[1:], np.nan), np.full(values.shape[1:], np.nan)
    tail = ndtr(np.sqrt(n / (n - 1)) * stdtrit(n - 1, LEVEL / 2))
    counts = np.random.default_rng(0).multinomial(n, np.full(n, 1 / n), _RESAMPLES)
    low, high = np.quantile(counts @ np.sort(values, axis=0) / n, [tail, 1 - tail], axis=0)
    return low, high


def standard_error(values: np.ndarray) -> float:
    return float(np.std(values, ddof=1) / np.sqrt(len(values)))


def welch(first: np.ndarray, second: np.ndarray) -> float:
    """The two-sided p-value of Welch's test for equal means. Each needs two values or more."""
    from scipy.special import stdtr

    gap = abs(first.mean() - second.mean())
    a, b = standard_error(first) ** 2, standard_error(second) ** 2
    if a + b == 0:
        return float(gap == 0)
    freedom = (a + b) ** 2 / (a * a / (len(first) - 1) + b * b / (len(second) - 1))
    return float(2 * stdtr(freedom, -gap / np.sqrt(a + b)))


def pairwise_p(samples: Sequence[np.ndarray]) -> np.ndarray:
    """`(k, k)`: Welch's p-values with Holm's correction, and NaN where there is no test.

    The correction is for all pairs, because the best sample is picked after seeing the data.
    """
    testable = [i for i, sample in enumerate(samples) if len(sample) > 1]
    pairs = list(combinations(testable, 2))
    table = np.full((len(samples), len(samples)), np.nan)
    for (i, j), p in zip(
        pairs, holm([welch(samples[i], samples[j]) for i, j in pairs]), strict=True
    ):
        table[i, j] = table[j, i] = p
    return table


def holm(p_values: Sequence[float]) -> list[float]:
    """The p-values, corrected so that any false alarm among them is as rare as one would be."""
    corrected, floor = list(p_values), 0.0
    for rank, index in enumerate(np.argsort(p_values, kind="stable")):
        corrected[index] = floor = max(floor, min(1.0, p_values[index] * (len(p_values) - rank)))
    return corrected
