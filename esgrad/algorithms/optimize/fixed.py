"""`minimize` with ES, which does not shrink its own steps, so it runs until a limit ends it."""

import numpy as np

from esgrad.algorithms.optimize.callbacks import STOPPED, Callback, stops
from esgrad.algorithms.optimize.objective import Limits, Objective, OptimizeResult
from esgrad.algorithms.searches.es import ES


def run_es(
    es: ES, objective: Objective, limits: Limits, callback: Callback | None
) -> tuple[OptimizeResult, bool]:
    """The result, and whether a limit cut the search short."""
    target, start, at_mean = limits.target, es.mean.copy(), None
    success = cut_short = False
    while True:
        if limit := objective.spent(limits, es.popsize + 2):
            improving = _is_improving(objective.sign * np.array(objective.history))
            cut_short = improving or target is not None
            message = f"It ran out of {limit}" + ("" if target is None else " short of the target")
            if improving:
                message += ", while f was still improving."
            else:
                message += ". f had levelled off, which for ES need not mean an optimum."
            break
        points = es.ask()
        fitness = objective.generation(points)
        if objective.best == -np.inf:
            objective(start[None])
        objective.tell(es, points, fitness)
        if target is not None and (at_mean := objective(es.mean[None])[0]) >= target:
            success, message = True, "It reached the target."
            break
        if stops(callback, es):
            message = STOPPED
            break

    at_mean = objective(es.mean[None])[0] if at_mean is None else at_mean
    if at_mean > -np.inf:
        return objective.result(es.mean, at_mean, success, message), cut_short
    objective.require_finite()
    message += " f is not finite at the final mean, so x is the best point that was tried."
    return objective.result(objective.best_point, objective.best, False, message), cut_short


def _is_improving(history: np.ndarray) -> bool:
    """Whether the last tenth of the generations clearly beat the tenth before."""
    history = history[np.isfinite(history)]
    span = max(len(history) // 10, 2)
    if len(history) < 2 * span:
        return True
    before, last = history[-2 * span : -span], history[-span:]
    return bool(last.mean() - before.mean() > 4 * np.sqrt((last.var() + before.var()) / span))
