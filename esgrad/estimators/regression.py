"""Linear control variates with coefficients from separate samples (Mohamed et al., 7.4)."""

import numpy as np

from esgrad.distributions.base import Array


def least_rows(controls: int) -> int:
    """The rows needed to fit this many coefficients on each half with a finite variance."""
    return 2 * (controls + 4)


def deviation(samples: Array, same_mean: Array) -> Array:
    """samples − same_mean, or 0 where that varies only by rounding: a fit would magnify it."""
    difference = samples - same_mean
    return difference * (difference.std(axis=0) > 1e-10 * np.abs(samples).max(axis=0))


def cross_fit(halves: list[Array]) -> list[Array]:
    """Subtract from each half the multiple of its controls that is best for the other half.

    Each half is (rows, ..., 1 + K): the single-sample gradient, then K controls of mean 0. Every
    coordinate has its own coefficients. Fitting them on the rows that they correct would add a
    bias; this way has none, and wastes no sample.
    """
    return [
        own[..., 0] - (own[..., 1:] * _coefficients(other)).sum(axis=-1)
        for own, other in zip(halves, halves[::-1], strict=True)
    ]


def _coefficients(half: Array) -> Array:
    """β = Cov[h, h]⁻¹·Cov[h, g] (Eq. 57 and 59), (..., K)."""
    centred = half - half.mean(axis=0)
    spread = np.sqrt((centred[..., 1:] ** 2).sum(axis=0))
    spread[spread == 0] = np.inf
    controls = centred[..., 1:] / spread
    correlation = np.einsum("n...i,n...j->...ij", controls, controls)
    target = np.einsum("n...i,n...->...i", controls, centred[..., 0])
    inverse = np.linalg.pinv(correlation, rcond=1e-10, hermitian=True)
    return np.einsum("...ij,...j->...i", inverse, target) / spread
