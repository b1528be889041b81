"""Separable natural evolution strategies (Schaul, Glasmachers and Schmidhuber, 2011)."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from esgrad import checks
from esgrad.algorithms.searches.population import Noise, Population
from esgrad.algorithms.searches.search import BaseSearch, antithetic_pairs, initial_sigma
from esgrad.algorithms.searches.shaping import nes_utilities
from esgrad.estimators import GLR
from esgrad.storage import State


class SNES(BaseSearch):
    """Follows the natural gradient of a Gaussian with one standard deviation a coordinate.

    With candidates μ + σ·s and their rank-based utilities u, a generation does

        μ ← μ + η_μ · σ · Σ u·s
        σ ← σ · exp(η_σ/2 · Σ u·(s² − 1))

    The draws s come in antithetic pairs.

    Args:
        x0: where the mean starts, `(D,)`.
        sigma: the first standard deviation, one number or `(D,)`.
        popsize: candidates in a generation, an even number. By default about 4 + 3 ln D.
        bounds: a (low, high) for all parameters or for each, as in SciPy.
        eta_mean: the learning rate η_μ.
        eta_sigma: the learning rate η_σ. By default the paper's, (3 + ln D)/(5√D).
    """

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
    ) -> None:
        super().__init__(x0, sigma, popsize, seed, bounds)
        self._arguments.update(eta_mean=eta_mean, eta_sigma=eta_sigma)
        size = self._size
        self._pairs = antithetic_pairs(self.popsize)
        self.sigma = initial_sigma(sigma, size, per_coordinate=True)
        if eta_sigma is None:
            eta_sigma = (3 + math.log(size)) / (5 * math.sqrt(size))
        self._eta_mean = checks.number("eta_mean", eta_mean, least=0)
        self._eta_sigma = checks.number("eta_sigma", eta_sigma, least=0)
        self._asked: Population | None = None

    def population(self) -> Population:
        """The candidates of `ask`, in a form from which any process can rebuild them."""
        if self._asked is None:
            noise = Noise(GLR(), self.seed, self.generation, self._pairs, self._size, True)
            self._asked = Population(self._centre, self.sigma, noise, fold=self._fold)
        return self._asked

    def ask(self) -> np.ndarray:
        """The candidates to evaluate, `(popsize, D)`. They stay the same until `tell`."""
        return self.population().all_points()

    def tell(self, fitness: ArrayLike) -> None:
        """Take a step, given the `(popsize,)` values of the asked candidates. Higher is better."""
        asked = self._require_asked()
        plus, minus = nes_utilities(self._finite_fitness(fitness)).reshape(-1, 2).T
        # The two candidates of a pair have opposite s, and the same s² − 1.
        gradient = asked.noise.weighted_sum(np.stack((plus - minus, plus + minus), axis=1))
        self._centre = self._centre + self._eta_mean * self.sigma * gradient.loc
        self.sigma = self.sigma * np.exp(self._eta_sigma / 2 * np.asarray(gradient.scale))
        self.generation, self._asked = self.generation + 1, None

    def state(self) -> State:
        return {"mean": self._centre, "sigma": self.sigma, "generation": self.generation}

    def restore(self, state: State) -> None:
        self._centre, self.sigma = state["mean"], state["sigma"]
        self.generation, self._asked = state["generation"], None
