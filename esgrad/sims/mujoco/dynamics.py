"""Forward dynamics: from positions, velocities and forces to accelerations.

With a₀ the acceleration that there would be without constraints, MuJoCo's a minimises

    ½·(a − a₀)ᵀ·M·(a − a₀) + Σ ½·D·max(0, reference − J·a)²

over the rows of all limits and contacts, plus a Huber cost for each dof with friction. This is
strictly convex, so every solver that converges finds the same a. Here it is Newton's method: guess
which rows are active and which dofs slip, solve the linear system that results, and correct the
guess until it is right. The last answer is usually the right guess. Correcting all rows at once can
cycle, so after `BLOCK_PIVOT_ROUNDS` a lane corrects only its first wrong row, which cannot
(Murty, 1974).
"""

from typing import NamedTuple

import numpy as np

from esgrad.sims.mujoco import forces
from esgrad.sims.mujoco.articulated import Load, eliminate
from esgrad.sims.mujoco.friction import FrictionRow
from esgrad.sims.mujoco.ground import ground_contacts
from esgrad.sims.mujoco.kinematics import link_inertia, motion_of, pose_of
from esgrad.sims.mujoco.limits import LimitRow
from esgrad.sims.mujoco.model import Model
from esgrad.sims.mujoco.rows import ActiveSetUpdate
from esgrad.sims.mujoco.self_contacts import SelfContacts
from esgrad.sims.mujoco.spatial import vector, zeros
from esgrad.sims.tracing import Mask, Memory, Number, is_zero, repeat, where

MAX_ROUNDS = 100
"""Rounding can make a row flicker for ever. Its force is then nil, and either answer will do."""


class PairContact(NamedTuple):
    """Summed over the contacts of two geoms."""

    contacts: Number
    normal_force: Number
    wrench: np.ndarray


class Dynamics:
    """One evaluation of the forward dynamics, as `mj_forward` is.

    `memory` holds the warm start from one evaluation to the next, and is zero as an episode starts.
    `accelerations` has what `qacc` gives each link, without `motion.bias_accelerations`.
    """

    def __init__(
        self,
        model: Model,
        qpos: np.ndarray,
        qvel: np.ndarray,
        ctrl: np.ndarray,
        live: Mask,
        memory: Memory,
        scratch: Memory,
        xfrc_applied: np.ndarray | None = None,
    ) -> None:
        self.model = model
        self.pose = pose = pose_of(model, qpos)
        self.motion = motion = motion_of(model, pose, qvel)
        self._inertias = {
            link.body: link_inertia(link, pose.frames[link.body]) for link in model.links
        }
        actuation = forces.actuation_of(model, qpos, qvel, ctrl)
        self.actuator_force, self.qfrc_actuator, self.actuator_damping = actuation
        self._applied = zeros(len(model.bodies), 6)
        if xfrc_applied is not None:
            self._applied = forces.applied_wrenches(model, pose, xfrc_applied)
        smooth = self.qfrc_actuator + forces.joint_forces(model, qpos, qvel)
        smooth += forces.body_forces(model, pose, motion, self._inertias, self._applied)

        self._dof_rows: list[LimitRow | FrictionRow] = [
            *(LimitRow(limit, qpos, qvel, live, memory) for limit in model.limits),
            *(FrictionRow(f, qvel, live, memory) for f in model.frictions if not is_zero(f.loss)),
        ]
        self._ground = list(ground_contacts(model, pose, motion, live, memory))
        self._self_contacts = (
            SelfContacts(model, pose, qvel, live, memory, scratch) if model.body_pairs else None
        )
        with repeat(live.program, MAX_ROUNDS) as loop:
            self.qacc, self.accelerations = self._solve(smooth)
            update = self._revise(ActiveSetUpdate(live & False, loop.index.number()))
            loop.leave_unless_any(update.changed)

    def damped(self, added: np.ndarray) -> np.ndarray:
        """The acceleration with `added` on the diagonal of the mass matrix: (M + added)⁻¹·M·a."""
        diagonal = self.model.armature + added
        factors, reduced = eliminate(
            self.model, self.pose.axes, self._inertias, diagonal, added * self.qacc
        )
        return self.qacc - factors.expand(reduced)[0]

    def contact_wrenches(self) -> np.ndarray:
        """`(bodies, 6)`: what the contacts exert on each body."""
        wrenches = zeros(len(self.model.bodies), 6)
        if self._self_contacts:
            wrenches += self._self_contacts.wrenches(self.qacc)
        for contact in self._ground:
            wrenches[contact.pair.second.body] += contact.exerted(self.accelerations)[1]
        return wrenches

    def external_wrenches(self) -> np.ndarray:
        """`(bodies, 6)`: the contacts' and the applied ones."""
        return self.contact_wrenches() + self._applied

    def contact(self, first: int, second: int) -> PairContact:
        """What the geom numbered `first` exerts on that numbered `second`."""
        signs, parts = {(first, second): 1.0, (second, first): -1.0}, []
        for contact in self._ground:
            if sign := signs.get((contact.pair.first.number, contact.pair.second.number)):
                force, wrench = contact.exerted(self.accelerations)
                parts.append(vector(where(contact.touching, 1.0, 0.0), force, *(wrench * sign)))
        for number, pair in enumerate(self.model.body_pairs):
            if self._self_contacts and (sign := signs.get((pair.first.number, pair.second.number))):
                exerted = self._self_contacts.exerted(number, self.qacc)
                parts.append(vector(*exerted[:2], *(exerted[2:] * sign)))
        total = sum(parts, zeros(8))
        return PairContact(total[0], total[1], total[2:])

    def constraint_forces(self) -> np.ndarray:
        """`(nv,)`: what the limits, friction and contacts exert on each dof."""
        wrenches, total = self.contact_wrenches(), zeros(self.model.nv)
        for link in self.model.links:
            beyond = wrenches[link.body : link.last + 1].sum(axis=0)
            total[link.dofs] = self.pose.axes[link.dofs] @ beyond
        for row in self._dof_rows:
            total[row.dof] += row.force(self.qacc)
        return total

    def _solve(self, smooth: np.ndarray) -> tuple[np.ndarray, dict[int, np.ndarray]]:
        """The minimum if the active rows are those now taken to be, for the dofs and the links."""
        diagonal, total = self.model.armature.astype(object), smooth.copy()
        for row in self._dof_rows:
            row.add_to(diagonal, total)

        def loaded(link: int, load: Load) -> Load:
            for contact in self._ground:
                if contact.link == link:
                    load = contact.add_to(load)
            return load

        factors, reduced = eliminate(
            self.model, self.pose.axes, self._inertias, diagonal, total, loaded
        )
        if self._self_contacts:
            reduced = self._self_contacts.corrected(factors, reduced)
        return factors.expand(reduced)

    def _revise(self, update: ActiveSetUpdate) -> ActiveSetUpdate:
        for row in self._dof_rows:
            update = row.revise(update, self.qacc)
        for contact in self._ground:
            update = contact.revise(update, self.accelerations)
        if self._self_contacts:
            update = self._self_contacts.revise(update, self.qacc)
        return update
