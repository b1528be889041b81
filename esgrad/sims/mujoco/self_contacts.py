"""Contacts between two capsules.

Such a row ties two branches of the tree together, which the articulated-body algorithm cannot
hold. So the solver factors the Hessian without these rows, and each then corrects the solution
by the Sherman–Morrison formula. Every lane lists its own rows in slots, so the work depends on the
most rows that any one lane has, and not on how many different pairs touch in all of them.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from esgrad.sims.mujoco.articulated import Factors
from esgrad.sims.mujoco.collision import CapsuleContact, for_each_contact
from esgrad.sims.mujoco.kinematics import Pose
from esgrad.sims.mujoco.model import GeomPair, Model
from esgrad.sims.mujoco.rows import ActiveSetUpdate, soft_constraint, tangents, warm_start
from esgrad.sims.mujoco.spatial import vector, wrench_at, zeros
from esgrad.sims.tracing import (
    Index,
    Mask,
    Memory,
    Number,
    if_any,
    is_zero,
    repeat,
    when_any,
    where,
)

# A slot's record. It starts with the wrench of a unit force on the second body.
_WRENCH = slice(0, 6)
_FIRST, _SECOND, _WEIGHT, _PUSH, _DAMPING, _PAIR, _RECORD = range(6, 13)


class SelfContacts:
    """There is a slot for every row that the pairs could have at once, at two contacts each."""

    def __init__(
        self,
        model: Model,
        pose: Pose,
        qvel: np.ndarray,
        live: Mask,
        memory: Memory,
        scratch: Memory,
    ) -> None:
        self._model, self._program = model, live.program
        self._capacity = 2 * sum(map(_rows_of, model.body_pairs))
        self._kept, self._filled = memory.rows(1, self._capacity), memory.rows(1)
        self._records = scratch.rows(_RECORD, self._capacity)
        self._jacobians = scratch.rows(model.nv, self._capacity)
        self._weights, self._references = (scratch.rows(1, self._capacity) for _ in range(2))
        self._responses = scratch.rows(model.nv, self._capacity)
        self._gains = scratch.rows(1, self._capacity)
        self._solution, self._changed = scratch.rows(model.nv), scratch.rows(1)
        self._totals = scratch.rows(6 * len(model.bodies))
        self._of_pair = scratch.rows(8)

        filled_before = self._filled[0]
        self._filled[0] = 0.0
        for_each_contact(model, pose, live, scratch, self._add_contact)
        self._count = self._filled[0]
        with self._each_slot() as slot:
            record = self._record(slot)
            jacobian = self._jacobian(pose, record)
            self._jacobians.at(slot).write(jacobian)
            weight = record[_WEIGHT]
            reference = record[_PUSH] - record[_DAMPING] * (jacobian @ qvel)
            self._weights.at(slot)[0], self._references.at(slot)[0] = weight, reference
            warm_start(self._kept.at(slot), 0, weight, reference, slot.number() < filled_before)

    def corrected(self, factors: Factors, reduced: np.ndarray) -> np.ndarray:
        """The solution L·a with the active rows, given that without them."""

        def with_rows() -> np.ndarray:
            self._solution.write(reduced)
            with self._each_slot() as slot:
                row = factors.reduce(self._jacobians.at(slot).read())
                response = self._response(slot, row, factors)
                weight, solution = self._kept.at(slot)[0], self._solution.read()
                gain = self._gains.at(slot)[0] = weight / (1 + weight * (row @ response))
                force = gain * (self._references.at(slot)[0] - row @ solution)
                self._solution.write(solution + response * force)
            return self._solution.read()

        return if_any(self._count > 0, with_rows, reduced)

    def revise(self, update: ActiveSetUpdate, qacc: np.ndarray) -> ActiveSetUpdate:
        self._changed[0] = where(update.changed, 1.0, 0.0)
        with self._each_slot() as slot:
            so_far = update._replace(changed=self._changed[0] > 0)
            weight, shortfall = self._weights.at(slot)[0], self._shortfall(slot, qacc)
            so_far = so_far.revise(self._kept.at(slot), 0, weight, shortfall)
            self._changed[0] = where(so_far.changed, 1.0, 0.0)
        return update._replace(changed=self._changed[0] > 0)

    def wrenches(self, qacc: np.ndarray) -> np.ndarray:
        """`(bodies, 6)`: what these contacts exert on each body."""
        self._totals.write(zeros(self._totals.count))
        with self._each_slot() as slot:
            record = self._record(slot)
            wrench = record[_WRENCH] * (self._kept.at(slot)[0] * self._shortfall(slot, qacc))
            signs = [_sign(record, body, body) for body in range(len(self._model.bodies))]
            self._totals.write(self._totals.read() + np.outer(vector(*signs), wrench).ravel())
        return self._totals.read().reshape(-1, 6)

    def exerted(self, pair: int, qacc: np.ndarray) -> np.ndarray:
        """`(8,)`: one pair's contacts, their normal force, and their wrench on its second geom."""
        share = 1 / _rows_of(self._model.body_pairs[pair])
        self._of_pair.write(zeros(8))
        with self._each_slot() as slot:
            record = self._record(slot)
            force = self._kept.at(slot)[0] * self._shortfall(slot, qacc)
            own = (slot.number() < self._count) & (record[_PAIR] == pair)
            added = where(own, vector(share, force, *(record[_WRENCH] * force)), 0.0)
            self._of_pair.write(self._of_pair.read() + added)
        return self._of_pair.read()

    def _add_contact(self, contact: CapsuleContact) -> None:
        margin, (along, across), softness, _ = contact.surface
        weight, push = soft_constraint(softness, margin - contact.gap)

        def add(lanes: Mask, edge: np.ndarray) -> None:
            wrench = wrench_at(contact.point, edge)
            response = weight, push, softness.damping
            self._add_row(lanes, vector(*wrench, *contact.bodies, *response, contact.pair))

        if is_zero(along):
            add(contact.lanes, contact.normal)
            return
        # Where this pair has no friction, the first edge is the normal, and is its only row.
        first, second = tangents(contact.normal)
        add(contact.lanes, contact.normal + first * along)
        for tangent in (-first * along, second * across, -second * across):
            add(contact.lanes & (along > 0), contact.normal + tangent)

    def _add_row(self, lanes: Mask, record: np.ndarray) -> None:
        """Puts `record` in the first free slot of each of `lanes`."""
        count = self._filled[0]
        self._filled[0] = where(lanes, count + 1, count)
        with repeat(self._program, self._capacity) as loop:
            here, rows = lanes & (count == loop.index.number()), self._records.at(loop.index)
            with when_any(here):
                rows.write(where(here, record, rows.read()))
            loop.leave_unless_any(lanes & (count > loop.index.number()))

    @contextmanager
    def _each_slot(self) -> Iterator[Index]:
        """A loop over the slots that some lane has filled."""
        with repeat(self._program, self._capacity) as loop:
            loop.leave_unless_any(loop.index.number() < self._count)
            yield loop.index

    def _record(self, slot: Index) -> np.ndarray:
        """All zero, and so without effect, in the lanes that have not filled the slot."""
        return where(slot.number() < self._count, self._records.at(slot).read(), 0.0)

    def _jacobian(self, pose: Pose, record: np.ndarray) -> np.ndarray:
        jacobian = zeros(self._model.nv)
        for link in self._model.links:
            sign = _sign(record, link.body, link.last)
            jacobian[link.dofs] = pose.axes[link.dofs] @ record[_WRENCH] * sign
        return jacobian

    def _response(self, slot: Index, row: np.ndarray, factors: Factors) -> np.ndarray:
        """How L·a answers a unit force in `slot`, with the rows of the earlier slots in place."""
        response = self._responses.at(slot)
        response.write(row * factors.inverse_pivots)
        with repeat(self._program, self._capacity) as loop:
            loop.leave_unless_any(loop.index.number() < slot.number())
            earlier, gain = self._responses.at(loop.index).read(), self._gains.at(loop.index)[0]
            response.write(response.read() - earlier * (gain * (earlier @ row)))
        return response.read()

    def _shortfall(self, slot: Index, qacc: np.ndarray) -> Number:
        return self._references.at(slot)[0] - self._jacobians.at(slot).read() @ qacc


def _rows_of(pair: GeomPair) -> int:
    return 1 if is_zero(pair.surface.friction[0]) else 4


def _sign(record: np.ndarray, low: int, high: int) -> Number:
    """1 if only the row's second body is among those from `low` to `high`, −1 if only its first."""
    first, second = (
        where((record[side] >= low) & (record[side] <= high), 1.0, 0.0)
        for side in (_FIRST, _SECOND)
    )
    return second - first
