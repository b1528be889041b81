"""Contacts with a plane.

Their rows involve one link's acceleration and nothing else. So to the solver an active row is
just more inertia on that link, and the Hessian keeps the shape of the tree.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from esgrad.sims.mujoco.articulated import Load
from esgrad.sims.mujoco.collision import contact_spheres
from esgrad.sims.mujoco.kinematics import LinkMotion, Pose
from esgrad.sims.mujoco.model import GeomPair, Model
from esgrad.sims.mujoco.rows import ActiveSetUpdate, soft_constraint, tangents, warm_start
from esgrad.sims.mujoco.spatial import inertia_at, motion_at, symmetric, wrench_at, zeros
from esgrad.sims.tracing import Mask, Memory, Number, Rows, if_any, is_zero, where


class _Pyramid(NamedTuple):
    """A contact's rows: the edges of its friction pyramid, or its normal alone."""

    point: np.ndarray
    edges: np.ndarray
    """`(rows, 3)`."""
    weights: np.ndarray
    references: np.ndarray

    def shortfalls(self, acceleration: np.ndarray) -> np.ndarray:
        return self.references - self.edges @ motion_at(self.point, acceleration)


class GroundContact(NamedTuple):
    """One of a shape's `contact_spheres` against a plane. It is skipped while no lane touches."""

    pair: GeomPair
    link: int
    touching: Mask
    pyramid: _Pyramid
    kept: Rows

    def add_to(self, load: Load) -> Load:
        def loaded() -> Load:
            point, edges, _, references = self.pyramid
            weighted = edges.T * self.kept.read()[: len(edges)]
            inertia = load.inertia + inertia_at(point, symmetric(weighted @ edges))
            return Load(symmetric(inertia), load.wrench + wrench_at(point, weighted @ references))

        return if_any(self.touching, loaded, load)

    def revise(
        self, update: ActiveSetUpdate, accelerations: dict[int, np.ndarray]
    ) -> ActiveSetUpdate:
        def revised() -> ActiveSetUpdate:
            result = update
            for row, shortfall in enumerate(self.pyramid.shortfalls(accelerations[self.link])):
                result = result.revise(self.kept, row, self.pyramid.weights[row], shortfall)
            return result

        return if_any(self.touching, revised, update)

    def exerted(self, accelerations: dict[int, np.ndarray]) -> tuple[Number, np.ndarray]:
        """The normal force and the wrench of the plane on the body."""

        def exerted() -> tuple[Number, np.ndarray]:
            shortfalls = self.pyramid.shortfalls(accelerations[self.link])
            forces = self.kept.read()[: len(shortfalls)] * shortfalls
            return forces.sum(), wrench_at(self.pyramid.point, forces @ self.pyramid.edges)

        return if_any(self.touching, exerted, (0.0, zeros(6)))


def ground_contacts(
    model: Model, pose: Pose, motion: LinkMotion, live: Mask, memory: Memory
) -> Iterator[GroundContact]:
    for pair in model.ground_pairs:
        centres, radius = contact_spheres(pair.second, pose, pair.first.axis)
        for centre in centres:
            yield _contact(model, pair, centre, radius, pose, motion, live, memory)


def _contact(
    model: Model,
    pair: GeomPair,
    centre: np.ndarray,
    radius: float,
    pose: Pose,
    motion: LinkMotion,
    live: Mask,
    memory: Memory,
) -> GroundContact:
    plane, geom, (margin, friction, softness, _) = pair
    normal, link = plane.axis, model.bodies[geom.body].link
    axis = pose.place(geom)[1] if geom.kind == "capsule" else None
    gap: Number = normal @ centre + (normal @ pose.origin - (normal @ plane.centre + radius))
    touching = live & (gap < margin)
    kept, touched = memory.rows(4), memory.rows(1)
    was_touching = touched[0] > 0
    touched[0] = where(touching, 1.0, 0.0)

    def pyramid() -> _Pyramid:
        point = centre - normal * (radius + gap / 2)
        velocity = motion_at(point, motion.velocities[link])
        edges, copies = _edges(normal, axis, friction, velocity)
        weight, push = soft_constraint(softness, margin - gap)
        weights = copies * where(touching, weight, 0.0)
        references = push - edges @ (velocity * softness.damping)
        for row in range(len(edges)):
            warm_start(kept, row, weights[row], references[row], was_touching)
        return _Pyramid(point, edges, weights, references)

    return GroundContact(pair, link, touching, if_any(touching, pyramid), kept)


def _edges(
    normal: np.ndarray, axis: np.ndarray | None, friction: tuple[Number, ...], velocity: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rows' directions, and for how many of MuJoCo's rows each stands.

    Where the point cannot move along a tangent, as in a planar model, its two rows act as one.
    """
    if is_zero(friction[0]):
        return np.array([normal], object), np.ones(1)
    edges, copies = [], []
    for tangent, each in zip(tangents(normal, axis), friction, strict=True):
        if is_zero(tangent @ velocity):
            edges.append(normal)
            copies.append(2.0)
        else:
            edges += [normal + tangent * each, normal - tangent * each]
            copies += [1.0, 1.0]
    return np.array(edges, object), np.array(copies)
