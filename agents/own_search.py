"""A search of your own, here a plain (μ/μ, λ)-ES with a shrinking step. Train with it:

python -m esgrad.train env=CartPole algo=agents/own_search.py:Truncation algo_kwargs.elite=0.2
"""

import numpy as np


class Truncation:
    def __init__(
        self, x0: np.ndarray, sigma: float, *, popsize: int, seed: int, elite: float = 0.25
    ) -> None:
        self.mean, self.sigma, self.popsize = x0, sigma, popsize
        self.parents, self.rng = max(1, round(elite * popsize)), np.random.default_rng(seed)

    def ask(self) -> np.ndarray:
        self.points = self.rng.normal(self.mean, self.sigma, (self.popsize, self.mean.size))
        return self.points

    def tell(self, fitness: np.ndarray) -> None:
        self.mean = self.points[np.argsort(-fitness)[: self.parents]].mean(axis=0)
        self.sigma *= 0.99

    def state(self) -> dict:
        return {"mean": self.mean, "sigma": self.sigma, "rng": self.rng.bit_generator.state}

    def restore(self, state: dict) -> None:
        self.mean, self.sigma = state["mean"], state["sigma"]
        self.rng.bit_generator.state = state["rng"]
