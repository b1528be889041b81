"""Optimisers: each turns a gradient into an ascent step, and keeps its moments in `state`."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from esgrad.algorithms.needs import Need
from esgrad.algorithms.options import Option, Options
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


class AdamOptions(Options):
    beta1 = Option.number(0.9, "Adam's decay rate for the gradient's mean", least=0, below=1)
    beta2 = Option.number(0.999, "Adam's decay rate for the squared gradient", least=0, below=1)


def _optimizer(*names: str) -> Need:
    return Need(f"optimizer={' or '.join(names)}", lambda o: o.optimizer in names)


class OptimizerOptions(AdamOptions):
    beta1 = AdamOptions.beta1.needing(_optimizer("adam"))
    beta2 = AdamOptions.beta2.needing(_optimizer("adam"))
    lr = Option.number(0.01, "the learning rate", least=0)
    lr_decay = Option.number(
        1.0,
        "multiplies lr each generation",
        above=0,
        most=1,
        needs=[Need("lr above lr_min", lambda o: o.lr > o.lr_min)],
    )
    lr_min = Option.number(
        0.0, "lr's floor", least=0, needs=[Need("lr_decay below 1", lambda o: o.lr_decay < 1)]
    )
    optimizer = Option.choice("adam", OPTIMIZERS, "sgd, adam or clipup")
    momentum = Option.number(
        None,
        "the momentum of sgd or clipup; null: 0 for sgd, 0.9 for clipup",
        least=0,
        below=1,
        needs=[_optimizer("sgd", "clipup")],
    )
    max_speed = Option.number(
        None, "ClipUp's longest step; null: twice lr", above=0, needs=[_optimizer("clipup")]
    )
    weight_decay = Option.number(0.0, "each step shrinks the parameters by lr times this", least=0)


def make_optimizer(options: OptimizerOptions) -> Optimizer:
    name = options.optimizer
    if name == "adam":
        return Adam(options.beta1, options.beta2)
    if name == "sgd":
        return SGD(options.momentum or 0.0)
    return ClipUp(0.9 if options.momentum is None else options.momentum, options.max_speed)


def norm(vector: np.ndarray) -> float:
    """The Euclidean norm without BLAS, whose rounding depends on its number of threads."""
    return float(np.sqrt(np.einsum("i,i", vector, vector)))
