"""`minimize` with an adaptive search, and the restarts of Auger and Hansen (2005)."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from esgrad.algorithms.optimize.callbacks import STOPPED, Callback, SearchView, stops
from esgrad.algorithms.optimize.objective import Limits, Objective, OptimizeResult
from esgrad.algorithms.optimize.polish import polish
from esgrad.algorithms.optimize.stopping import End, Monitor, Tolerances
from esgrad.algorithms.searches.bounds import read_bounds
from esgrad.algorithms.searches.registry import make_search
from esgrad.algorithms.searches.search import BaseSearch, initial_sigma
from esgrad.algorithms.streams import Purpose, stream
from esgrad.errors import RunError

_AGREEING_RUNS = 3
"""The search is over once this many runs have converged to the best value."""
_MOST_DOUBLINGS = 7
_POLISH_AFTER = 0.75
"""The share of the evaluations after which a search that has not converged is polished."""
_NO_BOUND = 1e20
"""A box as wide as this stands for none, and says nothing of where to look."""
_NOISE = 1e-5
"""f is noisy if two values at one point differ by this share, which rounding cannot explain."""
_SPARE = 6
"""Evaluations beside a generation's own: to test the target, the mean and the noise."""


@dataclass(frozen=True)
class RestartRules:
    tolerances: Tolerances
    most: int
    polishes: bool


@dataclass(frozen=True)
class _Run:
    end: End | None
    """None if something else ended it."""
    monitor: Monitor
    mean: np.ndarray


