"""What engines, learners and policy files need of a network. Only the kernel knows more."""

from typing import Any, Protocol

import numpy as np


class Actor(Protocol):
    """A network in one episode, with its memory. Write `inputs`, `step`, and read `outputs`."""

    inputs: np.ndarray
    outputs: np.ndarray

    def load(self, params: np.ndarray) -> None:
        """Take other `(size,)` parameters."""

    def forget(self) -> None:
        """Start an episode."""

    def step(self) -> bool:
        """False if an input was not finite."""

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        """A step, with outputs that are the caller's to keep."""


class ActorBatch(Protocol):
    """A network in several episodes side by side, each with parameters and a memory of its own."""

    def load(self, place: int, params: np.ndarray) -> None:
        """Start an episode in one place."""

    def __call__(self, inputs: np.ndarray, idle: np.ndarray) -> np.ndarray:
        """A step, from `(places, inputs)` to `(places, outputs)`. Idle places may give anything.

        A row depends neither on its place nor on the other rows, to the bit.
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

        Each array has n rows, so that a run of rows can be taken back by itself.
        """

    def backward(
        self, params: np.ndarray, activations: list[np.ndarray], cotangent: np.ndarray
    ) -> np.ndarray:
        """The gradient of sum(outputs · cotangent), `(size,)`, for `cotangent` `(n, outputs)`."""

    def squared_norms(
        self, params: np.ndarray, activations: list[np.ndarray], cotangent: np.ndarray
    ) -> np.ndarray:
        """The squared norm of each row's own share of `backward`, `(n,)`."""
