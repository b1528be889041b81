"""Distributions on whole numbers."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from esgrad.checks import positive, real, require
from esgrad.distributions.base import Array, Distribution, hessian_diagonal
from esgrad.errors import InputError


class Discrete(Distribution):
    """A distribution whose draws jump, so that they have no derivative."""

    def log_prob(self, x: Array) -> Array:
        return self._ask_scipy("logpmf", x).sum(axis=-1)

    def why_no_path(self, name: str) -> str | None:
        return "its draws are discrete, so they have no derivative"


class Poisson(Discrete):
    """Counts with mean `rate`, drawn as floats."""

    def __init__(self, rate: ArrayLike) -> None:
        self.rate = positive("rate", rate)
        super().__init__(rate=self.rate)

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        return rng.poisson(self.rate, (n, *self.point_shape)).astype(float)

    def score(self, x: Array, name: str) -> Array:
        return x / self.rate - 1

    def moment_slopes(self, name: str) -> tuple[ArrayLike, ArrayLike]:
        return 1.0, 1.0

    def _scipy(self) -> tuple[str, dict[str, Any]]:
        return "poisson", {"mu": self.rate}


class Finite(Discrete):
    """A distribution on a few outcomes, whose parameter is either `probs` or `logits`."""

    def least_probability(self) -> float:
        """The probability of the rarest outcome of any coordinate."""
        raise NotImplementedError

    def why_no_score(self, name: str) -> str | None:
        if name == "probs" and self.least_probability() == 0:
            return (
                "an outcome of probability 0 is never drawn (if a sigmoid or a softmax rounded to "
                "that, give its input as logits=)"
            )
        return None


class Bernoulli(Finite):
    """1.0 with probability `probs`, which is sigmoid(`logits`), and otherwise 0.0.

    Give one of the two. The gradient of `logits` stays valid where a sigmoid rounds to 0 or 1.
    """

    def __init__(self, probs: ArrayLike | None = None, *, logits: ArrayLike | None = None) -> None:
        name, given = _probs_or_logits("Bernoulli", probs, logits)
        if name == "probs":
            require(name, given, (given >= 0) & (given <= 1), "from 0 to 1")
            self.probs, self._rest = given, 1 - given
        else:
            self.probs, self._rest = np.exp(-np.logaddexp(0, [-given, given]))
        super().__init__(**{name: given})

    def quantile(self, u: Array) -> Array:
        return (u > self._rest).astype(float)

    def log_prob(self, x: Array) -> Array:
        if "logits" in self.params:
            return -np.logaddexp(0, (1 - 2 * x) * self.params["logits"]).sum(axis=-1)
        return super().log_prob(x)

    def probs_slope(self) -> Array | float:
        """∂probs/∂θ."""
        return self.probs * self._rest if "logits" in self.params else 1.0

    def score(self, x: Array, name: str) -> Array:
        if name == "logits":
            return np.where(x, self._rest, -self.probs)
        return (x - self.probs) / (self.probs * self._rest)

    def least_probability(self) -> float:
        return float(np.minimum(self.probs, self._rest).min())

    def moment_slopes(self, name: str) -> tuple[ArrayLike, ArrayLike]:
        return self.probs_slope(), (1 - 2 * self.probs) * self.probs_slope()

    def _scipy(self) -> tuple[str, dict[str, Any]]:
        return "bernoulli", {"p": self.probs}


class Categorical(Finite):
    """One of K classes, drawn as the integers 0 to K − 1 so that they can index a table.

    Give `probs` or `logits`: (K,) for one coordinate, (D, K), or (B, D, K) for a batch. `probs` are
    divided by their sum, and their gradient includes that division.
    """

    def __init__(self, probs: ArrayLike | None = None, *, logits: ArrayLike | None = None) -> None:
        name, given = _probs_or_logits("Categorical", probs, logits)
        if given.ndim not in (1, 2, 3):
            raise InputError(
                f"{name} must have shape (K,), (D, K) or (B, D, K), got {given.shape}."
            )
        if name == "probs":
            weights = np.atleast_2d(require(name, given, given >= 0, "at least 0"))
        else:
            weights = np.exp(given - np.atleast_2d(given).max(axis=-1, keepdims=True))
        self.total = weights.sum(axis=-1, keepdims=True)
        require("the sum of probs", self.total[..., 0], self.total[..., 0] > 0, "above 0")
        self.probs = weights / self.total  # (D, K)
        self.classes = np.arange(weights.shape[-1])
        self.params, self.batch_shape, self.dim = (
            {name: given},
            weights.shape[:-2],
            weights.shape[-2],
        )

    @property
    def mean(self) -> Array:
        return self.probs @ self.classes

    @property
    def variance(self) -> Array:
        return self.probs @ self.classes**2 - self.mean**2

    def quantile(self, u: Array) -> Array:
        return (u[..., None] > self.probs.cumsum(axis=-1)[..., :-1]).sum(axis=-1)

    def log_prob(self, x: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self.probs[*np.indices(self.point_shape), x]).sum(axis=-1)

    def class_weights(self) -> Array:
        """c in ∂E[f]/∂θₖ = cₖ·(f(k) − E[f]), (D, K)."""
        return self.probs if "logits" in self.params else np.ones_like(self.probs) / self.total

    def score(self, x: Array, name: str) -> Array:
        """The score for each class, (n, D, K)."""
        chosen = x[..., None] == self.classes
        return chosen - self.probs if name == "logits" else (chosen / self.probs - 1) / self.total

    def least_probability(self) -> float:
        return float(self.probs.min())

    def quadratic_gradient(self, name: str, slope: Array, hessian: Array) -> Array:
        diagonal = hessian_diagonal(hessian, slope)
        d = self.classes - self.mean[..., None]
        excess = slope[..., None] * d + diagonal[..., None] * (d**2 - self.variance[..., None]) / 2
        return self.class_weights() * excess


def _probs_or_logits(
    kind: str, probs: ArrayLike | None, logits: ArrayLike | None
) -> tuple[str, Array]:
    if probs is not None and logits is None:
        return "probs", real("probs", probs)
    if logits is not None and probs is None:
        return "logits", real("logits", logits)
    raise InputError(f"{kind} takes either probs or logits, not both or neither.")
