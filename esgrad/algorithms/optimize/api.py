"""The arguments of `minimize` and `maximize`, and the choice of a search."""

import difflib
import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from esgrad import checks, imports
from esgrad.algorithms.optimize.callbacks import Callback
from esgrad.algorithms.optimize.fixed import run_es
from esgrad.algorithms.optimize.objective import Limits, Objective, OptimizeResult
from esgrad.algorithms.optimize.restarts import RestartRules, Restarts
from esgrad.algorithms.optimize.stopping import Tolerances
from esgrad.algorithms.searches.es import ES
from esgrad.algorithms.searches.registry import (
    FULL_COVARIANCE,
    LINEAR_COST,
    PLAIN_ES,
    SEARCHES,
    make_search,
    search_class,
)
from esgrad.algorithms.searches.search import default_popsize
from esgrad.errors import InputError, brief, unknown
from esgrad.estimators import estimator_options

_CMA_UP_TO = 100
"""Beyond this many parameters, a full covariance matrix takes too long to learn."""
_ES_GENERATIONS, _ES_POPSIZE = 1000, 64

_SCIPY_NAMES = {
    "maxiter": "write generations=",
    "maxfev": "write max_evaluations=",
    "maxfun": "write max_evaluations=",
    "tol": "write ftol= or xtol=",
    "fatol": "write ftol=",
    "xatol": "write xtol=",
    "rng": "write seed=",
    "options": "give each option as a keyword, such as generations= or max_evaluations=",
    "args": "bind them to f, with functools.partial or a lambda",
    "jac": "no search needs a gradient, though ES can take one as a hint, in guide=",
    "constraints": "give bounds=, or let f return inf where a constraint is broken",
}


def maximize(
    f: Callable[[np.ndarray], Any],
    x0: ArrayLike,
    sigma: ArrayLike | None = None,
    *,
    method: str | type | None = None,
    bounds: Any = None,
    generations: int | None = None,
    max_evaluations: int | None = None,
    target: float | None = None,
    ftol: float | None = None,
    xtol: float | None = None,
    restarts: int | None = None,
    vectorized: bool = True,
    callback: Callback | None = None,
    **settings: Any,
) -> OptimizeResult:
    """As `minimize`, but higher is better. `target`, `fun` and `history` keep the sign of `f`."""
    return _optimize(1.0, **locals())


def minimize(
    f: Callable[[np.ndarray], Any],
    x0: ArrayLike,
    sigma: ArrayLike | None = None,
    *,
    method: str | type | None = None,
    bounds: Any = None,
    generations: int | None = None,
    max_evaluations: int | None = None,
    target: float | None = None,
    ftol: float | None = None,
    xtol: float | None = None,
    restarts: int | None = None,
    vectorized: bool = True,
    callback: Callback | None = None,
    **settings: Any,
) -> OptimizeResult:
    """Search for the lowest value of `f`, which maps `(n, D)` points to n values.

    Examples:
        >>> import esgrad
        >>> result = esgrad.minimize(lambda x: ((x - 1) ** 2).sum(axis=1), [100.0, 100.0])
        >>> result.x.round(5), result.success
        (array([1., 1.]), True)

    Args:
        f: the objective. It may return NaN, infinity or a masked value where it is not defined.
        x0: where the search starts, `(D,)`.
        sigma: its first standard deviation. That is by default 1 for `auto` up to 100 parameters,
            and otherwise 0.1.
        method: a search's name or class, or `auto`: CMA-ES up to 100 parameters, and CR-FM-NES
            beyond. The default is `auto`, or `es` if there are any `settings` other than `seed`.
        bounds: a (low, high) for all parameters or for each, as in SciPy.
        generations: the budget in generations.
        max_evaluations: the budget in evaluations of f. With neither, it is 10,000·D evaluations,
            within 50,000 and 500,000, or for ES 1000 generations.
        target: stop when f reaches this. ES tests its mean, with one more evaluation a generation.
        ftol: a run has converged when f varies by less than this, by default 1e-11.
        xtol: the same for the points.
        restarts: at most this many further runs. They end sooner if three agree on the best value.
        vectorized: False if `f` takes one point, `(D,)`.
        callback: is given the search after each generation, and stops it by returning True or
            raising `StopIteration`.
        **settings: the search's own arguments, such as `seed`, `popsize` or ES's `lr`.
    """
    return _optimize(-1.0, **locals())


