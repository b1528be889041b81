"""Sums that are bit-for-bit reproducible, however their terms are shared out.

Floating-point addition is not associative, so the order is fixed: term 0 is added to term 1, 2 to
3, then those two sums to each other, and so on up a binary tree. Whoever holds a run of terms adds
all that it can, which leaves it at most two sums for each level of the tree.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any, Generic, Self, TypeVar


@dataclass(frozen=True)
class Additive:
    """A dataclass that adds field by field. None adds nothing, and tuples concatenate."""

    def __add__(self, other: Self) -> Self:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return type(self)(*[b if a is None else a if b is None else a + b for a, b in pairs])


T = TypeVar("T")


class TreeSum(Generic[T]):
    """The sum of some (index, term), as far as it can be taken without the other terms."""

    def __init__(self, terms: Iterable[tuple[int, T]] = ()) -> None:
        self._nodes: dict[tuple[int, int], Any] = {}
        for index, term in terms:
            self._insert(0, index, term)

    @classmethod
    def join(cls, parts: Iterable[Self]) -> Self:
        joined = cls()
        for part in parts:
            for (level, index), value in part._nodes.items():
                joined._insert(level, index, value)
        return joined

    def total(self) -> T:
        """Once it has all the terms."""
        return reduce(add, (self._nodes[key] for key in sorted(self._nodes, reverse=True)))

    def _insert(self, level: int, index: int, value: Any) -> None:
        while (sibling := self._nodes.pop((level, index ^ 1), None)) is not None:
            value = sibling + value if index % 2 else value + sibling
            level, index = level + 1, index // 2
        self._nodes[level, index] = value
