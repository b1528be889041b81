"""What an `Evaluator`'s function returns for some points, stacked along a new first axis."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from esgrad.checks import unmasked
from esgrad.errors import RunError, brief


@dataclass(frozen=True, repr=False)
class _Shape:
    sizes: tuple[int, ...]

    def __repr__(self) -> str:
        return f"an array of shape {self.sizes}" if self.sizes else "a number"


_NUMBER = _Shape(())


@dataclass
class Values:
    """Shapes are compared once all chunks are joined, so an error does not depend on chunks."""

    forms: list[tuple[int, Any]] = field(default_factory=list)
    """Each point at which the tuples, dicts and shapes change, and what they then are."""
    values: list[Any] = field(default_factory=list)

    def add(self, point: int, value: Any) -> None:
        form = _NUMBER
        if not isinstance(value, float):
            try:
                value = _copied(unmasked(value))
            except (TypeError, ValueError):
                raise RunError(
                    "fitness must return one number, an array of numbers, or a tuple or dict of "
                    f"those, got {brief(value)} for point {point}"
                ) from None
            if _is_one_number(value):
                value = np.asarray(value).item()
            else:
                form = _each(lambda array: _Shape(array.shape), value)
        if not self.forms or (form is not self.forms[-1][1] and form != self.forms[-1][1]):
            self.forms.append((point, form))
        self.values.append(value)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        forms = [form for part in parts for form in part.forms]
        return cls(forms, [value for part in parts for value in part.values])

    def stacked(self) -> Any:
        first = self.forms[0][1]
        for point, form in self.forms:
            if form != first:
                raise RunError(
                    f"fitness must return the same shapes for every point, got {first} for point 0 "
                    f"and {form} for point {point}"
                )
        if first == _NUMBER:
            return np.array(self.values, float)
        return _each(lambda *arrays: np.stack(arrays), *self.values)


def _each(function: Callable[..., Any], *trees: Any) -> Any:
    """`function` of the leaves that have one place in trees of tuples and dicts."""
    if isinstance(trees[0], Mapping):
        return {key: _each(function, *(tree[key] for tree in trees)) for key in trees[0]}
    if isinstance(trees[0], tuple):
        return tuple(_each(function, *parts) for parts in zip(*trees, strict=True))
    return function(*trees)


def _copied(value: Any) -> Any:
    """In float64 arrays of its own, since a function may write to the same one for each point."""

    def numbers(leaf: Any) -> np.ndarray:
        array = np.asarray(leaf)
        if array.dtype.kind == "c" or not array.size or (array.dtype == object and None in array):
            raise ValueError
        return array.astype(float)

    return _each(numbers, value)


def _is_one_number(value: Any) -> bool:
    """However it is wrapped: a model's output is often `(1, 1)`, and DEAP's fitness is `(f,)`."""
    if isinstance(value, tuple):
        return len(value) == 1 and _is_one_number(value[0])
    return isinstance(value, np.ndarray) and value.size == 1
