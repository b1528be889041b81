"""How an observation becomes a network's inputs."""

from collections.abc import Callable
from dataclasses import dataclass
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

    def flattener(self) -> Callable[[Any], np.ndarray]:
        """The function from an observation to `(size,)` float32."""
        if self.kind == "array":
            return lambda x: np.asarray(x, np.float32).ravel()
        if self.kind == "nested":
            parts = [(k, part.flattener()) for k, part in zip(self.keys, self.parts, strict=True)]
            return lambda x: np.concatenate([flatten(x[key]) for key, flatten in parts])
        offsets, starts = np.cumsum((0, *self.choices[:-1])), np.array(self.starts)
        choices = np.array(self.choices, np.uint64)

        def one_hot(x: Any) -> np.ndarray:
            index = np.asarray(x, np.int64).reshape(starts.shape) - starts
            # Out of its range, an entry would set its neighbour's input. Negatives wrap to huge.
            if (index.view(np.uint64) >= choices).any():
                raise ValueError(f"the observation {x} is outside its space")
            flat = np.zeros(self.size, np.float32)
            flat[offsets + index] = 1
            return flat

        return one_hot