def _optimize(
    sign: float,
    f: Callable[[np.ndarray], Any],
    x0: ArrayLike,
    sigma: ArrayLike | None,
    method: Any,
    bounds: Any,
    generations: int | None,
    max_evaluations: int | None,
    target: float | None,
    vectorized: bool,
    callback: Callback | None,
    settings: dict[str, Any],
    **stopping: Any,
) -> OptimizeResult:
    start = checks.vector("x0", x0)
    if not (callback is None or callable(callback)):
        raise InputError(f"callback must be a function, got {brief(callback)}")
    method = _method(method, settings)
    kind, options = _search(method, start.size, settings, generations)
    if sigma is None:
        sigma = 1.0 if method == "auto" and start.size <= _CMA_UP_TO else 0.1
    if bounds is not None:
        options["bounds"] = bounds
    objective, is_es = Objective(f, sign, vectorized, start), issubclass(kind, ES)
    limits = _limits(generations, max_evaluations, target, sign, None if is_es else start.size)
    stopping = {name: value for name, value in stopping.items() if value is not None}

    if is_es:
        for name in stopping:
            raise InputError(
                f"{name} is for the adaptive searches, and this call runs {kind.__name__}. "
                'Leave it out, or pass method="auto".'
            )
        es: Any = make_search(kind, start, sigma, **options)
        result, cut_short = run_es(es, objective, limits, callback)
    else:
        ftol, xtol = (checks.number(n, stopping.get(n, 1e-11), least=0) for n in ("ftol", "xtol"))
        restarts = checks.whole("restarts", stopping.get("restarts", 20))
        rules = RestartRules(Tolerances(ftol, xtol), restarts, polishes=method == "auto")
        runs = Restarts(kind, start, sigma, options, objective, limits, rules, callback)
        result, cut_short = runs.run()

    # To ask for so many generations, and for no target, is not to run out of them.
    if cut_short and not (result.generations == generations and target is None):
        name = "maximize" if sign > 0 else "minimize"
        warnings.warn(f"{name} did not succeed. {result.message}", RuntimeWarning, stacklevel=3)
    return result


def _method(method: Any, settings: dict[str, Any]) -> Any:
    if method is None:
        return PLAIN_ES if settings.keys() - {"seed"} else "auto"
    if isinstance(method, str) and not imports.is_reference(method):
        return checks.choice("search", method, ("auto", *SEARCHES))
    return method


def _search(
    method: Any, size: int, settings: dict[str, Any], generations: int | None
) -> tuple[type, dict[str, Any]]:
    """The search's class, and its options."""
    options = dict(settings)
    if method == "auto":
        method = FULL_COVARIANCE if size <= _CMA_UP_TO else LINEAR_COST
        if generations is not None:  # So many generations cost the same as those of ES.
            options.setdefault("popsize", _ES_POPSIZE)
        elif size <= _CMA_UP_TO:  # This costs little on a smooth f, and escapes more local optima.
            options.setdefault("popsize", 2 * default_popsize(size))
    kind = search_class(method)
    _check_names(kind, settings)
    return kind, options


def _check_names(kind: type, settings: dict[str, Any]) -> None:
    """Refuse what was meant for `minimize` itself, which the search would take for its own typo."""
    accepted = _keywords(kind)
    if issubclass(kind, ES):
        accepted |= _keywords(ES)
        if isinstance(estimator := settings.get("estimator"), str | type):
            accepted.update(estimator_options(estimator))
    own = sorted(_keywords(minimize))
    for name in sorted(settings.keys() - accepted):
        if name in _SCIPY_NAMES:
            raise InputError(f"{name} is SciPy's argument. Here, {_SCIPY_NAMES[name]}.")
        nearest = difflib.get_close_matches(name, [*own, *accepted], n=1)
        if issubclass(kind, ES) and set(nearest) & set(own):
            raise unknown("argument", name, own)


def _keywords(function: Callable[..., Any]) -> set[str]:
    parameters = inspect.signature(function).parameters.values()
    return {each.name for each in parameters if each.kind is not each.VAR_KEYWORD}


def _limits(
    generations: Any, evaluations: Any, target: Any, sign: float, adaptive_size: int | None
) -> Limits:
    if generations is None and evaluations is None:
        if adaptive_size is None:
            generations = _ES_GENERATIONS
        else:
            evaluations = min(max(10_000 * adaptive_size, 50_000), 500_000)
    return Limits(
        None if generations is None else checks.whole("generations", generations),
        None if evaluations is None else checks.whole("max_evaluations", evaluations, least=10),
        None if target is None else sign * checks.number("target", target),
    )
