"""What engines, learners and policy files need of a network. Only the kernel knows more."""

from typing import Any, Protocol

import numpy as np


class Actor(Protocol):
    """A network in one episode, with its hidden state. Write `inputs`, `step`, read `outputs`."""

    inputs: np.ndarray
    outputs: np.ndarray

    def load(self, params: np.ndarray) -> None:
        """Take other `(size,)` parameters."""

    def forget(self) -> None:
        """Clear the hidden state, for a new episode."""

    def step(self) -> bool:
        """The forward pass. It returns False if an input was not finite."""

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        """A step from `(inputs,)` to a new array `(outputs,)`."""


class ActorBatch(Protocol):
    """A network in n episodes side by side, each with its own parameters and hidden state."""

    def load(self, row: int, params: np.ndarray) -> None:
        """Start an episode in one row, with these `(size,)` parameters."""

    def __call__(self, inputs: np.ndarray, idle: np.ndarray) -> np.ndarray:
        """A step, from `(n, inputs)` to `(n, outputs)`. Rows that are `idle` may give anything.

        A row's outputs are bit-for-bit the same in any position, whatever the other rows hold.
        """


class Network(Protocol):
    """A function from `inputs` numbers to `outputs`, whose parameters are one flat vector.

    It holds no parameters itself, so one network serves a whole population.
    """

    @property
    def inputs(self) -> int: ...

    @property
    def outputs(self) -> int: ...

    @property
    def size(self) -> int:
        """The number of parameters."""

    @property
    def recurrent(self) -> bool:
        """Whether it remembers earlier steps. If so, it runs only through `start`."""

    def keys(self) -> dict[str, Any]:
        """The config keys that make this network."""

    def state(self) -> dict[str, Any]:
        """What a policy file holds of it."""

    def initial(self, rng: np.random.Generator, gain: float) -> np.ndarray:
        """Random parameters, `(size,)`."""

    def start(self, params: np.ndarray) -> Actor: ...

    def start_batch(self, size: int) -> ActorBatch: ...

    def activations(self, params: np.ndarray, inputs: np.ndarray) -> list[np.ndarray]:
        """The forward pass on `(n, inputs)`: what `backward` needs, with the outputs last.

        Each array has n rows, so that `backward` can be given any slice of them.
        """

    def backward(
        self, params: np.ndarray, activations: list[np.ndarray], cotangent: np.ndarray
    ) -> np.ndarray:
        """The gradient of sum(outputs · cotangent), `(size,)`, for `cotangent` `(n, outputs)`."""

    def squared_norms(
        self, params: np.ndarray, activations: list[np.ndarray], cotangent: np.ndarray
    ) -> np.ndarray:
        """The squared norm of each row's own gradient in `backward`, `(n,)`."""
