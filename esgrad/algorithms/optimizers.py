"""Optimisers: each turns a gradient into an ascent step, and keeps its memory in `state`."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from esgrad.checks import choice, number
from esgrad.storage import State

OPTIMIZERS = ("sgd", "adam", "clipup")


class Optimizer(Protocol):
    state: State

    def step(self, gradient: np.ndarray, lr: float) -> np.ndarray: ...


@dataclass
class SGD:
    """velocity ← momentum · velocity + gradient. Zero momentum is plain gradient ascent."""

    momentum: float
    state: State = field(default_factory=lambda: {"velocity": 0.0})

    def step(self, gradient: np.ndarray, lr: float) -> np.ndarray:
        self.state = {"velocity": self.momentum * self.state["velocity"] + gradient}
        return lr * self.state["velocity"]


@dataclass
class Adam:
    """Kingma and Ba (2015). Each coordinate moves by about lr, whatever the gradient's scale."""

    beta1: float = 0.9
    beta2: float = 0.999
    state: State = field(default_factory=lambda: {"steps": 0, "mean": 0.0, "square": 0.0})

    def step(self, gradient: np.ndarray, lr: float) -> np.ndarray:
        steps = self.state["steps"] + 1
        mean = self.beta1 * self.state["mean"] + (1 - self.beta1) * gradient
        square = self.beta2 * self.state["square"] + (1 - self.beta2) * gradient * gradient
        self.state = {"steps": steps, "mean": mean, "square": square}
        scale = np.sqrt(square / (1 - self.beta2**steps)) + 1e-8
        return lr / (1 - self.beta1**steps) * mean / scale


@dataclass
class ClipUp:
    """Toklu, Liskowski and Srivastava (2020): momentum on the unit gradient, with a speed limit.

    Unlike Adam's, its lr is the length of a whole step. The limit defaults to twice lr.
    """

    momentum: float
    max_speed: float | None = None
    state: State = field(default_factory=lambda: {"velocity": 0.0})

    def step(self, gradient: np.ndarray, lr: float) -> np.ndarray:
        velocity = self.momentum * self.state["velocity"] + lr * gradient / (norm(gradient) or 1.0)
        speed, limit = norm(velocity), self.max_speed or 2 * lr
        self.state = {"velocity": velocity * (limit / speed) if speed > limit else velocity}
        return self.state["velocity"]


def make_optimizer(
    name: str, momentum: float | None, beta1: float, beta2: float, max_speed: float | None
) -> Optimizer:
    """`momentum=None` is none for SGD, and ClipUp's usual 0.9."""
    name = choice("optimizer", name, OPTIMIZERS)
    if name == "adam":
        return Adam(
            number("beta1", beta1, least=0, below=1), number("beta2", beta2, least=0, below=1)
        )
    if momentum is None:
        momentum = 0.0 if name == "sgd" else 0.9
    momentum = number("momentum", momentum, least=0, below=1)
    if name == "sgd":
        return SGD(momentum)
    return ClipUp(momentum, None if max_speed is None else number("max_speed", max_speed, above=0))


def norm(vector: np.ndarray) -> float:
    """The Euclidean norm without BLAS, whose last bits depend on its number of threads."""
    return float(np.sqrt(np.einsum("i,i", vector, vector)))
