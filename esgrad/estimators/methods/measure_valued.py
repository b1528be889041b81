"""Measure-valued derivatives (Mohamed et al., Section 6 and Table 1).

∂p/∂θ = c·(p⁺ − p⁻) for two distributions, so the gradient is c·(f(x⁺) − f(x⁻)). Each triple below
returns c and draws of x⁺ and x⁻ for every coordinate. Two calls give independent draws; the two
parts of one call are coupled.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from esgrad import distributions as d
from esgrad.checks import flag
from esgrad.distributions.base import Array, open_uniform
from esgrad.estimators.base import Proposal
from esgrad.estimators.cost import Evaluation
from esgrad.estimators.pairs import PairEstimator, Pairs, Shape
from esgrad.estimators.terms import Key, Terms

Rng = np.random.Generator
Triple = tuple[Array | float, Array, Array]


class MVD(PairEstimator):
    """The measure-valued gradient: unbiased for any f, at two evaluations for each parameter entry.

    In `ES`, each pair differs in one random coordinate, and its weight is scaled up to match.

    Args:
        coupling: let x⁺ and x⁻ share their random numbers (Section 7.2): the Weibull coupling for
            a Gaussian's loc, the Maxwell coupling for its scale, and their like elsewhere.
    """

    learns_scale = True

    def __init__(self, *, coupling: bool = True) -> None:
        self.coupling = flag("coupling", coupling)

    def why_not(self, dist: d.Distribution, name: str) -> str | None:
        if isinstance(dist, d.LocationScale) and name == "loc":
            return dist.why_no_slice()
        return None if _find(dist, name) else "no weak derivative is known for it"

    def budget(self, dist: d.Distribution, wrt: tuple[str, ...]) -> tuple[int, int]:
        return 2 * len(_coordinates(dist)) * len(wrt), 0

    def sample(
        self, dist: d.Distribution, wrt: tuple[str, ...], rows: int, rng: Rng
    ) -> tuple[Array, Any]:
        if isinstance(dist, d.MultivariateNormal):
            z, constants = self.sample(d.Normal(np.zeros(dist.point_shape)), wrt, rows, rng)
            return dist.loc + dist.stretch(z), constants
        others, coordinates = dist.sample(rng, rows), _coordinates(dist)
        triples = [self._triple(dist, name, rows, rng) for name in wrt]
        sides = np.array([triple[1:] for triple in triples])
        sides = sides.reshape(len(wrt), 2, rows, *dist.batch_shape, len(coordinates))
        # (parameter, side, row, entry, D): the row's draw, with the entry's coordinate replaced.
        # The examples of a batch have separate values, so one point serves an entry of them all.
        shape = (len(wrt), 2, rows, len(coordinates), *dist.point_shape)
        points = np.broadcast_to(others[:, None], shape).copy()
        np.moveaxis(points, 3, -2)[..., np.arange(len(coordinates)), coordinates] = sides
        return points.reshape(-1, *dist.point_shape), [triple[0] for triple in triples]

    def terms(self, proposal: Proposal, at: Evaluation) -> dict[Key, Terms]:
        dist, coordinates = proposal.dist, _coordinates(proposal.dist)
        shape = (len(proposal.wrt), 2, len(proposal.groups), len(coordinates), *dist.batch_shape)
        # Each entry reads its own coordinate's value, where coordinates have their own.
        values = np.broadcast_to(at.values.reshape(*shape, -1), (*shape, dist.dim))
        values = np.moveaxis(values, 3, -2)[..., np.arange(len(coordinates)), coordinates]
        terms: dict[Key, Terms] = {}
        for name, c, (plus, minus) in zip(proposal.wrt, proposal.state, values, strict=True):
            samples = c * (plus - minus)
            if isinstance(dist, d.MultivariateNormal):
                samples = dist.from_whitened(samples)
            terms[name] = Terms(samples)
        return terms

    def pairs(self, rng: Rng, shape: Shape, *, scale: bool = False) -> Pairs:
        rows, dim = shape
        names = ("loc", "scale") if scale else ("loc",)
        first = rng.standard_normal(shape)
        second, weights = first.copy(), np.zeros((len(names), rows, dim))
        chosen, column = np.divmod(rng.integers(len(names) * dim, size=rows), dim)
        unit = d.Normal()
        for index, name in enumerate(names):
            row = np.flatnonzero(chosen == index)
            c, plus, minus = self._triple(unit, name, len(row), rng)
            first[row, column[row]], second[row, column[row]] = plus[:, 0], minus[:, 0]
            weights[index, row, column[row]] = 2 * c * len(names) * dim
        return Pairs(first, second, weights[0], weights[1] if scale else None, "difference")

    def _triple(self, dist: d.Distribution, name: str, rows: int, rng: Rng) -> Triple:
        draw, shape = _find(dist, name), (rows, *dist.point_shape)
        assert draw is not None
        c, plus, minus = draw(dist, rng, shape)
        return c, plus, minus if self.coupling else draw(dist, rng, shape)[2]


def _coordinates(dist: d.Distribution) -> Array:
    """The coordinate that each entry of one example's parameter belongs to."""
    return np.arange(dist.dim).repeat(len(dist.classes) if isinstance(dist, d.Categorical) else 1)


