"""Searches by name."""

import inspect
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from esgrad import checks, imports
from esgrad.algorithms.searches.checked import CheckedSearch
from esgrad.algorithms.searches.search import BaseSearch, default_popsize, load_saved
from esgrad.errors import InputError, brief, unknown

SEARCHES = {
    "es": "es:ES",
    "ars": "named:ARS",
    "pgpe": "named:PGPE",
    "cma": "cma:CMA",
    "snes": "snes:SNES",
    "xnes": "xnes:XNES",
    "crfmnes": "crfmnes:CRFMNES",
    "cem": "cem:CEM",
}
"""Each name's file in this package, and its class there."""
PLAIN_ES = "es"
"""The default algorithm, and the one that measures gradients in parameter space for `diagnose`."""
FULL_COVARIANCE, LINEAR_COST = "cma", "crfmnes"
"""What `minimize` chooses for few parameters, and for many."""

_METHODS = ("ask", "tell", "state", "restore")


def make_search(
    method: str | type, x0: ArrayLike, sigma: ArrayLike = 0.1, **options: Any
) -> BaseSearch:
    """Make a search by its name, as `algo=` spells it, or from its class.

    Examples:
        >>> import esgrad
        >>> search = esgrad.make_search("snes", [3.0, -2.0], sigma=1.0)
        >>> for _ in range(200):
        ...     search.tell(-(search.ask() ** 2).sum(axis=1))
        >>> bool(abs(search.mean).max() < 1e-6)
        True

    `options` are the search's own arguments, `popsize` and `seed` among them. Every search takes
    `bounds`: a class that has no such argument is kept within them from outside.
    """
    kind: Any = search_class(method)
    if issubclass(kind, BaseSearch):
        _check_arguments(kind, options)
        return kind(x0, sigma, **options)
    start = checks.vector("x0", x0)
    options = {"popsize": default_popsize(start.size), "seed": 0} | options
    bounds = None if "bounds" in inspect.signature(kind).parameters else options.pop("bounds", None)
    _check_arguments(kind, options)
    return CheckedSearch(kind, start, sigma, bounds, options)


def load_search(path: str | Path, method: str | type, **objects: Any) -> BaseSearch:
    """Open what the `save` of `make_search(method, ...)` wrote.

    The file holds no code, so ES's `guide`, or an `estimator` object, must be given again.
    """
    kind: Any = search_class(method)
    if issubclass(kind, BaseSearch):
        return kind.load(path, **objects)
    return load_saved(path, kind.__name__, partial(make_search, kind, **objects))


def search_class(method: Any) -> type:
    """The class that a name, `module:Name` or `file.py:Name` stands for."""
    kind = method
    if isinstance(method, str) and imports.is_reference(method):
        kind = imports.import_object(method)
    elif isinstance(method, str):
        module, _, name = SEARCHES[checks.choice("search", method, SEARCHES)].partition(":")
        kind = getattr(import_module(f"{__package__}.{module}"), name)
    if not isinstance(kind, type):
        raise InputError(f"a search must be a name or a class, got {brief(kind)}")
    if missing := [name for name in _METHODS if not _defines(kind, name)]:
        raise InputError(
            f"{kind.__name__} is not a search: it has no {', '.join(missing)}. "
            "help(esgrad.Search) shows the interface."
        )
    return kind


def _defines(kind: type, name: str) -> bool:
    """What a class merely inherits from the `Search` protocol does nothing."""
    owner = next((base for base in kind.__mro__ if name in vars(base)), None)
    return owner is not None and not vars(owner).get("_is_protocol")


def _check_arguments(kind: type, options: dict[str, Any]) -> None:
    signature = inspect.signature(kind)
    if not any(each.kind is each.VAR_KEYWORD for each in signature.parameters.values()):
        for name in options.keys() - signature.parameters.keys() - {"popsize", "seed"}:
            raise unknown(f"option of {kind.__name__}", name, list(signature.parameters)[2:])
    try:
        signature.bind("x0", "sigma", **options)
    except TypeError as error:
        keywords = "".join(f", {name}=" for name in options)
        raise InputError(
            f"{kind.__name__} cannot be called as {kind.__name__}(x0, sigma{keywords}): {error}"
        ) from None
