"""Joint limits. A limit's row is ± one dof, so it adds only to the diagonal of the Hessian."""

import numpy as np

from esgrad.sims.mujoco.model import Limit
from esgrad.sims.mujoco.rows import ActiveSetUpdate, soft_constraint, warm_start
from esgrad.sims.tracing import Mask, Memory, Number, if_any, where

_ACTIVE_WEIGHT, _WEIGHT = range(2)


class LimitRow:
    """The constraint at whichever end of a joint's range is nearer."""

    def __init__(
        self, limit: Limit, qpos: np.ndarray, qvel: np.ndarray, live: Mask, memory: Memory
    ) -> None:
        self.dof, self._kept = limit.dof, memory.rows(2)
        offset = qpos[limit.qpos] - (limit.low + limit.high) / 2
        depth = abs(offset) - (limit.high - limit.low) / 2
        reached = live & (depth > 0)

        def row() -> tuple[Number, Number, Number]:
            weight, push = soft_constraint(limit.softness, depth)
            sign = where(offset < 0, 1.0, -1.0)
            target = sign * push - limit.softness.damping * qvel[self.dof]
            return where(reached, weight, 0.0), sign, target

        # The target is the dof's own acceleration at which the limit starts to push.
        self._weight, self._sign, self._target = if_any(reached, row, (0.0, 0.0, 0.0))
        reference, was_reached = self._sign * self._target, self._kept[_WEIGHT] > 0
        warm_start(self._kept, _ACTIVE_WEIGHT, self._weight, reference, was_reached)
        self._kept[_WEIGHT] = self._weight

    def add_to(self, diagonal: np.ndarray, forces: np.ndarray) -> None:
        weight = self._kept[_ACTIVE_WEIGHT]
        diagonal[self.dof] += weight
        forces[self.dof] += weight * self._target

    def revise(self, update: ActiveSetUpdate, qacc: np.ndarray) -> ActiveSetUpdate:
        shortfall = self._sign * (self._target - qacc[self.dof])
        return update.revise(self._kept, _ACTIVE_WEIGHT, self._weight, shortfall)

    def force(self, qacc: np.ndarray) -> Number:
        return self._kept[_ACTIVE_WEIGHT] * (self._target - qacc[self.dof])
