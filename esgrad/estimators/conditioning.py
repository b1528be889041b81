"""Conditioning on known structure (Mohamed et al., Section 7.3).

Let f = Σₖ fₖ. A term that does not depend on coordinate j adds only noise to that coordinate's
gradient, since its expectation given the other coordinates is 0. So each coordinate is weighted by
the sum of its own terms alone.
"""

from numpy.typing import ArrayLike

from esgrad.checks import real, require
from esgrad.distributions import Distribution
from esgrad.distributions.base import Array
from esgrad.errors import InputError


def dependence_mask(depends: ArrayLike, dist: Distribution) -> Array:
    """The argument `depends` as a (K, D) array of 0 and 1, checked."""
    if not dist.independent:
        raise InputError(
            f"depends needs independent coordinates, which {type(dist).__name__} does not have."
        )
    mask = real("depends", depends)
    if mask.ndim != 2 or mask.shape[1] != dist.dim:
        raise InputError(
            f"depends must have shape (K, {dist.dim}), a row for each of f's K terms and a column "
            f"for each coordinate, got {mask.shape}."
        )
    return require("depends", mask, (mask == 0) | (mask == 1), "True or False")