@dataclass
class Restarts:
    """Runs `method` until its runs agree, or a limit, the target or the callback ends it."""

    method: type
    x0: np.ndarray
    sigma: Any
    options: dict[str, Any]
    objective: Objective
    limits: Limits
    rules: RestartRules
    callback: Callback | None
    _runs: list[_Run] = field(default_factory=list)
    _stopped: bool = False
    _limit: str | None = None
    _noisy: bool = False
    _at_target: tuple[np.ndarray, float] | None = None

    def __post_init__(self) -> None:
        bounds = self.options.get("bounds")
        self._bounds = read_bounds(
            (None, None) if bounds is None else bounds, self.x0.size, self.x0
        )
        self._low, self._high = self._bounds.T
        self.x0 = self.x0.clip(self._low, self._high)
        self._may_polish = self.rules.polishes

    def run(self) -> tuple[OptimizeResult, bool]:
        """The result, and whether the search ended short of its aim, unasked."""
        search = first = make_search(self.method, self.x0, self._fitted(self.sigma), **self.options)
        self.objective(self.x0[None])
        while True:
            self._runs.append(self._follow(search))
            if self._runs[-1].end in (None, End.DIVERGED) or len(self._runs) > self.rules.most:
                break
            if self.limits.target is None and self._agreeing() >= _AGREEING_RUNS:
                break
            search = self._restarted(first)

        x, fitness = self._at_target or self._answer()
        success, message = self._verdict()
        result = self.objective.result(x, fitness, success, message, len(self._runs) - 1)
        return result, not (success or self._stopped)

    def _follow(self, search: BaseSearch) -> _Run:
        """One run, to its end."""
        objective, restarts, end = self.objective, len(self._runs), None
        earlier_best = max((run.monitor.best for run in self._runs), default=-np.inf)
        monitor = Monitor(self.x0.size, search.popsize, self.rules.tolerances, earlier_best)
        while end is None and not (self._stopped or self._at_target):
            self._limit = objective.spent(self.limits, search.popsize + _SPARE)
            if self._limit:
                break
            mean = search.mean
            if (points := _attempt(search.ask)) is None:
                end = End.BROKEN
                break
            fitness = objective.generation(points)
            end = monitor.end(points, fitness)
            if objective.best == -np.inf:  # Nothing shows the way, so only a restart can help.
                end = End.FLAT
                break
            if (told := _attempt(objective.tell, search, points, fitness)) is None:
                end = end or End.BROKEN
                break
            if self.callback is not None:
                view = SearchView(search, objective, restarts, (mean, points, told))
                self._stopped = stops(self.callback, view)
            self._polish_if_due(monitor)
            self._test_target(search, monitor)

        mean = np.array(search.mean)
        if search.generation and not self._at_target and np.isfinite(mean).all():
            objective(mean[None])  # In many dimensions it beats all the points around it.
        return _Run(None if self._stopped or self._at_target else end, monitor, mean)

    def _polish_if_due(self, monitor: Monitor) -> None:
        objective, budget = self.objective, self.limits.evaluations
        if self._may_polish and budget and objective.evaluations >= _POLISH_AFTER * budget:
            self._may_polish = False
            if not (self._stopped or self._agreeing() or self._is_noisy(monitor)):
                polish(objective, self._bounds, budget - _SPARE, self.limits.target)

    def _test_target(self, search: BaseSearch, monitor: Monitor) -> None:
        """Any point may reach it. If f is noisy, some would by chance, so only the mean counts."""
        objective, target = self.objective, self.limits.target
        if target is None or objective.best < target:
            return
        if not self._is_noisy(monitor):
            self._at_target = objective.best_point, objective.best
        elif (fitness := objective(search.mean[None])[0]) >= target:
            self._at_target = search.mean, fitness

    def _is_noisy(self, monitor: Monitor) -> bool:
        """Evaluates the best point again, unless the answer is known."""
        if not self._noisy:
            best = self.objective.best
            again = self.objective(self.objective.best_point[None])[0]
            self._noisy = abs(again - best) > _NOISE * max(abs(best), monitor.f_unit)
        return self._noisy

    def _answer(self) -> tuple[np.ndarray, float]:
        """The best point and its fitness. For a noisy f, the mean of the run that did best."""
        objective, run = self.objective, max(self._runs, key=lambda run: run.monitor.level())
        objective.require_finite()
        if self._is_noisy(run.monitor) and (fitness := objective(run.mean[None])[0]) > -np.inf:
            return run.mean, fitness
        return objective.best_point, objective.best

    def _restarted(self, first: BaseSearch) -> BaseSearch:
        """A new search, which looks more widely: over the box, or as far as x0 and the best lie."""
        count = len(self._runs)
        rng = stream(first.seed, count, Purpose.INITIAL_PARAMS)
        reach = max(_rms(self.x0), _rms(self.objective.best_point - self.x0)) / 2
        # Look further while nothing is found, and before the best is taken to be the only optimum.
        confirmations = max(self._agreeing() - 1, 0)
        all_flat = all(run.end is End.FLAT for run in self._runs)
        sigma = np.maximum(self.sigma, reach) * 3.0 ** min(count if all_flat else confirmations, 20)

        start, width = self.x0.copy(), self._high - self._low
        if (boxed := (width > 0) & (width < _NO_BOUND)).any():
            start[boxed] = rng.uniform(self._low[boxed], self._high[boxed])
            sigma = np.where(boxed, width / 5, sigma)
        doublings = min(count - confirmations, _MOST_DOUBLINGS)
        if self.limits.generations is not None:
            doublings = 0  # Generations limit the cost only while they keep their size.
        changed = {"popsize": first.popsize * 2**doublings, "seed": int(rng.integers(2**62))}
        return make_search(self.method, start, self._fitted(sigma), **self.options | changed)

    def _fitted(self, sigma: Any) -> Any:
        """`sigma`, cut to the box: folded over it many times, a Gaussian could learn nothing."""
        sigma, width = initial_sigma(sigma, self.x0.size), self._high - self._low
        fitted = np.where(width > 0, np.minimum(sigma, width / 3), sigma)
        return float(fitted[0]) if np.ptp(fitted) == 0 else fitted

    def _agreeing(self) -> int:
        """How many runs have converged to the best value. They end some tolerances apart."""
        converged = [run.monitor for run in self._runs if run.end and run.end.converged]
        slack = 1000 * max((monitor.resolution() for monitor in converged), default=0.0)
        return sum(monitor.best >= self.objective.best - slack for monitor in converged)

    def _verdict(self) -> tuple[bool, str]:
        if self._at_target:
            return True, "It reached the target."
        if self._stopped:
            return False, STOPPED
        ends = [run.end for run in self._runs if run.end]
        if End.DIVERGED in ends:
            return False, f"It was given up: {End.DIVERGED.value}."
        ran_out = f"It ran out of {self._limit or f'restarts={self.rules.most}'}"
        if self.limits.target is not None:
            return False, f"{ran_out} short of the target."
        if self._noisy:
            return False, f"{ran_out}. f is noisy, so convergence cannot be told. x is a mean."
        if not (agreeing := self._agreeing()):
            last = f" The last whole run ended because {ends[-1].value}." if ends else ""
            return False, f"{ran_out} before it converged.{last}"
        optima = sum(end.converged or end is End.WORSE for end in ends)
        if agreeing == 1 < optima:
            return False, (
                f"{ran_out}. Only 1 of {optima} runs converged to this value, so it may be a local "
                "optimum."
            )
        message = f"{agreeing} of {len(ends)} runs converged to this value."
        return True, f"{message} {ran_out} in a restart." if self._limit else message


def _attempt(step: Callable[..., np.ndarray], *arguments: Any) -> np.ndarray | None:
    """None if the search breaks down, which must not cost what has been found."""
    try:
        return step(*arguments)
    except RunError:
        return None


def _rms(vector: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(vector))))
