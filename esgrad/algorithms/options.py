"""An algorithm's options, each declared once with its default, its limits and its help.

    class MyOptions(Options):
        gamma = Option.number(0.99, "the discount", least=0, most=1)
        floor = Option.number(0.0, "gamma's", needs=[Need("gamma below 1", lambda o: o.gamma < 1)])

The constructor's signature, the keys of `train` and their `--help` are all made from that.
"""

import inspect
import textwrap
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

import numpy as np

from esgrad import checks
from esgrad.algorithms.needs import Need, warn_if_unmet

F = TypeVar("F", bound=Callable[..., Any])

_CHECKS: dict[str, Callable[..., Any]] = {
    "number": checks.number,
    "whole": checks.whole,
    "choice": checks.choice,
    "sizes": checks.sizes,
    "flag": lambda name, value: bool(value),
}


@dataclass
class Option:
    """One option of an algorithm, as a descriptor on its `Options`.

    A value is checked when it is read, so an option that goes unused may hold anything. It may be
    None if its default is, or if it is `optional`.
    """

    kind: str
    default: Any
    help: str
    since: int = 1
    """The format version that brought its key."""
    in_train: Any = None
    """The default of `train`'s key, if that is not the constructor's."""
    limits: dict[str, Any] = field(default_factory=dict)
    needs: Sequence[Need] = ()
    """Unless all are met it has no effect, and a value that is not the default gets a warning."""
    optional: bool = False

    @classmethod
    def number(cls, default: float | None, help: str, **rest: Any) -> Self:
        """The limits are `above`, `least`, `below` and `most`."""
        return cls._of("number", default, help, **rest)

    @classmethod
    def whole(cls, default: int | None, help: str, **rest: Any) -> Self:
        return cls._of("whole", default, help, **rest)

    @classmethod
    def choice(cls, default: str, options: Collection[str], help: str, **rest: Any) -> Self:
        return cls._of("choice", default, help, options=options, **rest)

    @classmethod
    def sizes(cls, default: tuple[int, ...], help: str, **rest: Any) -> Self:
        return cls._of("sizes", default, help, **rest)

    @classmethod
    def flag(cls, default: bool, help: str, **rest: Any) -> Self:
        return cls._of("flag", default, help, **rest)

    @classmethod
    def _of(
        cls,
        kind: str,
        default: Any,
        help: str,
        since: int = 1,
        in_train: Any = None,
        needs: Sequence[Need] = (),
        optional: bool = False,
        **limits: Any,
    ) -> Self:
        return cls(kind, default, help, since, in_train, limits, needs, optional)

    def needing(self, *needs: Need) -> Self:
        """The same option, for an algorithm in which it has these needs instead."""
        return replace(self, needs=needs)

    @property
    def may_be_none(self) -> bool:
        return self.optional or self.default is None

    @property
    def key_default(self) -> Any:
        return self.default if self.in_train is None else self.in_train

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, options: "Options | None", owner: type) -> Any:
        if options is None:
            return self
        value = options.values[self.name]
        if value is None and self.may_be_none:
            return None
        return _CHECKS[self.kind](self.name, value, **self.limits)


class Options:
    """The values of the options that a subclass declares. Other keywords are left in `rest`."""

    def __init__(self, keywords: dict[str, Any]) -> None:
        declared = self.declared()
        self.values = {name: keywords.get(name, each.default) for name, each in declared.items()}
        self.rest = {name: value for name, value in keywords.items() if name not in declared}

    def check(self) -> None:
        """Checks every value now, and keeps it as a plain attribute."""
        vars(self).update({name: getattr(self, name) for name in self.values})

    def warn_of_no_effect(self, **others: Any) -> None:
        """For a constructor to call. `others` are what needs read beside the options."""
        vars(self).update(others)
        for name, option in self.declared().items():
            if option.needs and not np.array_equal(self.values[name], option.default):
                warn_if_unmet(name, option.needs, self, stacklevel=3)

    @classmethod
    def declared(cls) -> dict[str, Option]:
        """Those of its bases come first."""
        members = (item for base in reversed(cls.__mro__) for item in vars(base).items())
        return {name: member for name, member in members if isinstance(member, Option)}

    @classmethod
    def in_signature(cls, constructor: F) -> F:
        """Lists the options in the signature and the help of a function that has `**keywords`."""
        signature, declared = inspect.signature(constructor), cls.declared()
        *named, keywords = signature.parameters.values()
        own = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=option.default)
            for name, option in declared.items()
        ]
        signature = signature.replace(parameters=[*named, *own, keywords])
        constructor.__signature__ = signature  # type: ignore[attr-defined]
        constructor.__doc__ = "\n".join(
            textwrap.fill(f"{name}: {option.help}", 88, subsequent_indent="    ")
            for name, option in declared.items()
        )
        return constructor
