"""Statistics over several tasks, after Agarwal et al. (2021).

A method's scores are a list with one `(runs,)` array for each task. Tasks are fixed, and only the
runs are a sample, so every resampling is stratified: it stays within each task. The resamples are
fixed, so equal runs give equal tables.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from esgrad.analysis.inference import LEVEL

Scores = Sequence[np.ndarray]

_RESAMPLES = 4000


class Interval(NamedTuple):
    """An estimate, and 95% bounds that are NaN if a task has only one run."""

    value: float
    low: float
    high: float


def interquartile_mean(scores: Scores, resamples: int = _RESAMPLES) -> Interval:
    """The mean of the middle half of all runs, in which each task weighs the same."""
    rng, pooled = np.random.default_rng(0), np.concatenate(scores)
    order = pooled.argsort()
    weights = np.hstack([_weights(rng, len(task), resamples) for task in scores]) / len(scores)
    below = np.clip(weights[:, order].cumsum(axis=1), 0.25, 0.75)
    return _interval(2 * np.diff(below, prepend=0.25) @ pooled[order], scores)


def probability_of_improvement(
    scores: Scores, baseline: Scores, resamples: int = _RESAMPLES
) -> Interval:
    """The chance that a run beats one of the baseline's on a random task. A tie counts half."""
    rng, chances = np.random.default_rng(0), []
    for own, other in zip(scores, baseline, strict=True):
        wins = (1 + np.sign(own[:, None] - other)) / 2
        rows, columns = (_weights(rng, len(task), resamples) for task in (own, other))
        chances.append((rows @ wins * columns).sum(axis=1))
    return _interval(np.mean(chances, axis=0), [*scores, *baseline])


def improvement_p(scores: Scores, baseline: Scores, resamples: int = _RESAMPLES) -> float:
    """The two-sided p-value of that chance, from shuffling the two methods' runs in each task."""
    from scipy.stats import rankdata

    rng, leads = np.random.default_rng(0), np.zeros(1 + resamples)
    for own, other in zip(scores, baseline, strict=True):
        ranks = rankdata(np.concatenate((own, other)))
        shuffled = np.vstack((ranks, rng.permuted(np.tile(ranks, (resamples, 1)), axis=1)))
        leads += (shuffled[:, : len(own)].mean(axis=1) - ranks.mean()) / len(other)
    return float(np.mean(abs(leads) >= abs(leads[0]) - 1e-12))


def _weights(rng: np.random.Generator, runs: int, resamples: int) -> np.ndarray:
    """`(1 + resamples, runs)` shares of one task's runs: as observed, and then in each resample.

    Drawing one run fewer than there are makes up for the bootstrap's too narrow spread within a
    small stratum (McCarthy and Snowden, 1985).
    """
    even, drawn = np.full(runs, 1 / runs), max(runs - 1, 1)
    return np.vstack((even, rng.multinomial(drawn, even, resamples) / drawn))


def _interval(values: np.ndarray, samples: Scores) -> Interval:
    """From a statistic's observed value and its resamples, with tails as wide as Student's."""
    from scipy.special import ndtr, stdtrit

    if min(map(len, samples)) < 2:
        return Interval(float(values[0]), np.nan, np.nan)
    tail = ndtr(stdtrit(sum(len(sample) - 1 for sample in samples), LEVEL / 2))
    low, high = np.quantile(values[1:], [tail, 1 - tail])
    return Interval(float(values[0]), float(low), float(high))
