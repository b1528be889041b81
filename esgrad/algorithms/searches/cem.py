"""The cross-entropy method for continuous problems (Kroese, Porotsky and Rubinstein, 2006)."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from esgrad import checks
from esgrad.algorithms.searches.gaussian import GaussianSearch
from esgrad.algorithms.searches.search import initial_sigma
from esgrad.algorithms.searches.shaping import by_rank


class CEM(GaussianSearch):
    """Fits a Gaussian, with one standard deviation a coordinate, to the best candidates.

    With means taken over those elite candidates x, a generation does

        μ ← (1 − η_μ)·μ + η_μ · mean(x)
        σ ← (1 − η_σ)·σ + η_σ · √mean((x − μ)²)

    The spread is taken about the old mean, as Pourchot and Sigaud (2019) do. About the new one it
    would shrink even on a slope, and the search would stop short.

    Args:
        x0: where the mean starts, `(D,)`.
        sigma: the first standard deviation, one number or `(D,)`.
        popsize: candidates in a generation.
        bounds: a (low, high) for all parameters or for each, as in SciPy.
        elite: the share of the candidates that the Gaussian is fitted to.
        eta_mean: the smoothing η_μ. With 1, the fit replaces the old value.
        eta_sigma: the smoothing η_σ, likewise.
        sigma_min: the floor of σ, which keeps a noisy search from freezing.
    """

    config_keys = ("sigma_min",)
    _state_names = ("sigma",)

    def __init__(
        self,
        x0: ArrayLike,
        sigma: ArrayLike = 0.1,
        *,
        popsize: int = 64,
        seed: int = 0,
        bounds: Any = None,
        elite: float = 0.25,
        eta_mean: float = 1.0,
        eta_sigma: float = 0.3,
        sigma_min: float = 0.0,
    ) -> None:
        super().__init__(x0, sigma, popsize, seed, bounds)
        self.sigma = initial_sigma(sigma, self._size, per_coordinate=True)
        count = round(checks.number("elite", elite, above=0, below=1) * self.popsize)
        count = min(max(count, 1), self.popsize - 1)
        self._weights = (np.arange(self.popsize) < count) / count
        self._eta_mean = checks.number("eta_mean", eta_mean, least=0, most=1)
        self._eta_sigma = checks.number("eta_sigma", eta_sigma, least=0, most=1)
        self._sigma_min = checks.number("sigma_min", sigma_min, least=0)
        self._arguments.update(
            elite=elite, eta_mean=eta_mean, eta_sigma=eta_sigma, sigma_min=sigma_min
        )

    def _offsets(self, z: np.ndarray) -> np.ndarray:
        return self.sigma * z

    def _update(self, z: np.ndarray, fitness: np.ndarray) -> None:
        weights, sigma = by_rank(fitness, self._weights), self.sigma
        self._centre = self._centre + self._eta_mean * sigma * (weights @ z)
        fitted = sigma * np.sqrt(weights @ (z * z))
        self.sigma = np.maximum(sigma + self._eta_sigma * (fitted - sigma), self._sigma_min)
