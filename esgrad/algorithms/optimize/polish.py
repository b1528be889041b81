"""A quasi-Newton descent from the best point, for a search whose budget is about to run out.

On a smooth f it gains more in what is left than the search would. On any other it soon fails.
"""

import warnings
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from esgrad.algorithms.optimize.objective import Objective
from esgrad.algorithms.searches.bounds import Box

_STEP = float(np.sqrt(np.finfo(float).eps))
_DENSE_UP_TO = 200
_FEWEST_GRADIENTS = 10


class _OverError(Exception):
    """SciPy's own limits do not count the evaluations of a line search."""


def polish(
    objective: Objective, limits: np.ndarray, evaluations: int, target: float | None
) -> None:
    """Descend within the `(D, 2)` limits, until `objective` has counted so many evaluations.

    `objective` remembers the best point, so nothing is returned, and nothing can be lost.
    """
    from scipy.optimize import minimize

    size = len(limits)
    if objective.evaluations + _FEWEST_GRADIENTS * (size + 1) > evaluations:
        return
    box = Box.of(limits, 1e-4 * np.maximum(1.0, abs(objective.best_point)))

    def cost_and_gradient(x: np.ndarray) -> tuple[float, np.ndarray]:
        reached = target is not None and objective.best >= target
        if reached or objective.evaluations + size + 1 > evaluations or not abs(x).max() < 1e100:
            raise _OverError
        cost = -objective(box.fold(x[None]))[0]
        if cost == np.inf:
            return cost, np.zeros(size)
        steps = _STEP * np.maximum(1.0, abs(x))
        costs = np.concatenate([-objective(box.fold(each)) for each in _neighbours(x, steps)])
        return cost, np.where(costs < np.inf, (costs - cost) / steps, 0.0)

    method, options = "BFGS", {"gtol": 0.0}
    if size > _DENSE_UP_TO:
        method, options = "L-BFGS-B", {"gtol": 0.0, "ftol": 0.0}
    with suppress(_OverError), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="scipy")
        start = box.unfold(objective.best_point)
        minimize(cost_and_gradient, start, method=method, jac=True, options=options)


def _neighbours(x: np.ndarray, steps: np.ndarray) -> Iterator[np.ndarray]:
    """x with one coordinate stepped, for each in turn, in batches that f has the memory for."""
    for start in range(0, x.size, 64):
        yield x + steps * np.eye(min(64, x.size - start), x.size, start)
