"""Fitness shaping: from returns to the utilities that weigh the gradient.

Every shaping keeps the order of the returns, and gives equal returns equal utilities.
"""

from collections.abc import Callable

import numpy as np


def unshaped(returns: np.ndarray) -> np.ndarray:
    """The only shaping that leaves the gradient unbiased."""
    return returns


def standardized(returns: np.ndarray) -> np.ndarray:
    """Centred and divided by the standard deviation (Mania, Guy and Recht, 2018)."""
    low, high = returns.min(), returns.max()
    if low == high:
        return np.zeros_like(returns)
    # Scaled first, so that the squares of huge or tiny returns stay representable.
    centred = returns / max(-low, high)
    centred -= centred.mean()
    return centred / (np.sqrt(np.mean(centred * centred)) or 1.0)


def centred_ranks(returns: np.ndarray) -> np.ndarray:
    """Ranks spread over [−½, ½], with ties averaged (Salimans et al., 2017)."""
    order = _ascending(returns.ravel())
    ordered, ranks = returns.take(order), np.empty(returns.size)
    if (ordered[1:] > ordered[:-1]).all():
        ranks[order] = np.arange(1, 2 * ranks.size, 2)
    else:
        edges = np.flatnonzero(np.concatenate(([True], ordered[1:] != ordered[:-1], [True])))
        ranks[order] = (edges[:-1] + edges[1:]).repeat(edges[1:] - edges[:-1])
    return (ranks.reshape(returns.shape) - ranks.size) / (2 * max(ranks.size - 1, 1))


def _ascending(values: np.ndarray) -> np.ndarray:
    """`values.argsort()`, which for a cluster's population is most of rank 0's own work."""
    if values.size < 2**12:
        return values.argsort()
    # NumPy sorts 16-bit keys in linear time. Two passes order the values' 32-bit places in their
    # range, and a merge sort then has next to nothing left to do.
    low, high = values.min() / 2, values.max() / 2
    with np.errstate(all="ignore"):
        places = ((values / 2 - low) * ((2**32 - 2**8) / (high - low))).astype(np.uint32)
    order = places.astype(np.uint16).argsort(kind="stable")
    order = order.take((places >> 16).astype(np.uint16).take(order).argsort(kind="stable"))
    return order.take(values.take(order).argsort(kind="stable"))


SHAPINGS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "none": unshaped,
    "std": standardized,
    "rank": centred_ranks,
}


def by_rank(returns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Give `weights[0]` to the best return, and so on. Equal returns share their ranks' weights."""
    _, tie, tied = np.unique(-returns, return_inverse=True, return_counts=True)
    return (np.add.reduceat(weights, tied.cumsum() - tied) / tied)[tie]


def log_weights(size: int) -> np.ndarray:
    """max(0, ln(n/2 + 1) − ln rank), for the ranks 1 to n."""
    return np.maximum(0.0, np.log(size / 2 + 1) - np.log(np.arange(1, size + 1)))


def nes_utilities(returns: np.ndarray) -> np.ndarray:
    """`log_weights` by rank, scaled to a sum of 1 and then centred (Wierstra et al., 2014)."""
    weights = log_weights(returns.size)
    return by_rank(returns, weights) / weights.sum() - 1 / returns.size
