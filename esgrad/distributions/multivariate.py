"""The Gaussian with a full covariance matrix."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from esgrad.checks import real
from esgrad.distributions.base import Array, Distribution
from esgrad.errors import InputError


class MultivariateNormal(Distribution):
    """The Gaussian with mean `loc` and covariance `cov`, (D, D).

    The gradient of `cov` is the symmetric matrix G for which a symmetric change dΣ changes the
    expectation by Σᵢⱼ Gᵢⱼ·dΣᵢⱼ. For a batch, `loc` is (B, D), or `cov` is (B, D, D), or both.
    """

    independent = False

    def __init__(self, loc: ArrayLike, cov: ArrayLike) -> None:
        self.loc, self.cov = real("loc", loc), real("cov", cov)
        if self.cov.ndim not in (2, 3) or self.cov.shape[-2] != self.cov.shape[-1]:
            raise InputError(
                f"cov must be a square matrix or a batch of them, got shape {self.cov.shape}."
            )
        self.params, self.dim = {"loc": self.loc, "cov": self.cov}, self.cov.shape[-1]
        self.batch_shape = self.cov.shape[:-2] or self.loc.shape[-2:-1]
        if self.loc.shape not in ((), (self.dim,), self.point_shape):
            raise InputError(
                f"loc must have shape {self.point_shape} like cov, got {self.loc.shape}."
            )
        asymmetry = np.abs(self.cov - self.cov.mT).max(axis=(-2, -1))
        if np.any(asymmetry > 1e-6 * np.abs(self.cov).max(axis=(-2, -1))):
            raise InputError(
                f"cov must be symmetric, but is {asymmetry.max():g} from its transpose."
            )
        try:
            self.root = np.linalg.cholesky(self.cov)
        except np.linalg.LinAlgError:
            least = np.linalg.eigvalsh(self.cov).min()
            raise InputError(f"cov must be positive definite, got eigenvalue {least:g}.") from None
        self.inverse_root = np.linalg.inv(self.root)
        self.precision = self.inverse_root.mT @ self.inverse_root

    @property
    def mean(self) -> Array:
        return np.broadcast_to(self.loc, self.point_shape)

    @property
    def variance(self) -> Array:
        return np.broadcast_to(np.diagonal(self.cov, axis1=-2, axis2=-1), self.point_shape)

    def covariance_axes(self) -> Iterable[Array]:
        return [np.moveaxis(np.broadcast_to(self.root, (*self.point_shape, self.dim)), -1, 0)]

    def stretch(self, z: Array) -> Array:
        """x − loc for whitened coordinates z, (n, D)."""
        return _times(z, self.root.mT)

    def from_whitened(self, gradients: Array) -> Array:
        """Gradients with respect to loc, from those to the whitened coordinates' means, (n, D)."""
        return _times(gradients, self.inverse_root)

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        return self.loc + self.stretch(rng.standard_normal((n, *self.point_shape)))

    def mirrored(self, rng: np.random.Generator, n: int) -> tuple[Array, Array]:
        x = self.sample(rng, n)
        return x, 2 * self.loc - x

    def log_prob(self, x: Array) -> Array:
        z = _times(x - self.mean, self.inverse_root.mT)
        log_spread = np.log(np.diagonal(self.root, axis1=-2, axis2=-1) * np.sqrt(2 * np.pi))
        return np.atleast_1d(-(z**2 / 2 + log_spread).sum(axis=-1))

    def score(self, x: Array, name: str) -> Array:
        """(n, D) for loc, and (n, D, D) for cov."""
        s = _times(x - self.loc, self.precision)
        return s if name == "loc" else (s[..., :, None] * s[..., None, :] - self.precision) / 2

    def why_no_path(self, name: str) -> str | None:
        return None

    def pull_back(self, x: Array, slopes: Array, name: str) -> Array:
        if name == "loc":
            return slopes
        # dx = ½·dΣ·Σ⁻¹(x − loc) changes the covariance by dΣ, and favours no order of coordinates.
        outer = slopes[..., :, None] * self.score(x, "loc")[..., None, :]
        return (outer + outer.mT) / 4

    def quadratic_gradient(self, name: str, slope: Array, hessian: Array) -> Array:
        return slope if name == "loc" else (hessian + hessian.mT) / 4


def _times(rows: Array, matrix: Array) -> Array:
    """rows @ matrix, with one matrix for all or one for each example."""
    return rows @ matrix if matrix.ndim == 2 else (rows[..., None, :] @ matrix)[..., 0, :]