def _normal_loc(p: d.Normal, rng: Rng, shape: Shape) -> Triple:
    """(1/(σ√2π), μ + σW, μ − σW), with W ~ Weibull(2, ½)."""
    step = p.scale * np.sqrt(2 * rng.standard_exponential(shape))
    return 1 / (p.scale * np.sqrt(2 * np.pi)), p.loc + step, p.loc - step


def _normal_scale(p: d.Normal, rng: Rng, shape: Shape) -> Triple:
    """(1/σ, double-sided Maxwell, Normal). A Maxwell draw times a uniform one is Gaussian."""
    maxwell = np.copysign(np.sqrt(2 * rng.standard_gamma(1.5, shape)), rng.random(shape) - 0.5)
    return 1 / p.scale, p.loc + p.scale * maxwell, p.loc + p.scale * maxwell * rng.random(shape)


def _symmetric_loc(p: d.LocationScale, rng: Rng, shape: Shape) -> Triple:
    """(the peak density, the two ends of a slice at a uniform height), as for the Gaussian."""
    step = p.scale * p.slice_edge(open_uniform(rng, shape))
    return p.peak, p.loc + step, p.loc - step


def _bernoulli(p: d.Bernoulli, rng: Rng, shape: Shape) -> Triple:
    """(∂probs/∂θ, δ₁, δ₀)."""
    return p.probs_slope(), np.ones(shape), np.zeros(shape)


def _categorical(p: d.Categorical, rng: Rng, shape: Shape) -> Triple:
    """(cₖ, δₖ, p) for each class k."""
    plus, minus = np.broadcast_arrays(p.classes, p.sample(rng, shape[0])[..., None])
    return p.class_weights().reshape(*p.batch_shape, -1), plus, minus


def _poisson(p: d.Poisson, rng: Rng, shape: Shape) -> Triple:
    """(1, Poisson + 1, Poisson)."""
    x = p.sample(rng, shape[0])
    return 1.0, x + 1, x


def _exponential(p: d.Exponential, rng: Rng, shape: Shape) -> Triple:
    """(1/θ, Exponential(θ), Erlang(2, θ))."""
    x = p.sample(rng, shape[0])
    return 1 / p.rate, x, x + p.sample(rng, shape[0])


def _gamma(p: d.Gamma, rng: Rng, shape: Shape) -> Triple:
    """(a/θ, Gamma(a, θ), Gamma(a + 1, θ))."""
    x = p.sample(rng, shape[0])
    return p.shape / p.rate, x, x + rng.standard_exponential(shape) / p.rate


def _weibull(p: d.Weibull, rng: Rng, shape: Shape) -> Triple:
    """(1/θ, Weibull(α, θ), Gamma(2, θ)^(1/α))."""
    u = open_uniform(rng, shape)
    erlang = (rng.standard_exponential(shape) - np.log1p(-u)) / p.rate
    return 1 / p.rate, p.quantile(u), erlang ** (1 / p.shape)


def _uniform_high(p: d.Uniform, rng: Rng, shape: Shape) -> Triple:
    """(1/width, δ at the bound, Uniform): Eq. 41."""
    return 1 / p.width, np.broadcast_to(p.high, shape), p.sample(rng, shape[0])


def _uniform_low(p: d.Uniform, rng: Rng, shape: Shape) -> Triple:
    """(1/width, Uniform, δ at the bound)."""
    return 1 / p.width, p.sample(rng, shape[0]), np.broadcast_to(p.low, shape)


_TRIPLES: dict[tuple[type, str], Callable[..., Triple]] = {
    (d.Normal, "loc"): _normal_loc,
    (d.Normal, "scale"): _normal_scale,
    (d.MultivariateNormal, "loc"): _normal_loc,  # On the whitened coordinates.
    (d.LocationScale, "loc"): _symmetric_loc,
    (d.Bernoulli, "probs"): _bernoulli,
    (d.Bernoulli, "logits"): _bernoulli,
    (d.Categorical, "probs"): _categorical,
    (d.Categorical, "logits"): _categorical,
    (d.Poisson, "rate"): _poisson,
    (d.Exponential, "rate"): _exponential,
    (d.Gamma, "rate"): _gamma,
    (d.Weibull, "rate"): _weibull,
    (d.Uniform, "high"): _uniform_high,
    (d.Uniform, "low"): _uniform_low,
}


def _find(dist: d.Distribution, name: str) -> Callable[..., Triple] | None:
    return next((_TRIPLES[k, name] for k in type(dist).__mro__ if (k, name) in _TRIPLES), None)
