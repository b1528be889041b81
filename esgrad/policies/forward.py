"""The MLP's forward pass for one step of an episode, in as few NumPy calls as can be."""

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
    """An argument at which it is exactly 1."""


def _elu(sums: np.ndarray, out: np.ndarray) -> np.ndarray:
    return np.maximum(sums, np.expm1(np.minimum(sums, 0)), out=out)


ACTIVATIONS = {
    "tanh": Activation(np.tanh, lambda y: 1 - y * y, 100.0),
    "elu": Activation(_elu, lambda y: np.minimum(y + 1, 1), 1.0),
}


class Forward:
    """An `Actor`: write `inputs`, call `step`, and read `outputs`. All three work in place.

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
        """Clear the hidden state, for a new episode."""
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
        gates, candidate = self._matrices[-3:-1]
        x, one, state = below[:-1], below[-1:], memory[:-1]
        # The logistic function, in a form that cannot overflow.
        gate = 0.5 + 0.5 * np.tanh(0.5 * np.concatenate((x, state, one)).dot(gates))
        reset, update = gate[: state.size], gate[state.size : -1]
        fresh = np.tanh(np.concatenate((x, reset * state, one)).dot(candidate))
        state[:], memory[-1] = update * state + (1 - update) * fresh[:-1], fresh[-1]
        return memory


class ForwardBatch:
    """An `ActorBatch` in float32. Each row has a matrix product of its own."""

    def __init__(
        self, shapes: Sequence[tuple[int, int]], recurrent: bool, activation: str, size: int
    ) -> None:
        self._matrices = [np.zeros((size, rows + 1, cols), np.float32) for rows, cols in shapes]
        self._inputs = [np.ones((size, 1, rows + 1), np.float32) for rows, _ in shapes]
        """Each ends in a 1, for the biases."""
        self._plain = len(shapes) - (3 if recurrent else 1)
        self._activate = ACTIVATIONS[activation].apply
        self._memory = np.zeros((size, shapes[-1][0] * recurrent), np.float32)

    def load(self, row: int, params: np.ndarray) -> None:
        self._memory[row], end = 0, 0
        for matrix in (matrices[row] for matrices in self._matrices):
            start, end = end, end + matrix.size
            matrix[...] = params[start:end].reshape(matrix.shape)

    def __call__(self, inputs: np.ndarray, idle: np.ndarray) -> np.ndarray:
        x, state = inputs, self._memory
        for layer in range(self._plain):
            sums = self._sums(layer, x)
            x = self._activate(sums, sums)
        if units := state.shape[1]:
            gate = 0.5 + 0.5 * np.tanh(0.5 * self._sums(-3, x, state))
            fresh = np.tanh(self._sums(-2, x, gate[:, :units] * state))
            x = self._memory = fresh + gate[:, units:] * (state - fresh)
        return self._sums(-1, x)

    def _sums(self, layer: int, *parts: np.ndarray) -> np.ndarray:
        np.concatenate(parts, axis=1, out=self._inputs[layer][:, 0, :-1])
        return (self._inputs[layer] @ self._matrices[layer])[:, 0]
