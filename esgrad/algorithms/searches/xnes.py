"""Exponential natural evolution strategies (Glasmachers et al., 2010)."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from esgrad import checks
from esgrad.algorithms.searches.gaussian import GaussianSearch
from esgrad.algorithms.searches.search import initial_sigma
from esgrad.algorithms.searches.shaping import nes_utilities


class XNES(GaussianSearch):
    """Follows the natural gradient of a Gaussian with a full covariance matrix.

    With candidates μ + σ·B·z and their rank-based utilities u, a generation does

        G_M = Σ u·(z·zᵀ − I)      G_σ = tr(G_M)/D      G_B = G_M − G_σ·I

        μ ← μ + η_μ · σ · B · Σ u·z
        σ ← σ · exp(η_σ/2 · G_σ)
        B ← B · exp(η_B/2 · G_B)

    Args:
        x0: where the mean starts, `(D,)`.
        sigma: the first standard deviation, one number or `(D,)`.
        popsize: candidates in a generation. By default about 4 + 3 ln D.
        bounds: a (low, high) for all parameters or for each, as in SciPy.
        eta_mean: the learning rate η_μ.
        eta_sigma: the learning rate η_σ. By default the paper's, (9 + 3 ln D)/(5·D·√D).
        eta_shape: the learning rate η_B, with the same default.
    """

    _state_names = ("_step_size", "_shape")

    def __init__(
        self,
        x0: ArrayLike,
        sigma: ArrayLike = 0.1,
        *,
        popsize: int | None = None,
        seed: int = 0,
        bounds: Any = None,
        eta_mean: float = 1.0,
        eta_sigma: float | None = None,
        eta_shape: float | None = None,
    ) -> None:
        super().__init__(x0, sigma, popsize, seed, bounds)
        self._arguments.update(eta_mean=eta_mean, eta_sigma=eta_sigma, eta_shape=eta_shape)
        spread = initial_sigma(sigma, self._size, per_coordinate=True)
        self._step_size = math.exp(np.log(spread).mean())
        self._shape = np.diag(spread / self._step_size)
        usual = (9 + 3 * math.log(self._size)) / (5 * self._size**1.5)
        self._eta_mean = checks.number("eta_mean", eta_mean, least=0)
        self._eta_sigma, self._eta_shape = (
            usual if eta is None else checks.number(name, eta, least=0)
            for name, eta in (("eta_sigma", eta_sigma), ("eta_shape", eta_shape))
        )

    @classmethod
    def memory_needs(cls, size: int, popsize: int, **options: Any) -> dict[str, int]:
        matrix = f"xNES's matrix for {size:,} parameters (try snes or crfmnes)"
        return super().memory_needs(size, popsize) | {matrix: 32 * size**2}

    @property
    def sigma(self) -> np.ndarray:
        """Each coordinate's standard deviation, `(D,)`."""
        return self._step_size * np.linalg.norm(self._shape, axis=1)

    def _offsets(self, z: np.ndarray) -> np.ndarray:
        return self._step_size * z @ self._shape.T

    def _update(self, z: np.ndarray, fitness: np.ndarray) -> None:
        u, sigma, shape = nes_utilities(fitness), self._step_size, self._shape
        # The utilities sum to 0, so G_M = Σ u·z·zᵀ. That lies in the span of the draws, where its
        # eigenvectors take D·popsize² operations, and not D³.
        span, coordinates = np.linalg.qr(z.T)
        eigenvalues, turn = np.linalg.eigh((coordinates * u) @ coordinates.T)
        axes, g_sigma = span @ turn, eigenvalues.sum() / self._size

        self._centre = self._centre + self._eta_mean * sigma * (shape @ (u @ z))
        self._step_size = float(sigma * np.exp(self._eta_sigma / 2 * g_sigma))
        stretched = shape + (shape @ axes * np.expm1(self._eta_shape / 2 * eigenvalues)) @ axes.T
        self._shape = stretched * np.exp(-self._eta_shape / 2 * g_sigma)
