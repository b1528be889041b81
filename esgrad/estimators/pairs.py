"""Estimators that work on pairs of unit offsets, as evolution strategies need."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike

from esgrad.checks import precision
from esgrad.distributions import Distribution, LocationScale, MultivariateNormal, Normal
from esgrad.distributions.base import Array, Shape
from esgrad.errors import InputError
from esgrad.estimators.base import Estimator, Proposal
from esgrad.estimators.cost import Evaluation
from esgrad.estimators.terms import Key, Terms


@dataclass(frozen=True)
class Pairs:
    """Pairs of unit offsets with their weights, each (pairs, D). Fields may share memory.

    With f₁ = f(μ + σ·first) and f₂ = f(μ + σ·second), the gradients are means over pairs of

        loc:                 loc_weights·(f₁ − f₂)/(2σ)
        scale, "sum":        scale_weights·((f₁ + f₂)/2 − baseline)/σ
        scale, "difference": scale_weights·(f₁ − f₂)/(2σ)

    `second` is None when it is −first, and `scale_weights` unless they were asked for.
    """

    first: Array
    second: Array | None
    loc_weights: Array
    scale_weights: Array | None = None
    scale_contrast: Literal["sum", "difference"] = "sum"

    def astype(self, dtype: DTypeLike) -> "Pairs":
        """The same in another precision. Arrays that already have it are not copied."""
        first = np.asarray(self.first, dtype)

        def cast(array: Array | None) -> Any:
            if array is None:
                return None
            return first if array is self.first else np.asarray(array, dtype)

        others = ("second", "loc_weights", "scale_weights")
        return replace(self, first=first, **{name: cast(getattr(self, name)) for name in others})


class PairEstimator(Estimator):
    """An estimator that `ES` can use.

    Attributes:
        family: the base distribution p that it is made for.
        learns_scale: `pairs` accepts scale=True.
        centre_baseline: the baseline for the scale is f(μ), and not a mean over other pairs.
    """

    broadcasts = True
    family: type[LocationScale] = Normal
    learns_scale = False
    centre_baseline = False

    def pairs(self, rng: np.random.Generator, shape: Shape, *, scale: bool = False) -> Pairs:
        """Independent, identically distributed pairs for shape (pairs, D), or (pairs, B, D)."""
        raise NotImplementedError(f"{type(self).__name__} must define pairs()")

    def pairs_in(
        self, dtype: DTypeLike, rng: np.random.Generator, shape: Shape, *, scale: bool = False
    ) -> Pairs:
        """`pairs` in float64 or float32. A subclass gets this from its `pairs` or its `draw`.

        Some estimators have a faster sampler for float32. Their draws in the two precisions follow
        the same distribution, but are unrelated.
        """
        dtype = precision("dtype", dtype)
        if dtype == np.float32 and (fast := self._fast_pairs(rng, shape, scale)):
            return fast
        return self.pairs(rng, shape, scale=scale).astype(dtype)

    def base(self, rng: np.random.Generator, shape: Shape) -> Array:
        """Unit draws from p, which the offsets need not follow."""
        return (
            rng.standard_normal(shape) if self.family is Normal else self.family().unit(rng, shape)
        )

    def why_not(self, dist: Distribution, name: str) -> str | None:
        correlated = self.family is Normal and isinstance(dist, MultivariateNormal)
        if not (isinstance(dist, self.family) or correlated):
            return f"it is made for the {self.family.__name__}"
        if name == "loc" or (name == "scale" and self.learns_scale):
            return None
        return f"it estimates only the gradient of loc{' and scale' if self.learns_scale else ''}"

    def budget(self, dist: Distribution, wrt: tuple[str, ...]) -> tuple[int, int]:
        return 2, int(self.centre_baseline and wrt != ("loc",))

    def sample(
        self, dist: Distribution, wrt: tuple[str, ...], rows: int, rng: np.random.Generator
    ) -> tuple[Array, Any]:
        pairs = self._pairs_for(dist, wrt, (rows, *dist.point_shape), rng)
        points = np.empty((2 * rows + self.budget(dist, wrt)[1], *dist.point_shape))
        first, second, centre = points[:rows], points[rows : 2 * rows], dist.mean
        _stretch(dist, pairs.first, out=first)
        if pairs.second is None:
            np.subtract(centre, first, out=second)
        else:
            _stretch(dist, pairs.second, out=second)
            second += centre
        first += centre
        points[2 * rows :] = centre
        return points, pairs

    def terms(self, proposal: Proposal, at: Evaluation) -> dict[Key, Terms]:
        pairs, dist, rows = proposal.state, proposal.dist, len(proposal.groups)
        first, second = at.values[:rows], at.values[rows : 2 * rows]
        difference = (first - second) / 2
        if isinstance(dist, MultivariateNormal):
            return {"loc": Terms(dist.from_whitened(pairs.loc_weights), difference)}
        factor = 1 / dist.params["scale"]
        terms: dict[Key, Terms] = {}
        if "loc" in proposal.wrt:
            terms["loc"] = Terms(pairs.loc_weights, difference, factor)
        if "scale" in proposal.wrt:
            weights, level = pairs.scale_weights, (first + second) / 2
            if pairs.scale_contrast == "difference":
                terms["scale"] = Terms(weights, difference, factor)
            elif self.centre_baseline:
                terms["scale"] = Terms(weights, level - at.values[-1], factor)
            else:
                terms["scale"] = Terms(weights, level, factor, takes_baseline=True)
        return terms

    def _pairs_for(
        self, dist: Distribution, wrt: tuple[str, ...], shape: Shape, rng: np.random.Generator
    ) -> Pairs:
        """`pairs`, when there is a distribution to adapt them to."""
        return self.pairs(rng, shape, scale="scale" in wrt)

    def _fast_pairs(self, rng: np.random.Generator, shape: Shape, scale: bool) -> Pairs | None:
        """`pairs` from a float32 sampler, or None if there is none."""
        return None

    def _draws_as(self, kind: type) -> bool:
        """Whether `draw` and `pairs` are still those of `kind`, so that its fast sampler holds."""
        return all(
            getattr(getattr(self, method), "__func__", None) is getattr(kind, method)
            for method in ("draw", "pairs")
        )


class OffsetEstimator(PairEstimator):
    """An estimator of the location's gradient that is given by one method, `draw`.

    It then works in `gradient`, `ES` and `Reinforce`:

        class Rayleigh(OffsetEstimator):
            biased = True  # It leaves out the other coordinates' importance weights.

            def draw(self, rng, shape):
                signs = np.where(rng.random(shape) < 0.5, -1.0, 1.0)
                return signs * rng.rayleigh(size=shape), signs * np.sqrt(2 / np.pi)
    """

    def draw(self, rng: np.random.Generator, shape: Shape) -> tuple[Array, Array]:
        """Unit offsets e, symmetric about 0, and their weights w, both of this shape.

        The last axis is D. The gradient is the mean of w·(f(μ + σe) − f(μ − σe))/(2σ), so
        E[e·w] must be 1. The two arrays may be one and the same.
        """
        raise NotImplementedError(f"{type(self).__name__} must define draw()")

    def pairs(self, rng: np.random.Generator, shape: Shape, *, scale: bool = False) -> Pairs:
        if scale:
            raise InputError(f"{self.name} has no gradient for the scale: use glr, fd, wrg or mvd.")
        drawn = self.draw(rng, shape)
        shapes = [np.shape(part) for part in drawn] if isinstance(drawn, tuple | list) else None
        if shapes != [tuple(shape)] * 2:
            raise InputError(
                f"{type(self).__name__}.draw must return (offsets, weights), both of shape "
                f"{shape}, got {shapes or type(drawn).__name__}."
            )
        return Pairs(np.asarray(drawn[0], dtype=float), None, np.asarray(drawn[1], dtype=float))


def _stretch(dist: Distribution, offsets: Array, out: Array) -> None:
    if isinstance(dist, MultivariateNormal):
        out[...] = dist.stretch(offsets)
    else:
        np.multiply(offsets, dist.params["scale"], out=out)


def sign_and_height(rng: np.random.Generator, shape: Shape) -> tuple[Array, Array]:
    """An array with random signs, and an independent u ~ U(0, 1), from one draw.

    u is small when the draw is near either end, so an offset that grows as u falls is a monotone
    function of the draw. Sobol points need that to keep their advantage.
    """
    side = rng.random(shape)
    side -= 0.5
    side += 2.0**-54  # The middle of each cell: symmetric, and u is neither 0 nor 1.
    u = np.abs(side)
    u *= -2
    u += 1
    return side, u
