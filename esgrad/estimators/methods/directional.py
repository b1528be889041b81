"""Directional ratio gradients (Parmas and Sugiyama, Appendix E.5).

They change only the Gaussian's radius and keep the whole importance weight, so they are unbiased
for every f. The price is that they tend to glr as D grows.
"""

import math

import numpy as np

from esgrad.distributions.base import Array
from esgrad.estimators.pairs import OffsetEstimator, Shape


class DRG(OffsetEstimator):
    """Eq. 53 and 54: e = r̂·χ(D + 1), w = r̂·√2·Γ((D + 1)/2)/Γ(D/2), for a random direction r̂."""

    def draw(self, rng: np.random.Generator, shape: Shape) -> tuple[Array, Array]:
        direction, radius = _direction_and_radius(rng, shape, extra=1)
        dim = shape[-1]
        length = math.sqrt(2) * math.exp(math.lgamma((dim + 1) / 2) - math.lgamma(dim / 2))
        return direction * radius, direction * length


class DLRG(OffsetEstimator):
    """Eq. 55 and 56, best for a linear f: e = r̂·z with z = χ(D + 2), w = r̂·D/z."""

    def draw(self, rng: np.random.Generator, shape: Shape) -> tuple[Array, Array]:
        direction, radius = _direction_and_radius(rng, shape, extra=2)
        return direction * radius, direction * (shape[-1] / radius)


def _direction_and_radius(
    rng: np.random.Generator, shape: Shape, extra: int
) -> tuple[Array, Array]:
    """Unit vectors, and χ(D + extra) radii as a column."""
    z = rng.standard_normal((*shape[:-1], shape[-1] + extra))
    head = z[..., : shape[-1]]
    return head / _length(head), _length(z)


def _length(z: Array) -> Array:
    return np.sqrt(np.einsum("...i,...i->...", z, z))[..., None]
