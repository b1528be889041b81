"""Linear, multi-layer and recurrent networks on one flat parameter vector."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from esgrad.policies.forward import ACTIVATIONS, Forward, ForwardBatch, Layer


@dataclass(frozen=True)
class MLP:
    """A `Network` of hidden layers and a linear output. With none, it is a linear policy.

    The parameters lie layer after layer: a row-major `(inputs, outputs)` matrix, then the biases.
    With `recurrent`, the last hidden layer is a GRU (Cho et al., 2014), stored as two such layers
    over [input, state]: the reset and update gates together, then the candidate.
    """

    inputs: int
    hidden: tuple[int, ...]
    outputs: int
    recurrent: bool = False
    activation: str = "tanh"

    @cached_property
    def shapes(self) -> tuple[tuple[int, int], ...]:
        """The shape of each weight matrix, in order."""
        shapes = list(pairwise((self.inputs, *self.hidden, self.outputs)))
        if self.recurrent:
            inputs, units = shapes[-2]
            shapes[-2:-1] = [(inputs + units, 2 * units), (inputs + units, units)]
        return tuple(shapes)

    @cached_property
    def size(self) -> int:
        """The number of parameters, D."""
        return sum((rows + 1) * columns for rows, columns in self.shapes)

    def __str__(self) -> str:
        kind = "GRU" if self.recurrent else "MLP" if self.hidden else "linear"
        return f"{'-'.join(map(str, (self.inputs, *self.hidden, self.outputs)))} {kind}"

    def keys(self) -> dict[str, Any]:
        return {"hidden": self.hidden, "recurrent": self.recurrent, "activation": self.activation}

    def state(self) -> dict[str, Any]:
        return asdict(self)

    def layers(self, params: np.ndarray) -> list[Layer]:
        """Views of `(D,)` parameters as (weights, biases)."""
        layers, start = [], 0
        for rows, columns in self.shapes:
            end = start + rows * columns
            layers.append((params[start:end].reshape(rows, columns), params[end : end + columns]))
            start = end + columns
        return layers

    def initial(self, rng: np.random.Generator, gain: float) -> np.ndarray:
        """Weights from N(0, gain² / inputs) and zero biases, `(D,)`.

        The last layer is a hundred times smaller, so the first policy has no strong preference.
        """
        params = np.zeros(self.size)
        layers = self.layers(params)
        for weights, _ in layers:
            weights += gain / np.sqrt(len(weights)) * rng.standard_normal(weights.shape)
        layers[-1][0][:] *= 0.01
        return params

    def start(self, params: np.ndarray) -> Forward:
        """The function from `(inputs,)` to `(outputs,)` for one episode, with its hidden state."""
        forward = Forward(self.shapes, self.recurrent, self.activation, params.dtype)
        forward.load(params)
        forward.forget()
        return forward

    def start_batch(self, size: int) -> ForwardBatch:
        return ForwardBatch(self.shapes, self.recurrent, self.activation, size)

    def activations(self, params: np.ndarray, inputs: np.ndarray) -> list[np.ndarray]:
        """Every layer's values for `(n, inputs)`, inputs first and outputs last. Not recurrent."""
        values = [inputs]
        *body, (last_weights, last_biases) = self.layers(params)
        for weights, biases in body:
            sums = values[-1] @ weights + biases
            values.append(ACTIVATIONS[self.activation].apply(sums, sums))
        return [*values, values[-1] @ last_weights + last_biases]

    def backward(
        self, params: np.ndarray, activations: list[np.ndarray], cotangent: np.ndarray
    ) -> np.ndarray:
        """The gradient of sum(outputs · cotangent), `(D,)`, for `cotangent` `(n, outputs)`."""
        gradient = np.empty_like(params)
        slots = reversed(self.layers(gradient))
        for (weights, biases), (below, above) in zip(
            slots, self._descend(params, activations, cotangent), strict=True
        ):
            weights[:], biases[:] = below.T @ above, above.sum(axis=0)
        return gradient

    def squared_norms(
        self, params: np.ndarray, activations: list[np.ndarray], cotangent: np.ndarray
    ) -> np.ndarray:
        """The squared norm of each row's own gradient in `backward`, `(n,)`, without forming it."""
        total = np.zeros(len(cotangent))
        for below, above in self._descend(params, activations, cotangent):
            total += (np.einsum("ij,ij->i", below, below) + 1) * np.einsum("ij,ij->i", above, above)
        return total

    def _descend(
        self, params: np.ndarray, activations: list[np.ndarray], cotangent: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """From the last layer down: its inputs, and the cotangent of its sums."""
        for index, (weights, _) in reversed(list(enumerate(self.layers(params)))):
            below = activations[index]
            yield below, cotangent
            if index:
                cotangent = (cotangent @ weights.T) * ACTIVATIONS[self.activation].slope(below)
