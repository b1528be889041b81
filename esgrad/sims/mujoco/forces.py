"""The forces that do not come from constraints: bias, passive and actuator forces."""

import math

import numpy as np

from esgrad.sims.mujoco.kinematics import Frame, LinkMotion, Pose
from esgrad.sims.mujoco.model import Inertia, Medium, Model
from esgrad.sims.mujoco.spatial import cross_wrench, motion_at, vector, wrench_at, zeros
from esgrad.sims.tracing import clip


def actuator_forces(model: Model, controls: np.ndarray) -> np.ndarray:
    """`(nv,)`."""
    forces = zeros(model.nv)
    for motor, control in zip(model.motors, controls, strict=True):
        forces[motor.dof] += motor.gear * clip(control, motor.low, motor.high)
    return forces


def joint_forces(model: Model, qpos: np.ndarray, qvel: np.ndarray) -> np.ndarray:
    """`(nv,)`: of the springs and dampers."""
    forces = -model.damping * qvel
    for joint in model.joints:
        forces[joint.dofs[0]] -= joint.stiffness * (qpos[joint.qpos] - joint.rest)
    return forces


def body_forces(
    model: Model, pose: Pose, motion: LinkMotion, inertias: dict[int, np.ndarray]
) -> np.ndarray:
    """`(nv,)`: gravity, the medium's resistance, and the centrifugal and Coriolis forces.

    This is the recursive Newton–Euler algorithm, with no dof accelerating.
    """
    falling = vector(0, 0, 0, *model.gravity)
    wrenches = {0: zeros(6)}
    for link in model.links:
        inertia, velocity = inertias[link.body], motion.velocities[link.body]
        inertial = inertia @ (falling - motion.drifts[link.body])
        wrenches[link.body] = inertial - cross_wrench(velocity, inertia @ velocity)
    for body, frame in zip(model.bodies, pose.frames, strict=True):
        if body.inertia.mass > 0:
            velocity = motion.velocities[body.link]
            wrenches[body.link] += _resistance(model.medium, body.inertia, frame, velocity)
    forces = zeros(model.nv)
    for link in reversed(model.links):
        forces[link.dofs] = pose.axes[link.dofs] @ wrenches[link.body]
        wrenches[link.parent] += wrenches[link.body]
    return forces


def _resistance(medium: Medium, inertia: Inertia, frame: Frame, velocity: np.ndarray) -> np.ndarray:
    """The wrench of MuJoCo's inertia-based fluid model, on the box with the body's inertia."""
    excess = np.maximum(inertia.moments.sum() - 2 * inertia.moments, 1e-15)
    half_sides = np.sqrt(1.5 * excess / inertia.mass)
    across, radius = (np.roll(half_sides, 1), np.roll(half_sides, 2)), half_sides.mean()
    drag = 2 * medium.density * across[0] * across[1]
    spin_drag = medium.density / 2 * half_sides * (across[0] ** 4 + across[1] ** 4)
    viscous = math.pi * medium.viscosity * radius

    centre, axes = frame.point(inertia.centre), frame.rotation @ inertia.axes
    flow, spin = (motion_at(centre, velocity) - medium.wind) @ axes, velocity[:3] @ axes
    force = axes @ (-(6 * viscous + drag * abs(flow)) * flow)
    torque = axes @ (-(8 * viscous * radius**2 + spin_drag * abs(spin)) * spin)
    return wrench_at(centre, force) + vector(*torque, 0, 0, 0)
