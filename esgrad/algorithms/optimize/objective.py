"""The user's objective, wrapped to count evaluations, keep the best point and replace NaN."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from esgrad import checks
from esgrad.algorithms.searches.search import BaseSearch
from esgrad.errors import RunError


@dataclass(frozen=True)
class OptimizeResult:
    """What `minimize` and `maximize` return."""

    x: np.ndarray
    """`(D,)`: the best point. From ES, or for a noisy f, it is the search's final mean."""
    fun: float
    """f at `x`."""
    nfev: int
    """Evaluations of f, that of `fun` included."""
    generations: int
    history: np.ndarray
    """The mean of each generation's finite values, `(generations,)`. NaN if it had none."""
    success: bool = False
    """Whether it reached the target or, if there is none, converged."""
    message: str = ""
    """Why it ended."""
    restarts: int = 0
    best_x: np.ndarray | None = None
    """`(D,)`: the point of the best single evaluation, whose value was `best_fun`."""
    best_fun: float = np.nan

    @property
    def nit(self) -> int:
        """SciPy's name for `generations`."""
        return self.generations


@dataclass(frozen=True)
class Limits:
    """What ends any search. None is no limit."""

    generations: int | None
    evaluations: int | None
    target: float | None
    """A fitness, so higher is better."""


class Objective:
    """f as a fitness, of which higher is better, and all that is known of it so far."""

    def __init__(
        self, f: Callable[[np.ndarray], Any], sign: float, vectorized: bool, x0: np.ndarray
    ) -> None:
        self._f, self.sign, self._vectorized = f, sign, vectorized
        self.evaluations = self._failures = 0
        self.history: list[float] = []
        self.best_point, self.best = x0, -np.inf

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The fitness of `(n, D)` points, with −∞ wherever f is NaN or infinite."""
        given = points.copy()  # f may write into its argument.
        values = self._f(given) if self._vectorized else [self._f(point) for point in given]
        hint = " If f takes one point, pass vectorized=False." if self._vectorized else ""
        fitness = self.sign * checks.values("the result of f", values, len(points), hint)
        failed = ~np.isfinite(fitness)
        fitness[failed] = -np.inf
        self._failures += int(failed.sum())
        self.evaluations += len(points)
        if fitness.max() > self.best:
            self.best, self.best_point = float(fitness.max()), points[fitness.argmax()].copy()
        return fitness

    def generation(self, points: np.ndarray) -> np.ndarray:
        """As a call, for the points of a generation, which joins the history."""
        fitness = self(points)
        finite = fitness[fitness > -np.inf]
        self.history.append(self.sign * finite.mean() if finite.size else np.nan)
        return fitness

    def tell(self, search: BaseSearch, points: np.ndarray, fitness: np.ndarray) -> np.ndarray:
        """Tell `search` a generation's fitness, with failures made finite. Returns what it told."""
        told = self._pushing_back(points, fitness)
        search.tell(told)
        search.stats["dropped"] = int((fitness == -np.inf).sum())
        return told

    def _pushing_back(self, points: np.ndarray, fitness: np.ndarray) -> np.ndarray:
        """Finite values in the same order. Of the failed points, the nearer to the best are better.

        So a search that has left the region where f is defined is led back, even if a whole
        generation lies outside.
        """
        failed = fitness == -np.inf
        if not failed.any():
            return fitness
        self.require_finite()
        finite = fitness[~failed] if not failed.all() else np.zeros(1)
        distances = np.abs(points[failed] - self.best_point).sum(axis=1)
        ranks = 1 + distances.argsort().argsort()
        # Within the generation's own spread, so as not to swamp a search that reads the values.
        with np.errstate(over="ignore"):
            spread = max(np.ptp(finite), 1e-12 * abs(finite.min())) or 1.0
            below = finite.min() - spread * (ranks / len(ranks))
        filled = fitness.copy()
        filled[failed] = np.maximum(below, np.finfo(float).min)
        return filled

    def require_finite(self) -> None:
        if self.best == -np.inf:
            raise RunError(
                f"f was NaN or infinite at all {self.evaluations:,} points that were tried. "
                "Give an x0 at which it is finite, or bounds."
            )

    def spent(self, limits: Limits, needed: int) -> str | None:
        """The limit, in words, that leaves no room for a generation of `needed` evaluations."""
        if limits.generations is not None and len(self.history) >= limits.generations:
            return f"generations={limits.generations}"
        if limits.evaluations is not None and self.evaluations + needed > limits.evaluations:
            return f"max_evaluations={limits.evaluations}"
        return None

    def result(
        self, x: np.ndarray, fitness: float, success: bool, message: str, restarts: int = 0
    ) -> OptimizeResult:
        if self._failures:
            message += f" f was NaN or infinite at {self._failures:,} points."
        return OptimizeResult(
            np.array(x),
            float(self.sign * fitness),
            self.evaluations,
            len(self.history),
            np.array(self.history),
            bool(success),
            message,
            restarts,
            self.best_point,
            self.sign * self.best,
        )
