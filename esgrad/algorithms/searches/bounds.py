"""Bounds on the parameters. A search moves freely, and its points are folded into the box.

The fold is the identity except within a margin of a bound. There it bends into a parabola whose
vertex is the bound, and beyond the vertex it is mirrored (as in Hansen's `cma`). So f has no
plateau outside the box, and an optimum on a bound becomes a smooth one.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from esgrad.checks import unmasked, warn_caller
from esgrad.errors import InputError, brief

_LOWS_AND_HIGHS = "For all lows and then all highs, pass scipy.optimize.Bounds(lows, highs)."


def read_bounds(bounds: Any, size: int, x0: np.ndarray | None = None) -> np.ndarray:
    """`(size, 2)`: each parameter's low and high, from any form that SciPy's `minimize` takes.

    Those are a (low, high) for each parameter, with None for no bound, and `scipy.optimize.Bounds`.
    One (low, high) holds for all. Two pairs could also be (lows, highs), as other libraries have
    them, so there is a warning if `x0` speaks for that reading.
    """
    hint = ""
    try:
        if is_labelled := hasattr(bounds, "lb"):
            bounds = np.stack(np.broadcast_arrays(bounds.lb, bounds.ub), axis=-1)
        given = np.array(unmasked(bounds), object, ndmin=2)
        if given.shape == (2, size) and not is_labelled:
            hint = f". {_LOWS_AND_HIGHS}"
        if given.shape not in ((1, 2), (size, 2)):
            raise ValueError
        limits = _limits(given)
    except (TypeError, ValueError):
        raise InputError(
            f"bounds must be one (low, high), or one for each of {size} parameters, with None "
            f"for no bound, got {brief(bounds)}{hint}"
        ) from None
    low, high = limits.T
    for index in np.flatnonzero(~((low <= high) & (low < np.inf) & (high > -np.inf))):
        raise InputError(
            f"bounds leave no room at index {index}: ({low[index]}, {high[index]}){hint}"
        )
    if hint and x0 is not None:
        seems_transposed = _holds(_limits(given.T), x0) or (low == high).all()
        if seems_transposed and not _holds(limits, x0):
            warn_caller(
                f"bounds={given.tolist()} is read as a (low, high) for each parameter, and "
                f"x0={x0.tolist()} lies outside those{hint}"
            )
    return np.broadcast_to(limits, (size, 2)).copy()


def _limits(pairs: np.ndarray) -> np.ndarray:
    return np.where(np.equal(pairs, np.array(None)), [-np.inf, np.inf], pairs).astype(float)


def _holds(limits: np.ndarray, point: np.ndarray) -> bool:
    return bool(((limits[:, 0] <= point) & (point <= limits[:, 1])).all())


@dataclass(frozen=True)
class Box:
    """Each field is `(D,)`. The fold's vertices lie at low − margin and high + margin."""

    low: np.ndarray
    high: np.ndarray
    margin: np.ndarray

    @classmethod
    def of(cls, bounds: Any, sigma: np.ndarray) -> Self:
        """For a search that starts with these `(D,)` standard deviations."""
        low, high = read_bounds(bounds, sigma.size).T
        return cls(low, high, np.where(low < high, np.minimum(sigma, (high - low) / 20), sigma))

    def fold(self, points: np.ndarray) -> np.ndarray:
        """`(..., D)` points from anywhere, as points in the box."""
        near = np.nonzero((points < self.low + self.margin) | (points > self.high - self.margin))
        low, high, margin = self.low[near[-1]], self.high[near[-1]], self.margin[near[-1]]
        from_low, span = points[near] < low + margin, high - low + 2 * margin

        # Mirror at both vertices, until `depth` is the distance from the nearer one.
        depth = abs(points[near] - np.where(from_low, low - margin, high + margin)) % (2 * span)
        depth = np.minimum(depth, 2 * span - depth)
        from_low ^= depth > span / 2
        depth = np.minimum(depth, span - depth)

        inward = np.where(depth < 2 * margin, depth * (depth / (4 * margin)), depth - margin)
        inside = np.where(from_low, low + inward, high - inward).clip(low, high)
        folded = points.copy()
        folded[near] = _rounded_inward(inside, low, high, points.dtype)
        return folded

    def unfold(self, point: np.ndarray) -> np.ndarray:
        """Where a search stands so that its mean is `point`, or the nearest point in the box.

        It is kept a little way off the bounds: at a vertex the two points of an antithetic pair
        fold onto each other, so that they could never show the way.
        """
        point, margin = np.clip(point, self.low, self.high), self.margin
        gap = np.minimum(point - self.low, self.high - point)
        gap_in_margin = np.minimum(gap, margin)
        depth = np.maximum(2 * margin * np.sqrt(gap_in_margin / margin), margin / 2)
        outward = np.where(gap == point - self.low, -1.0, 1.0)
        return np.where(gap < margin, point + outward * (gap_in_margin + margin - depth), point)


def _rounded_inward(x: np.ndarray, low: np.ndarray, high: np.ndarray, dtype: Any) -> np.ndarray:
    """The float32 that is nearest to a bound may lie beyond it."""
    rounded = x.astype(dtype)
    inward = np.select([rounded < low, rounded > high], [np.inf, -np.inf], rounded)
    return np.nextafter(rounded, inward.astype(dtype))
