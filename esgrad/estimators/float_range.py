"""What to say when draws or gradients leave the range of a float."""

import warnings

import numpy as np

from esgrad.distributions import Distribution
from esgrad.distributions.base import Array
from esgrad.errors import InputError
from esgrad.estimators.estimate import Estimate


class ClippedDrawsWarning(RuntimeWarning):
    """Some draws were too extreme for a float, so an estimate is right only if f is flat there."""


def warn_of_clipping(dist: Distribution, points: Array, stacklevel: int) -> None:
    """Give the share of the draws that were clipped, if any were. `stacklevel` is the caller's."""
    clipped = dist.clipped(points)
    if clipped.any():
        warnings.warn(
            f"{_percent(clipped)} of the draws from {type(dist).__name__} were too extreme for a "
            "float, and were clipped. The result is biased if f still changes there, as a "
            "logarithm does.",
            ClippedDrawsWarning,
            stacklevel=stacklevel + 1,
        )


def require_finite(estimate: Estimate, dist: Distribution, points: Array) -> Estimate:
    """Return `estimate`, or say why it is NaN or infinite although f was not."""
    for key, value in estimate.grad.items():
        if not np.isfinite(value).all():
            overflowed = ~np.isfinite(points)
            cause = "a product of f and its weight is"
            if overflowed.any():
                cause = f"{_percent(overflowed)} of the draws are"
            raise InputError(
                f"the gradient of {key!r} is not finite for {dist!r}: {cause} too large for "
                "a float."
            )
    return estimate


def _percent(flags: Array) -> str:
    return f"{float(f'{100 * flags.mean():.2g}'):g}%"
