"""How an observation becomes a network's inputs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Literal

import numpy as np


@dataclass(frozen=True)
class ObservationLayout:
    """An observation space as plain data. It flattens as `gymnasium.spaces.flatten` does.

    - `array`: `size` numbers, taken as they are.
    - `one_hot`: whole numbers; entry i counts from `starts[i]` and has `choices[i]` values.
    - `nested`: the `parts` found under `keys`, which are a dict's keys or a tuple's positions.
    """

    kind: Literal["array", "one_hot", "nested"]
    size: int
    starts: tuple[int, ...] = ()
    choices: tuple[int, ...] = ()
    keys: tuple[str | int, ...] = ()
    parts: tuple["ObservationLayout", ...] = ()
    shape: tuple[int, ...] | None = field(default=None, compare=False)
    """The space's own, which flattening ignores. None if it is nested, or was stored before format
    version 3."""

    @property
    def input_shape(self) -> tuple[int, ...]:
        """The shape in which a user's module is given a part that is not nested."""
        return self.shape if self.kind == "array" and self.shape is not None else (self.size,)

    @property
    def is_tuple(self) -> bool:
        return self.keys == tuple(range(len(self.parts)))

    def flattener(self) -> Callable[[Any], np.ndarray]:
        """The function from an observation to `(size,)` float32. It broadcasts nothing."""
        if self.kind == "array":
            return self._numbers
        if self.kind == "nested":
            parts = [(k, part.flattener()) for k, part in zip(self.keys, self.parts, strict=True)]
            return lambda x: np.concatenate([flatten(x[key]) for key, flatten in parts])
        offsets, starts = np.cumsum((0, *self.choices[:-1])), np.array(self.starts)
        choices = np.array(self.choices, np.uint64)

        def one_hot(x: Any) -> np.ndarray:
            given = np.asarray(x)
            if given.size != starts.size or (given.dtype.kind not in "iub" and (given % 1).any()):
                raise ValueError(f"it must be {_counted(starts.size, 'whole number')}")
            index = given.astype(np.int64).ravel() - starts
            # Out of its range, an entry would set its neighbour's input. Negatives wrap to huge.
            if (index.view(np.uint64) >= choices).any():
                raise ValueError(f"the observation {x} is outside its space")
            flat = np.zeros(self.size, np.float32)
            flat[offsets + index] = 1
            return flat

        return one_hot

    def flatten_batch(self, observations: Any) -> np.ndarray:
        """`(n, size)` float32, for a list of observations or a vector environment's batch."""
        if isinstance(observations, np.ndarray) and self.kind == "array":
            if observations.ndim and observations.size == len(observations) * self.size:
                return observations.astype(np.float32).reshape(len(observations), self.size)
            raise ValueError(f"its shape is {observations.shape}, and not (n, {self.size})")
        if self.kind == "nested" and not isinstance(observations, list):
            parts = zip(self.keys, self.parts, strict=True)
            return np.hstack([part.flatten_batch(observations[key]) for key, part in parts])
        return np.array([*map(self.flattener(), observations)], np.float32).reshape(-1, self.size)

    def arrays(self, observation: Any, name: str = "observation") -> Iterator[tuple[str, Any]]:
        """The parts that are taken as numbers, each with its name, as the observation has them."""
        if self.kind == "array":
            yield name, observation
        for key, part in zip(self.keys, self.parts, strict=True):
            yield from part.arrays(observation[key], f"{name}[{key!r}]")

    def _numbers(self, observation: Any) -> np.ndarray:
        array = np.asarray(observation)
        # NumPy would turn None into NaN, and the text "1" into a number.
        if array.dtype.kind not in "biuf" and not all(isinstance(x, Real) for x in array.flat):
            raise ValueError(f"it must be {_counted(self.size, 'number')}")
        if array.size != self.size:
            raise ValueError(f"it must be {_counted(self.size, 'number')}, got {array.size}")
        return array.astype(np.float32, copy=False).ravel()


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
