"""The forces that do not come from constraints: bias, passive and actuator forces."""

import math
from typing import NamedTuple

import numpy as np

from esgrad.sims.mujoco.kinematics import Frame, LinkMotion, Pose
from esgrad.sims.mujoco.model import Bounds, Inertia, Medium, Model
from esgrad.sims.mujoco.spatial import cross_wrench, motion_at, vector, wrench_at, zeros
from esgrad.sims.tracing import Number, clip, is_zero, sqrt, where


class Actuation(NamedTuple):
    actuator_force: np.ndarray
    """`(nu,)`."""
    qfrc_actuator: np.ndarray
    damping: np.ndarray
    """`(nv,)`: how fast `qfrc_actuator` falls as the dof's velocity rises."""


def actuation_of(model: Model, qpos: np.ndarray, qvel: np.ndarray, ctrl: np.ndarray) -> Actuation:
    forces, totals, damping = zeros(len(ctrl)), zeros(model.nv), zeros(model.nv)
    for number, actuator in enumerate(model.actuators):
        dof, gear = actuator.dof, actuator.gear
        control, _ = _bounded(ctrl[number], 0.0, actuator.control_range)
        coefficients = zeros(3)
        coefficients[: len(actuator.gain)] += actuator.gain * control
        coefficients[: len(actuator.bias)] += actuator.bias
        force = coefficients @ vector(1.0, gear * qpos[actuator.qpos], gear * qvel[dof])
        forces[number], slope = _bounded(force, coefficients[2], actuator.force_range)
        totals[dof] += gear * forces[number]
        damping[dof] -= gear**2 * slope
    for dof, bounds in enumerate(model.actuation_ranges):
        totals[dof], damping[dof] = _bounded(totals[dof], damping[dof], bounds)
    return Actuation(forces, totals, damping)


def _bounded(value: Number, slope: Number, bounds: Bounds) -> tuple[Number, Number]:
    """A value that is held at a bound has no slope."""
    if bounds is None:
        return value, slope
    low, high = bounds
    return clip(value, low, high), where((value > low) & (value < high), slope, 0.0)


def applied_wrenches(model: Model, pose: Pose, xfrc_applied: np.ndarray) -> np.ndarray:
    """`(bodies, 6)`, from a force at each body's centre of mass and then a torque."""
    wrenches = zeros(len(model.bodies), 6)
    for number, (body, frame) in enumerate(zip(model.bodies, pose.frames, strict=True)):
        force, torque = np.split(xfrc_applied[number], 2)
        wrenches[number] = wrench_at(frame.point(body.inertia.centre), force)
        wrenches[number, :3] += torque
    return wrenches


def joint_forces(model: Model, qpos: np.ndarray, qvel: np.ndarray) -> np.ndarray:
    """`(nv,)`: of the springs and dampers."""
    forces = -model.damping * qvel
    for joint in model.joints:
        forces[joint.dofs[0]] -= joint.stiffness * (qpos[joint.qpos] - joint.rest)
    return forces


def body_forces(
    model: Model,
    pose: Pose,
    motion: LinkMotion,
    inertias: dict[int, np.ndarray],
    applied: np.ndarray,
) -> np.ndarray:
    """`(nv,)`: gravity, the medium's resistance, `applied`, and centrifugal and Coriolis forces.

    This is the recursive Newton–Euler algorithm, with no dof accelerating.
    """
    falling = vector(0, 0, 0, *model.gravity)
    wrenches = {0: zeros(6)}
    for link in model.links:
        inertia, velocity = inertias[link.body], motion.velocities[link.body]
        inertial = inertia @ (falling - motion.bias_accelerations[link.body])
        wrenches[link.body] = inertial - cross_wrench(velocity, inertia @ velocity)
    for body, frame, wrench in zip(model.bodies, pose.frames, applied, strict=True):
        wrenches[body.link] += wrench
        if (model.medium.density or model.medium.viscosity) and not is_zero(body.inertia.mass):
            velocity = motion.velocities[body.link]
            resistance = _resistance(model.medium, body.inertia, frame, velocity)
            wrenches[body.link] += where(body.inertia.mass > 0, resistance, 0.0)
    forces = zeros(model.nv)
    for link in reversed(model.links):
        forces[link.dofs] = pose.axes[link.dofs] @ wrenches[link.body]
        wrenches[link.parent] += wrenches[link.body]
    return forces


def _resistance(medium: Medium, inertia: Inertia, frame: Frame, velocity: np.ndarray) -> np.ndarray:
    """The wrench of MuJoCo's inertia-based fluid model, on the box with the body's inertia."""
    excess = np.maximum(inertia.moments.sum() - 2 * inertia.moments, 1e-15)
    half_sides = np.sqrt(1.5 * excess) * (1 / sqrt(inertia.mass))
    across, radius = (np.roll(half_sides, 1), np.roll(half_sides, 2)), half_sides.sum() / 3
    drag = 2 * medium.density * across[0] * across[1]
    fourth_powers = [np.square(np.square(each)) for each in across]
    spin_drag = medium.density / 2 * half_sides * sum(fourth_powers)
    viscous = math.pi * medium.viscosity * radius

    centre, axes = frame.point(inertia.centre), frame.rotation @ inertia.axes
    flow, spin = (motion_at(centre, velocity) - medium.wind) @ axes, velocity[:3] @ axes
    force = axes @ (-(6 * viscous + drag * abs(flow)) * flow)
    torque = axes @ (-(8 * viscous * radius * radius + spin_drag * abs(spin)) * spin)
    return wrench_at(centre, force) + vector(*torque, 0, 0, 0)
