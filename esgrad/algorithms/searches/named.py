"""Methods that are settings of ES, under the names that their papers gave them."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from esgrad.algorithms.searches.es import ES


class _Named(ES):
    settings: ClassVar[dict[str, Any]]
    """The arguments of ES that have other defaults here. The presets give `train` the same."""

    def __init__(self, x0: ArrayLike, sigma: ArrayLike = 0.1, **options: Any) -> None:
        super().__init__(x0, sigma, **self.settings | options)


class ARS(_Named):
    """Augmented random search (Mania, Guy and Recht, 2018).

    The b best pairs μ ± σδ, whose returns have the standard deviation σ_R, give

        μ ← μ + lr/(b·σ_R) · Σ (r₊ − r₋)·δ

    So `lr` is the paper's step size α, `sigma` its ν, `popsize` its 2N and `top_pairs` its b, which
    is by default half of the pairs.
    """

    settings: ClassVar = {"optimizer": "sgd", "shaping": "std", "lr": 0.02}
    _saved_as = "ARS"

    def __init__(self, x0: ArrayLike, sigma: ArrayLike = 0.1, **options: Any) -> None:
        super().__init__(x0, sigma, **options)
        if self._top_pairs is None:
            self._top_pairs = max(1, self.popsize // 4)

    def _ascent(self, gradient: np.ndarray) -> np.ndarray:
        """The paper does not divide a pair's difference by the distance between its candidates."""
        return 2 * self.sigma * gradient


class PGPE(_Named):
    """Policy gradients with parameter-based exploration (Sehnke et al., 2010).

    Symmetric pairs μ ± ε, with a learned sigma for each parameter. The mean follows

        mean(ε·(u₊ − u₋)/2)

    Centred ranks u and ClipUp are the form of Toklu, Liskowski and Srivastava (2020), in which `lr`
    is the length of a step.
    """

    settings: ClassVar = {"optimizer": "clipup", "shaping": "rank", "lr": 0.1, "lr_sigma": 0.1}
    _saved_as = "PGPE"

    def _ascent(self, gradient: np.ndarray) -> np.ndarray:
        """The paper's step is in proportion to σ², so it slows where sigma has shrunk."""
        return self.sigma**2 * gradient
