"""Where the bodies are and how they move, given the joints' positions and velocities."""

from typing import NamedTuple

import numpy as np

from esgrad.sims.mujoco import spatial
from esgrad.sims.mujoco.model import Geom, Inertia, Joint, Link, Model
from esgrad.sims.mujoco.spatial import cross, cross_motion, symmetric, vector, zeros
from esgrad.sims.tracing import Number


class Frame(NamedTuple):
    position: np.ndarray
    rotation: np.ndarray

    def point(self, local: np.ndarray) -> np.ndarray:
        return self.position + self.rotation @ local


class Pose(NamedTuple):
    """Positions are measured from `origin`, which travels with the root. So float32 keeps its
    precision however far the body has run."""

    origin: np.ndarray
    frames: list[Frame]
    """For each body."""
    axes: np.ndarray
    """`(nv, 6)`: the motion that a unit velocity of each dof gives to the bodies beyond it."""

    def place(self, capsule: Geom) -> tuple[np.ndarray, np.ndarray]:
        """The capsule's centre and axis."""
        frame = self.frames[capsule.body]
        return frame.point(capsule.centre), frame.rotation @ capsule.axis


class LinkMotion(NamedTuple):
    """Spatial motions `(6,)` for each link, by its body's number, and for the world."""

    velocities: dict[int, np.ndarray]
    bias_accelerations: dict[int, np.ndarray]
    """The accelerations that the velocities would give if no dof accelerated."""


def pose_of(model: Model, qpos: np.ndarray) -> Pose:
    origin, axes = model.bodies[1].position, []
    # The world is placed last, when the origin is known. Only the root hangs from it.
    frames = [Frame(-origin, np.eye(3))]
    has_turned = False
    for number, body in enumerate(model.bodies[1:], 1):
        parent = frames[body.parent]
        frame = Frame(parent.point(body.position), parent.rotation @ body.rotation)
        for joint in body.joints:
            has_turned |= joint.kind != "slide"
            moved, joint_axes = _through(joint, frame, qpos)
            axes += joint_axes
            if number == 1 and not has_turned:
                origin = origin + (moved.position - frame.position)
            else:
                frame = moved
        frames.append(frame)
    frames[0] = Frame(-origin, np.eye(3))
    return Pose(origin, frames, np.array(axes, object))


def _through(joint: Joint, frame: Frame, qpos: np.ndarray) -> tuple[Frame, list[np.ndarray]]:
    """The frame once `joint` has moved it, and the axes of the joint's dofs."""
    axis, travel = frame.rotation @ joint.axis, qpos[joint.qpos] - joint.reference
    if joint.kind == "slide":
        return Frame(frame.position + axis * travel, frame.rotation), [vector(0, 0, 0, *axis)]
    if joint.kind == "hinge":
        rotation = frame.rotation @ spatial.rotation_about(joint.axis, travel)
        turning = [axis]
    else:
        rotation = frame.rotation @ spatial.rotation_of(qpos[joint.qpos : joint.qpos + 4])
        turning = list(rotation.T)
    anchor = frame.point(joint.anchor)
    axes = [vector(*each, *cross(anchor, each)) for each in turning]
    return Frame(anchor - rotation @ joint.anchor, rotation), axes


def motion_of(model: Model, pose: Pose, qvel: np.ndarray) -> LinkMotion:
    velocities, biases = {0: zeros(6)}, {0: zeros(6)}
    for link in model.links:
        velocity, bias = velocities[link.parent], biases[link.parent]
        for joint in model.bodies[link.body].joints:
            added = qvel[joint.dofs] @ pose.axes[joint.dofs]
            velocity, bias = velocity + added, bias + cross_motion(velocity, added)
        velocities[link.body], biases[link.body] = velocity, bias
    return LinkMotion(velocities, biases)


def spatial_inertia(inertia: Inertia, frame: Frame) -> np.ndarray:
    """`(6, 6)`, about the origin."""
    # Taking out the middle moment leaves two axes to rotate: one for a capsule, none for a sphere.
    middle = np.median(inertia.moments)
    rotational: Number = np.eye(3) * middle
    for moment, axis in zip(inertia.moments, (frame.rotation @ inertia.axes).T, strict=True):
        if abs(moment - middle) > 1e-9 * middle:
            rotational = rotational + np.outer(axis * (moment - middle), axis)
    total = spatial.inertia_at(frame.point(inertia.centre), np.eye(3) * inertia.mass)
    total[:3, :3] += rotational
    return symmetric(total)


def link_inertia(link: Link, frame: Frame) -> np.ndarray:
    total = spatial_inertia(link.inertia, frame)
    for mass, centre in link.payloads:
        total = total + spatial.inertia_at(frame.point(centre), np.eye(3) * mass)
    return total


def displaced(model: Model, qpos: np.ndarray, by: np.ndarray) -> np.ndarray:
    """The positions after a displacement `(nv,)`, which for a ball is a rotation vector."""
    result = qpos.copy()
    for joint in model.joints:
        if joint.kind == "ball":
            entries = slice(joint.qpos, joint.qpos + 4)
            result[entries] = spatial.turned(qpos[entries], by[joint.dofs])
        else:
            result[joint.qpos] += by[joint.dofs[0]]
    return result


def displacement_rate(model: Model, so_far: np.ndarray, qvel: np.ndarray) -> np.ndarray:
    """How fast a displacement grows. That is `qvel`, except that rotations do not commute."""
    rate = qvel.copy()
    for joint in model.joints:
        if joint.kind == "ball":
            rate[joint.dofs] = spatial.turning_rate(so_far[joint.dofs], qvel[joint.dofs])
    return rate
