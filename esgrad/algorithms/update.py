"""What the algorithms share: the choice of estimator, a guarded step, and its statistics."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from esgrad.algorithms.optimizers import Optimizer
from esgrad.errors import InputError, RunError, unknown
from esgrad.estimators import NAMES, Estimator, PairEstimator, estimator_options, make_estimator


def pair_estimator(
    estimator: str | Estimator, options: dict[str, Any], learns_scale: bool = False
) -> PairEstimator:
    """The estimator, if ES can use it."""

    def serves(candidate: Estimator) -> bool:
        return isinstance(candidate, PairEstimator) and (candidate.learns_scale or not learns_scale)

    made = make_estimator(estimator, **options)
    if not serves(made):
        paired = isinstance(made, PairEstimator)
        reason = "has no gradient for sigma, which lr_sigma needs" if paired else "cannot drive ES"
        raise InputError(f"estimator {made.name!r} {reason}. These can: {names_that(serves)}.")
    assert isinstance(made, PairEstimator)
    return made


def check_keywords(algorithm: type, estimator: Any, options: dict[str, Any]) -> None:
    """An unknown keyword is as likely to be a misspelt argument as an estimator's option."""
    accepted = estimator_options(estimator) if isinstance(estimator, str | type) else ()
    for name in options:
        if name not in accepted and not any(name in estimator_options(other) for other in NAMES):
            own = [*inspect.signature(algorithm).parameters][:-1]
            raise unknown(f"argument of {algorithm.__name__}", name, [*own, *accepted])


def names_that(serves: Callable[[Estimator], bool]) -> str:
    """The built-in estimators that pass a test, for an error message."""
    found = []
    with warnings.catch_warnings(action="ignore"):
        for name in NAMES:
            try:
                found += [name] if serves(make_estimator(name)) else []
            except InputError:  # It has an option with no default.
                continue
    return ", ".join(found)


def require_usable(usable: ArrayLike, generation: int, unit: str, value: str) -> None:
    """Raise if the mask leaves nothing to learn from. `generation` counts the finished ones."""
    if not np.any(usable):
        raise RunError(
            f"generation {generation + 1} has nothing usable: every {unit} met a NaN or infinite "
            f"{value} or observation"
        )


def checked_step(
    optimizer: Optimizer,
    params: np.ndarray,
    gradient: np.ndarray,
    lr: float,
    weight_decay: float = 0.0,
    also: Any = 0.0,
) -> np.ndarray:
    """The next parameters. If they or `also` are not finite, this raises and changes nothing."""
    before = optimizer.state
    stepped = params + optimizer.step(gradient, lr)
    if weight_decay:
        stepped -= lr * weight_decay * params
    # Squares, because Adam keeps them and policies run in float32.
    if not (
        float(np.einsum("i,i", stepped, stepped)) < 1e76
        and np.einsum("i,i", gradient, gradient) < np.inf
        and np.isfinite(np.sum(also))
    ):
        optimizer.state = before
        raise RunError(
            "the step is NaN or overflows, so it was not taken. Lower lr, or scale the returns "
            "down (for ES, shaping=std or rank does)."
        )
    return stepped


def gradient_stats(length: float, squares: float, count: int) -> dict[str, float]:
    """For a mean of `count` terms, from its norm and the sum of the terms' squared norms.

    The variance is that of the mean, summed over coordinates. The signal-to-noise ratio is the
    true gradient's estimated squared norm over that variance.
    """
    variance = max(0.0, squares / count - length * length) / max(count - 1, 1)
    snr = max(0.0, length * length / variance - 1) if variance > 0 else 0.0
    return {"grad_norm": length, "grad_variance": variance, "grad_snr": snr}
