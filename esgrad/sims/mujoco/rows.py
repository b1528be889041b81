"""What limits and contacts share: MuJoCo's soft constraint, and the search for the active set.

A constraint is a row J, a reference acceleration and a weight D. It is active, and pushes with the
force D·(reference − J·a), while that is positive. Each row keeps one number between rounds of the
solver and between steps: D if it is taken to be active, and otherwise 0.
"""

from typing import NamedTuple

import numpy as np

from esgrad.sims.mujoco.model import Softness
from esgrad.sims.mujoco.spatial import all_zero, cross, length, vector
from esgrad.sims.tracing import Mask, Number, Rows, is_zero, minimum, where

BLOCK_PIVOT_ROUNDS = 8
"""For so many passes a lane corrects all its wrong rows at once, and after that only the first."""
MAX_HARDNESS = 1e4
"""A contact's weight over its bodies' mass. Beyond this, float32 loses the mass beside it."""


def pyramid_factor(friction: Number, impratio: float) -> Number:
    """How much more a row of a friction pyramid yields than a normal alone would."""
    square = friction * friction
    return 2 * square * (1 + square) / impratio


def least_pyramid_factor(softness: Softness) -> float:
    """The `pyramid_factor` at which a contact reaches `MAX_HARDNESS`."""
    impedance = max(softness.least, softness.greatest)
    return impedance / (1 - impedance) / MAX_HARDNESS


def soft_constraint(softness: Softness, depth: Number) -> tuple[Number, Number]:
    """A row's weight D at a violation of `depth`, and its reference acceleration at rest."""
    x = minimum(depth / softness.width, 1.0)
    midpoint, curvature = softness.midpoint, softness.curvature
    rising = x * (1 - curvature + x * (curvature / midpoint))
    levelling = 1 - (1 - x) * (1 - curvature + (1 - x) * (curvature / (1 - midpoint)))
    share = where(x < midpoint, rising, levelling)
    impedance = softness.least + (softness.greatest - softness.least) * share
    weight = impedance / ((1 - impedance) * softness.inverse_mass)
    return weight, softness.stiffness * impedance * depth


def tangents(normal: np.ndarray, hint: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The two directions of a friction pyramid. The first is as near to `hint` as it can be.

    Without a hint, or where that is along the normal, it is near to the y axis or else the z axis.
    """
    toward = where(abs(normal[1]) < 0.5, vector(0, 1, 0), vector(0, 0, 1))
    first = toward - normal * (normal @ toward)
    if hint is not None and not all_zero(flat := hint - normal * (normal @ hint)):
        if sum(not is_zero(x) for x in flat) == 1:
            # As in every planar model. The pyramid is symmetric, so the sign does not matter.
            first = vector(*(0.0 if is_zero(x) else 1.0 for x in flat))
        else:
            first = where(flat @ flat > 1e-20, flat, first)
    first = first / length(first)
    return first, cross(normal, first)


def warm_start(kept: Rows, row: int, weight: Number, reference: Number, was_there: Mask) -> None:
    """Guesses that a row is active if it last was. A new one is judged as if a = 0."""
    kept[row] = where(where(was_there, kept[row], reference) > 0, weight, 0.0)


class ActiveSetUpdate(NamedTuple):
    """A pass over all rows, which corrects those that were wrongly taken as active or inactive."""

    changed: Mask
    """The lanes in which a row has been corrected so far."""
    round: Number
    """How many passes came before this one."""

    def revise(self, kept: Rows, row: int, weight: Number, shortfall: Number) -> "ActiveSetUpdate":
        """`shortfall` is the reference acceleration less J·a."""
        return self.correct(kept, row, kept[row], where(shortfall > 0, weight, 0.0))

    def correct(self, kept: Rows, row: int, old: Number, new: Number) -> "ActiveSetUpdate":
        wrong = (abs(new - old) > 0) & ~(self.changed & (self.round >= BLOCK_PIVOT_ROUNDS))
        kept[row] = where(wrong, new, old)
        return self._replace(changed=self.changed | wrong)
