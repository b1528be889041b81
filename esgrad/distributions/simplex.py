"""Distributions on vectors of positive numbers that sum to 1."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from esgrad.checks import positive, real, scalar, whole
from esgrad.distributions.base import (
    TINY,
    Array,
    Distribution,
    log_of_draw,
    open_uniform,
    sum_of_others,
    unit_vectors,
)
from esgrad.distributions.implicit import beta_velocity
from esgrad.errors import InputError


class Dirichlet(Distribution):
    """Density ∝ Π xₖ^(concentrationₖ − 1). `concentration` is (D,), or (B, D) for a batch."""

    independent = False

    def __init__(self, concentration: ArrayLike) -> None:
        self.concentration = positive("concentration", concentration)
        super().__init__(concentration=self.concentration)
        _require_classes("concentration", self.dim)
        self.total = self.concentration.sum(axis=-1, keepdims=True)

    @property
    def mean(self) -> Array:
        return self.concentration / self.total

    @property
    def variance(self) -> Array:
        return self.mean * (1 - self.mean) / (self.total + 1)

    def covariance_axes(self) -> Iterable[Array]:
        spread = np.sqrt(self.mean / (self.total + 1))
        for axes in unit_vectors(self.point_shape):
            yield (axes - self.mean) * (axes * spread).sum(axis=-1, keepdims=True)

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        shape = (n, *self.point_shape)
        boosted = rng.standard_gamma(self.concentration + 1, shape)
        return self._normalise(boosted, open_uniform(rng, shape))

    def mirrored(self, rng: np.random.Generator, n: int) -> tuple[Array, Array]:
        from scipy.special import gammainccinv, gammaincinv

        u, v = (open_uniform(rng, (n, *self.point_shape)) for _ in range(2))
        first, second = (
            invert(self.concentration + 1, u) for invert in (gammaincinv, gammainccinv)
        )
        return self._normalise(first, v), self._normalise(second, 1 - v)

    def clipped(self, x: Array) -> Array:
        return x <= TINY

    def log_prob(self, x: Array) -> Array:
        from scipy.special import gammaln, xlogy

        each = xlogy(self.concentration - 1, x) - gammaln(self.concentration)
        return each.sum(axis=-1) + gammaln(self.total[..., 0])

    def score(self, x: Array, name: str) -> Array:
        from scipy.special import digamma

        return (
            log_of_draw(x, self.concentration) - digamma(self.concentration) + digamma(self.total)
        )

    def why_no_path(self, name: str) -> str | None:
        return None

    def pull_back(self, x: Array, slopes: Array, name: str) -> Array:
        # xₖ is Beta(αₖ, Σα − αₖ), and how the others share 1 − xₖ does not depend on αₖ. So xₖ
        # moves as that Beta does, and the others shrink in proportion.
        rest, alpha = sum_of_others(x, -1), self.concentration
        velocity = beta_velocity(x, rest, alpha, sum_of_others(alpha, -1))
        return velocity * slopes - velocity / rest * sum_of_others(x * slopes, -1)

    def quadratic_gradient(self, name: str, slope: Array, hessian: Array) -> Array:
        """It needs the whole Hessian H, since the covariance is (diag(m) − m·mᵀ)/(Σα + 1)."""
        m, total = self.mean, self.total

        def at_mean(v: Array) -> Array:
            return (m * v).sum(axis=-1, keepdims=True)

        diagonal = np.diagonal(hessian, axis1=-2, axis2=-1)
        pull = ((hessian + hessian.mT) @ m[..., None])[..., 0] / 2
        curvature = at_mean(diagonal - pull) / (2 * (total + 1))  # ½·tr(H·covariance)
        by_mean = slope + (diagonal / 2 - pull) / (total + 1)
        return (by_mean - at_mean(by_mean)) / total - curvature / (total + 1)

    def _normalise(self, boosted: Array, u: Array) -> Array:
        """Gamma(α) = Gamma(α + 1)·u^(1/α), over its sum. In logs, or all might underflow."""
        return np.maximum(_softmax(np.log(boosted) + np.log(u) / self.concentration), TINY)


class GumbelSoftmax(Distribution):
    """softmax((logits + Gumbel noise)/temperature): the Concrete distribution.

    It relaxes a one-hot draw from softmax(logits), so that it has a pathwise gradient (Jang, Gu and
    Poole, 2017; Maddison, Mnih and Teh, 2017). That gradient is unbiased for the relaxed draw. As
    the temperature falls it nears the discrete draw's, and its variance grows.

    Args:
        logits: (D,), or (B, D) for a batch.
        temperature: one number.
        classes: each run of this many logits is a variable of its own. By default, all D are one.
    """

    independent = has_moments = False

    def __init__(
        self, logits: ArrayLike, temperature: float = 1.0, *, classes: int | None = None
    ) -> None:
        self.logits = real("logits", logits)
        self.temperature = scalar("temperature", temperature, above=0)
        super().__init__(logits=self.logits, temperature=np.array(self.temperature))
        _require_classes("logits", self.dim)
        self.classes = self.dim if classes is None else whole("classes", classes, least=2)
        if self.dim % self.classes:
            raise InputError(f"classes must divide the {self.dim} logits evenly, got {classes}.")

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        gumbel = -np.log(-np.log(open_uniform(rng, (n, *self.point_shape))))
        x = _softmax(self._by_variable(self.logits + gumbel) / self.temperature)
        return np.maximum(x, TINY).reshape(gumbel.shape)

    def clipped(self, x: Array) -> Array:
        return x <= TINY

    def why_no_path(self, name: str) -> str | None:
        return None

    def pull_back(self, x: Array, slopes: Array, name: str) -> Array:
        # Through the softmax: xₖ·(slopeₖ − Σ x·slope), in a form that holds if an xₖ rounds to 1.
        own, weighted = self._by_variable(x), self._by_variable(x * slopes)
        through = weighted * sum_of_others(own, -1) - own * sum_of_others(weighted, -1)
        by_logits = through.reshape(x.shape) / self.temperature
        # log x is the softmax's input but for a shift, to which the softmax is blind.
        return by_logits if name == "logits" else -by_logits * np.log(x)

    def _by_variable(self, array: Array) -> Array:
        return array.reshape(*array.shape[:-1], -1, self.classes)


def _softmax(logits: Array) -> Array:
    weights = np.exp(logits - logits.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


def _require_classes(name: str, count: int) -> None:
    if count < 2:
        raise InputError(f"{name} must have a number for each of 2 or more classes, got {count}.")
