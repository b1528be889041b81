"""Distributions on whole numbers."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from esgrad.checks import positive, real, require
from esgrad.distributions.base import Array, Distribution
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
        return rng.poisson(self.rate, (n, self.dim)).astype(float)

    def score(self, x: Array, name: str) -> Array:
        return x / self.rate - 1

    def moment_slopes(self, name: str) -> tuple[ArrayLike, ArrayLike]:
        return 1.0, 1.0

    def _scipy(self) -> tuple[str, dict[str, Any]]:
        return "poisson", {"mu": self.rate}


class Bernoulli(Discrete):
    """1.0 with probability `probs`, and otherwise 0.0."""

    def __init__(self, probs: ArrayLike) -> None:
        self.probs = real("probs", probs)
        require("probs", self.probs, (self.probs >= 0) & (self.probs <= 1), "from 0 to 1")
        super().__init__(probs=self.probs)

    def quantile(self, u: Array) -> Array:
        return (u > 1 - self.probs).astype(float)

    def score(self, x: Array, name: str) -> Array:
        return (x - self.probs) / (self.probs * (1 - self.probs))

    def why_no_score(self, name: str) -> str | None:
        return _why_no_score(np.minimum(self.probs, 1 - self.probs))

    def moment_slopes(self, name: str) -> tuple[ArrayLike, ArrayLike]:
        return 1.0, 1 - 2 * self.probs

    def _scipy(self) -> tuple[str, dict[str, Any]]:
        return "bernoulli", {"p": self.probs}


class Categorical(Discrete):
    """One of K classes, drawn as the integers 0 to K − 1 so that they can index a table.

    Give `probs` or `logits`: (K,) for one coordinate, or (D, K). `probs` are divided by their sum,
    and their gradient includes that division.
    """

    def __init__(self, probs: ArrayLike | None = None, *, logits: ArrayLike | None = None) -> None:
        if probs is not None and logits is None:
            name, given = "probs", real("probs", probs)
            weights = np.atleast_2d(require(name, given, given >= 0, "at least 0"))
        elif logits is not None and probs is None:
            name, given = "logits", real("logits", logits)
            weights = np.exp(given - np.atleast_2d(given).max(axis=-1, keepdims=True))
        else:
            raise InputError("Categorical takes either probs or logits, not both or neither.")
        if given.ndim not in (1, 2):
            raise InputError(f"{name} must have shape (K,) or (D, K), got {given.shape}.")
        self.total = weights.sum(axis=1, keepdims=True)
        require("the sum of probs", self.total[:, 0], self.total[:, 0] > 0, "above 0")
        self.probs = weights / self.total  # (D, K)
        self.classes = np.arange(self.probs.shape[1])
        self.params, self.dim = {name: given}, len(self.probs)

    @property
    def mean(self) -> Array:
        return self.probs @ self.classes

    @property
    def variance(self) -> Array:
        return self.probs @ self.classes**2 - self.mean**2

    def quantile(self, u: Array) -> Array:
        return (u[..., None] > self.probs.cumsum(axis=1)[:, :-1]).sum(axis=-1)

    def log_prob(self, x: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self.probs[np.arange(self.dim), x]).sum(axis=-1)

    def class_weights(self) -> Array:
        """c in ∂E[f]/∂θₖ = cₖ·(f(k) − E[f]), (D, K)."""
        return self.probs if "logits" in self.params else np.ones_like(self.probs) / self.total

    def score(self, x: Array, name: str) -> Array:
        """(n, D, K)."""
        chosen = x[..., None] == self.classes
        return chosen - self.probs if name == "logits" else (chosen / self.probs - 1) / self.total

    def why_no_score(self, name: str) -> str | None:
        return _why_no_score(self.probs) if name == "probs" else None

    def quadratic_gradient(self, name: str, slope: Array, hessian: Array) -> Array:
        diagonal = np.diagonal(hessian) if hessian.ndim == 2 else hessian
        d = self.classes - self.mean[:, None]
        excess = slope[:, None] * d + diagonal[:, None] * (d**2 - self.variance[:, None]) / 2
        return self.class_weights() * excess


def _why_no_score(probs: Array) -> str | None:
    return "an outcome of probability 0 is never drawn" if np.any(probs == 0) else None
