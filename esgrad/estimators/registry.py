"""Estimators by name."""

import inspect
import warnings
from typing import Any

from esgrad.errors import InputError, unknown
from esgrad.estimators.base import Estimator, InfiniteVarianceWarning
from esgrad.estimators.methods.beta_ratio import BLR, BRG
from esgrad.estimators.methods.directional import DLRG, DRG
from esgrad.estimators.methods.hybrid import Rejection, Weak
from esgrad.estimators.methods.measure_valued import MVD
from esgrad.estimators.methods.pathwise import Bonnet, Pathwise, Price
from esgrad.estimators.methods.score import FD, GLR, Score
from esgrad.estimators.methods.slice_ratio import LRG, SLRG, Slice
from esgrad.estimators.methods.taylor import TRE
from esgrad.estimators.methods.truncated_ratio import TRRG
from esgrad.estimators.methods.w_ratio import WRG

_CLASSES: dict[str, type[Estimator]] = {
    kind.__name__.lower(): kind
    for kind in (
        *(GLR, FD, SLRG, TRRG, LRG, DRG, DLRG, BLR, BRG, WRG, Score, MVD, Slice),
        *(Pathwise, Bonnet, Price, Weak, Rejection, TRE),
    )
}
NAMES = tuple(_CLASSES)


def make_estimator(estimator: str | Estimator | type[Estimator], **options: Any) -> Estimator:
    """The estimator with this name, in any letter case. An object is returned as it is."""
    made = build(estimator, options)
    if message := made.caution(None):
        warnings.warn(message, InfiniteVarianceWarning, stacklevel=2)
    return made


def estimator_options(estimator: str | type[Estimator]) -> tuple[str, ...]:
    """The names of the options that `make_estimator` accepts for this estimator."""
    return tuple(inspect.signature(_class_of(estimator)).parameters)


def build(estimator: str | Estimator | type[Estimator], options: dict[str, Any]) -> Estimator:
    """`make_estimator` for callers with a distribution, on which any warning will depend."""
    if isinstance(estimator, Estimator):
        if options:
            raise InputError(
                f"options {list(options)} cannot be applied to the object {estimator!r}: "
                "give them to its constructor, or give the estimator by name."
            )
        return estimator
    kind, accepted = _class_of(estimator), estimator_options(estimator)
    for option in options:
        if option not in accepted:
            name = kind.__name__.lower()
            owners = [other for other in NAMES if option in estimator_options(other)]
            hint = f" It belongs to {', '.join(owners)}." if owners else ""
            if not accepted:
                raise InputError(f"{name} takes no options, got {option!r}.{hint}")
            raise InputError(f"{unknown(f'option of {name}', option, accepted)}{hint}")
    return kind(**options)


def _class_of(estimator: object) -> type[Estimator]:
    if isinstance(estimator, type) and issubclass(estimator, Estimator):
        return estimator
    if isinstance(estimator, str) and estimator.lower() in _CLASSES:
        return _CLASSES[estimator.lower()]
    raise unknown("estimator", estimator, NAMES)
