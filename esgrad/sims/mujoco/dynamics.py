"""Forward dynamics: from positions, velocities and forces to accelerations.

With a₀ the acceleration that there would be without constraints, MuJoCo's a minimises

    ½·(a − a₀)ᵀ·M·(a − a₀) + Σ ½·D·max(0, reference − J·a)²

over the rows of all limits and contacts. This is strictly convex, so every solver that converges
finds the same a. Here it is Newton's method: guess which rows are active, solve the linear system
that results, and correct the guess until it is right. The last answer is nearly always the right
guess. Correcting all rows at once can cycle, so after `BOLD_ROUNDS` a lane corrects only its first
wrong row, which cannot (Murty, 1974).
"""

import numpy as np

from esgrad.sims.mujoco import forces
from esgrad.sims.mujoco.articulated import Load, eliminate
from esgrad.sims.mujoco.ground import ground_contacts
from esgrad.sims.mujoco.kinematics import motion_of, pose_of, spatial_inertia
from esgrad.sims.mujoco.limits import LimitRow
from esgrad.sims.mujoco.model import Model
from esgrad.sims.mujoco.rows import Revision
from esgrad.sims.mujoco.self_contacts import SelfContacts
from esgrad.sims.mujoco.spatial import zeros
from esgrad.sims.tracing import Mask, Memory, repeat

BOLD_ROUNDS = 8
MAX_ROUNDS = 100
"""Rounding can make a row flicker for ever. Its force is then nil, and either answer will do."""


class Dynamics:
    """One evaluation. `memory` lasts from each to the next, and is zero as an episode starts."""

    def __init__(
        self,
        model: Model,
        qpos: np.ndarray,
        qvel: np.ndarray,
        actuation: np.ndarray,
        live: Mask,
        memory: Memory,
        scratch: Memory,
    ) -> None:
        self.model = model
        self.pose = pose = pose_of(model, qpos)
        self.motion = motion = motion_of(model, pose, qvel)
        self._inertias = {
            link.body: spatial_inertia(link.inertia, pose.frames[link.body]) for link in model.links
        }
        smooth = actuation + forces.joint_forces(model, qpos, qvel)
        smooth += forces.body_forces(model, pose, motion, self._inertias)

        self._limits = [LimitRow(limit, qpos, qvel, live, memory) for limit in model.limits]
        self._ground = list(ground_contacts(model, pose, motion, live, memory))
        self._self_contacts = (
            SelfContacts(model, pose, qvel, live, memory, scratch) if model.body_pairs else None
        )
        with repeat(live.program, MAX_ROUNDS) as loop:
            self.qacc, self._accelerations = self._solve(smooth)
            cautious = loop.index.number() >= BOLD_ROUNDS
            loop.leave_unless_any(self._revise(Revision(live & False, cautious)).changed)

    def damped(self, timestep: float) -> np.ndarray:
        """The acceleration if the dampers B act implicitly: (M + timestep·B)⁻¹·M·a."""
        added = timestep * self.model.damping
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
            wrenches[contact.body] += contact.wrench(self._accelerations)
        return wrenches

    def constraint_forces(self) -> np.ndarray:
        """`(nv,)`: what the limits and contacts exert on each dof."""
        wrenches, total = self.contact_wrenches(), zeros(self.model.nv)
        for link in self.model.links:
            beyond = wrenches[link.body : link.last + 1].sum(axis=0)
            total[link.dofs] = self.pose.axes[link.dofs] @ beyond
        for limit in self._limits:
            total[limit.dof] += limit.force(self.qacc)
        return total

    def _solve(self, smooth: np.ndarray) -> tuple[np.ndarray, dict[int, np.ndarray]]:
        """The minimum if the active rows are those now taken to be, for the dofs and the links."""
        diagonal, total = self.model.armature.astype(object), smooth.copy()
        for limit in self._limits:
            limit.add_to(diagonal, total)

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

    def _revise(self, revision: Revision) -> Revision:
        for limit in self._limits:
            revision = limit.revise(revision, self.qacc)
        for contact in self._ground:
            revision = contact.revise(revision, self._accelerations)
        if self._self_contacts:
            revision = self._self_contacts.revise(revision, self.qacc)
        return revision
