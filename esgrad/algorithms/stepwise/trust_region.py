"""Holding each update near `desired_kl`, the KL divergence between successive policies."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from esgrad.algorithms.stepwise.options import StepwiseOptions

if TYPE_CHECKING:
    from esgrad.fused.model import TrainedNetwork

_MOST_LR = 0.01
"""The KL divergence of a policy that has made up its mind stays small at any learning rate."""
_LARGEST_LR_CHANGE = 1.5
_MOST_KL = 2.0
_LEAST_KL = 0.1
"""Both times `desired_kl`: what an update may reach, and where `lr_decay` ends."""


class PolicyChange(NamedTuple):
    attempted_kl: float
    """Before any of the update was taken back."""
    kl: float
    clip_fraction: float
    entropy: float


def desired_kl(options: StepwiseOptions, updates: int) -> float | None:
    """After so many updates of the policy."""
    return options.desired_kl and options.desired_kl * max(options.lr_decay**updates, _LEAST_KL)


def bound_change(
    actor: "TrainedNetwork", before: np.ndarray, rows: np.ndarray, desired: float | None
) -> PolicyChange:
    """Measures an update on some rows, and takes back enough of one that went far too far."""
    _, kl, clip_fraction, entropy = actor.measure(rows)
    attempted = kl
    while desired and _MOST_KL * desired < kl < math.inf:
        actor.params[:] = before + math.sqrt(desired / kl) * (actor.params - before)
        _, kl, clip_fraction, entropy = actor.measure(rows)
        desired *= 1.1  # Rounding alone must not keep this going.
    return PolicyChange(attempted, kl, clip_fraction, entropy)


def next_lr(options: StepwiseOptions, lr: float, kl: float, desired: float | None) -> float:
    """What follows a learning rate whose update had this KL divergence."""
    floor = min(options.lr_min, options.lr)
    if desired is None:
        return max(lr * options.lr_decay, floor)
    # The divergence grows with the square of lr, so this goes half of the way, on a log scale.
    change = (desired / max(kl, 1e-12)) ** 0.25
    change = min(max(change, 1 / _LARGEST_LR_CHANGE), _LARGEST_LR_CHANGE)
    return min(max(lr * change, floor), max(_MOST_LR, options.lr))
