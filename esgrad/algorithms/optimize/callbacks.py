"""What a callback is shown, and how its answer is read."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from esgrad.algorithms.optimize.objective import Objective
from esgrad.algorithms.searches.es import ES
from esgrad.algorithms.searches.search import BaseSearch
from esgrad.algorithms.searches.shaping import nes_utilities
from esgrad.algorithms.update import gradient_stats
from esgrad.estimators import GLR

STOPPED = "The callback stopped it."

Callback = Callable[[Any], Any]


def stops(callback: Callback | None, shown: Any) -> bool:
    """Whether the callback returns True, Python's or an array's, or raises as it would in SciPy."""
    try:
        answer = None if callback is None else callback(shown)
    except StopIteration:
        return True
    if getattr(answer, "shape", None) in ((), (1,)):
        answer = answer.item()  # type: ignore[union-attr]
    return answer is True


class SearchView:
    """An adaptive search after a generation, with every attribute that a callback finds on ES.

    Such a search follows a natural gradient, estimated by the likelihood ratio, with a learning
    rate of 1. `gradient`, `estimator`, `lr` and `stats` describe it so.

    Attributes:
        x, fun, nfev: the best point so far, its value, and the evaluations.
        generation: counted over all restarts, of which there have been `restarts`.
        search: the running search, which gives all other attributes, such as `mean`.
    """

    lr = 1.0
    estimator = GLR()
    load = ES.load

    search: BaseSearch
    generation: int
    _told: tuple[np.ndarray, np.ndarray, np.ndarray]

    def __init__(
        self,
        search: BaseSearch,
        objective: Objective,
        restarts: int,
        told: tuple[np.ndarray, np.ndarray, np.ndarray],
    ) -> None:
        """`told` is the generation's mean, points and fitness."""
        vars(self).update(
            search=search,
            x=np.array(objective.best_point),
            fun=objective.sign * objective.best,
            nfev=objective.evaluations,
            generation=len(objective.history),
            restarts=restarts,
            _told=told,
        )

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "search":
            raise AttributeError(name)
        return getattr(self.search, name)

    def __setattr__(self, name: str, value: Any) -> None:
        warnings.warn(
            f"setting {name} in a callback has no effect on an adaptive search, which chooses its "
            'own steps. To steer the search, pass method="es".',
            RuntimeWarning,
            stacklevel=2,
        )

    @property
    def sigma(self) -> float:
        """The mean over coordinates of the standard deviation: the search's, or its points'."""
        sigma = getattr(self.search, "sigma", None)
        return float(np.mean(self._told[1].std(axis=0) if sigma is None else sigma))

    @property
    def gradient(self) -> np.ndarray:
        """`(D,)`: the natural gradient of the ranked fitness."""
        return self._gradient_terms().mean(axis=0)

    @property
    def stats(self) -> dict[str, float]:
        terms = self._gradient_terms()
        length, squares = float(np.linalg.norm(terms.mean(axis=0))), float(np.square(terms).sum())
        return self.search.stats | gradient_stats(length, squares, len(terms))

    def save(self, path: str | Path) -> None:
        """Write an ES that starts from this mean and sigma, for `ES.load`."""
        es = ES(self.search.mean, self.sigma, seed=self.search.seed, bounds=self.search.bounds)
        es.generation = self.generation
        es.save(path)

    def _gradient_terms(self) -> np.ndarray:
        mean, points, fitness = self._told
        return len(points) * nes_utilities(fitness)[:, None] * (points - mean)
