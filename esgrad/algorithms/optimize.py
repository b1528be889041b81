"""The whole ES loop in one call."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from esgrad import checks
from esgrad.algorithms.searches.es import ES


@dataclass(frozen=True)
class OptimizeResult:
    x: np.ndarray
    """The final mean, `(D,)`."""
    fun: float
    """f at `x`."""
    nfev: int
    """Evaluations of f, that of `fun` included."""
    generations: int
    history: np.ndarray
    """The mean of each generation's finite values, `(generations,)`."""


def maximize(
    f: Callable[[np.ndarray], Any],
    x0: ArrayLike,
    sigma: ArrayLike = 0.1,
    *,
    generations: int = 1000,
    target: float | None = None,
    vectorized: bool = True,
    callback: Callable[[ES], Any] | None = None,
    **settings: Any,
) -> OptimizeResult:
    """Run `ES(x0, sigma, **settings)` on `f`, which maps `(n, D)` points to n values.

    >>> import esgrad
    >>> result = esgrad.maximize(lambda x: -((x - 1) ** 2).sum(axis=1), [0.0, 0.0])
    >>> result.x.round(1)
    array([1., 1.])

    With `vectorized=False`, `f` takes one point. The loop ends after `generations`, when f at the
    mean reaches `target` (one more evaluation a generation), or when `callback(es)` returns True.
    """
    return _optimize(1.0, f, ES(x0, sigma, **settings), generations, target, vectorized, callback)


def minimize(
    f: Callable[[np.ndarray], Any],
    x0: ArrayLike,
    sigma: ArrayLike = 0.1,
    *,
    generations: int = 1000,
    target: float | None = None,
    vectorized: bool = True,
    callback: Callable[[ES], Any] | None = None,
    **settings: Any,
) -> OptimizeResult:
    """As `maximize`, but lower is better. `target`, `fun` and `history` keep the sign of `f`."""
    return _optimize(-1.0, f, ES(x0, sigma, **settings), generations, target, vectorized, callback)


def _optimize(
    sign: float,
    f: Callable[[np.ndarray], Any],
    es: ES,
    generations: int,
    target: float | None,
    vectorized: bool,
    callback: Callable[[ES], Any] | None,
) -> OptimizeResult:
    target = None if target is None else checks.number("target", target)
    nfev, history, fun = 0, [], None

    def evaluate(points: np.ndarray) -> np.ndarray:
        nonlocal nfev
        nfev += len(points)
        values = f(points) if vectorized else [f(point) for point in points]
        hint = " If f takes one point, pass vectorized=False." if vectorized else ""
        return checks.values("the result of f", values, len(points), hint)

    for _ in range(checks.whole("generations", generations)):
        values = evaluate(es.ask())
        es.tell(sign * values)
        history.append(values[np.isfinite(values)].mean())
        if target is not None:
            fun = evaluate(es.mean[None].copy())[0]
            if sign * fun >= sign * target:
                break
        if callback is not None and callback(es):
            break
    fun = evaluate(es.mean[None].copy())[0] if fun is None else fun
    return OptimizeResult(es.mean, float(fun), nfev, es.generation, np.array(history))
