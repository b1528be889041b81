"""The Gaussian with a full covariance matrix."""

import numpy as np
from numpy.typing import ArrayLike

from esgrad.checks import real
from esgrad.distributions.base import Array, Distribution
from esgrad.errors import InputError


class MultivariateNormal(Distribution):
    """The Gaussian with mean `loc` and covariance `cov`, (D, D).

    The gradient of `cov` is the symmetric matrix G for which a symmetric change dΣ changes the
    expectation by Σᵢⱼ Gᵢⱼ·dΣᵢⱼ.
    """

    def __init__(self, loc: ArrayLike, cov: ArrayLike) -> None:
        self.loc, self.cov = real("loc", loc), real("cov", cov)
        if self.cov.ndim != 2 or self.cov.shape[0] != self.cov.shape[1]:
            raise InputError(f"cov must be a square matrix, got shape {self.cov.shape}.")
        self.params, self.dim = {"loc": self.loc, "cov": self.cov}, len(self.cov)
        if self.loc.shape not in ((), (self.dim,)):
            raise InputError(f"loc must have shape ({self.dim},) like cov, got {self.loc.shape}.")
        asymmetry = np.abs(self.cov - self.cov.T).max()
        if asymmetry > 1e-6 * np.abs(self.cov).max():
            raise InputError(f"cov must be symmetric, but is {asymmetry:g} from its transpose.")
        try:
            self.root = np.linalg.cholesky(self.cov)
        except np.linalg.LinAlgError:
            least = np.linalg.eigvalsh(self.cov)[0]
            raise InputError(f"cov must be positive definite, got eigenvalue {least:g}.") from None
        self.inverse_root = np.linalg.inv(self.root)
        self.precision = self.inverse_root.T @ self.inverse_root

    @property
    def mean(self) -> Array:
        return np.broadcast_to(self.loc, self.dim)

    @property
    def variance(self) -> Array:
        return np.diagonal(self.cov)

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        return self.loc + rng.standard_normal((n, self.dim)) @ self.root.T

    def mirrored(self, rng: np.random.Generator, n: int) -> tuple[Array, Array]:
        x = self.sample(rng, n)
        return x, 2 * self.loc - x

    def log_prob(self, x: Array) -> Array:
        from scipy.stats import multivariate_normal

        return np.atleast_1d(multivariate_normal.logpdf(x, self.mean, self.cov))

    def score(self, x: Array, name: str) -> Array:
        """(n, D) for loc, and (n, D, D) for cov."""
        s = (x - self.loc) @ self.precision
        return s if name == "loc" else (s[:, :, None] * s[:, None, :] - self.precision) / 2

    def why_no_path(self, name: str) -> str | None:
        return None

    def pull_back(self, x: Array, slopes: Array, name: str) -> Array:
        if name == "loc":
            return slopes
        # dx = ½·dΣ·Σ⁻¹(x − loc) changes the covariance by dΣ, and favours no order of coordinates.
        outer = slopes[:, :, None] * self.score(x, "loc")[:, None, :]
        return (outer + outer.swapaxes(1, 2)) / 4

    def quadratic_gradient(self, name: str, slope: Array, hessian: Array) -> Array:
        return slope if name == "loc" else (hessian + hessian.T) / 4
