"""A network on one observation at a time, in as few NumPy calls as can be."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

Layer = tuple[np.ndarray, np.ndarray]


class Activation(NamedTuple):
    apply: Callable[[np.ndarray, np.ndarray], np.ndarray]
    """Its second argument receives the result."""
    slope: Callable[[np.ndarray], np.ndarray]
    """The derivative, from the result."""
    gives_one: float


def _elu(sums: np.ndarray, out: np.ndarray) -> np.ndarray:
    return np.maximum(sums, np.expm1(np.minimum(sums, 0)), out=out)


ACTIVATIONS = {
    "tanh": Activation(np.tanh, lambda y: 1 - y * y, 100.0),
    "elu": Activation(_elu, lambda y: np.minimum(y + 1, 1), 1.0),
}


class Forward:
    """Write `inputs`, call `step`, and read `outputs`. All three work in place.

    Every layer has one more unit, with zero weights and a bias that makes it exactly 1. It carries
    the next layer's biases, which saves an addition. And as 0·x is NaN unless x is finite, it
    arrives at the end as NaN if any input was not finite, which saves a test.
    """

    def __init__(
        self, shapes: Sequence[tuple[int, int]], recurrent: bool, activation: str, dtype: np.dtype
    ) -> None:
        self._matrices = [np.zeros((rows + 1, columns + 1), dtype) for rows, columns in shapes]
        self._slots = [matrix[:, :-1] for matrix in self._matrices]
        plain = self._matrices[:-3] if recurrent else self._matrices[:-1]
        self._activate = ACTIVATIONS[activation].apply
        for index, matrix in enumerate(self._matrices):
            matrix[-1, -1] = ACTIVATIONS[activation if index < len(plain) else "tanh"].gives_one
        self._memory = np.ones(shapes[-1][0] + 1, dtype) if recurrent else None
        first = shapes[0][0] - (shapes[-1][0] if recurrent and not plain else 0)
        values = [np.ones(first + 1, dtype), *(np.ones(m.shape[1], dtype) for m in plain)]
        self._plain = list(zip((v.dot for v in values), plain, values[1:], strict=False))
        self._top, self._last = values[-1], np.empty(shapes[-1][1] + 1, dtype)
        self._sentinel = self._last[-1:].data  # Read as a Python float, which is quicker.
        self.inputs, self.outputs = values[0][:-1], self._last[:-1]

    def load(self, params: np.ndarray) -> None:
        """Take `(D,)` parameters, in which a layer's biases are the row after its weights."""
        end = 0
        for slot in self._slots:
            start, end = end, end + slot.size
            slot[...] = params[start:end].reshape(slot.shape)

    def forget(self) -> None:
        """Start an episode."""
        if self._memory is not None:
            self._memory[:-1] = 0

    def step(self) -> bool:
        """False if an input was not finite."""
        for dot, matrix, out in self._plain:
            self._activate(dot(matrix, out), out)
        top = self._top if self._memory is None else self._gru(self._top, self._memory)
        top.dot(self._matrices[-1], self._last)
        return self._sentinel[0] > 0

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        self.inputs[:] = inputs
        self.step()
        return self.outputs.copy()

    def _gru(self, below: np.ndarray, memory: np.ndarray) -> np.ndarray:
        (gates, candidate), x, one, state = (
            self._matrices[-3:-1],
            below[:-1],
            below[-1:],
            memory[:-1],
        )
        # The logistic function, in a form that cannot overflow.
        gate = 0.5 + 0.5 * np.tanh(0.5 * np.concatenate((x, state, one)).dot(gates))
        reset, update = gate[: state.size], gate[state.size : -1]
        fresh = np.tanh(np.concatenate((x, reset * state, one)).dot(candidate))
        state[:], memory[-1] = update * state + (1 - update) * fresh[:-1], fresh[-1]
        return memory
