"""Dry friction in joints: `frictionloss`.

A dof's row pushes it towards a reference acceleration that would stop it, with the force
D·(reference − a), but never by more than its loss. So it sticks, and adds to the diagonal of the
Hessian as a limit does, or it slips one way or the other under a constant force.
"""

import numpy as np

from esgrad.sims.mujoco.model import Friction
from esgrad.sims.mujoco.rows import ActiveSetUpdate
from esgrad.sims.tracing import Mask, Memory, Number, where

REVERSAL_ROUNDS = 4
"""For so many rounds a slipping dof may reverse without sticking first. Later that could cycle."""


class FrictionRow:
    """One dof's friction. It stores the sign of its force while it slips, and 0 while it sticks."""

    def __init__(self, friction: Friction, qvel: np.ndarray, live: Mask, memory: Memory) -> None:
        self.dof, self._loss, softness = friction
        self._live, self._kept = live, memory.rows(1)
        self._hardness = softness.least / (1 - softness.least)
        self._weight = self._hardness / softness.inverse_mass
        self._target = -softness.damping * qvel[self.dof]

    def add_to(self, diagonal: np.ndarray, forces: np.ndarray) -> None:
        slip = self._kept[0]
        weight = where(slip == 0, self._weight, 0.0)
        diagonal[self.dof] += weight
        forces[self.dof] += weight * self._target + slip * self._loss

    def revise(self, update: ActiveSetUpdate, qacc: np.ndarray) -> ActiveSetUpdate:
        old, wanted = self._kept[0], self._weight * (self._target - qacc[self.dof])
        sign = where(wanted < 0, -1.0, 1.0)
        # Reversing the force takes about 2·hardness·loss off `wanted`. If enough would be left, the
        # dof is taken to slip the other way at once. Otherwise it sticks first.
        may_reverse = update.round < REVERSAL_ROUNDS
        reversal = where(may_reverse, (1 + 2 * self._hardness) * self._loss, np.inf)
        slips = self._live & (abs(wanted) > where(sign * old < 0, reversal, self._loss))
        return update.correct(self._kept, 0, old, where(slips, sign, 0.0))

    def force(self, qacc: np.ndarray) -> Number:
        slip = self._kept[0]
        return where(slip == 0, self._weight * (self._target - qacc[self.dof]), slip * self._loss)
