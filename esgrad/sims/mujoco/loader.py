"""Reads a compiled `MjModel` into a `Model`. MuJoCo alone parses XML."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from mujoco import mjtBias, mjtGain, mjtJoint, mjtSensor

from esgrad.sims.mujoco.geoms import geom_pairs, rotation, snap_zeros, softness_of
from esgrad.sims.mujoco.model import (
    Actuator,
    Body,
    Bounds,
    Friction,
    Inertia,
    Joint,
    Limit,
    Link,
    Medium,
    Model,
)
from esgrad.sims.mujoco.refusals import Refusals
from esgrad.sims.mujoco.support import INTEGRATORS, check_supported, integrator_of, is_disabled

_FORCE_SENSORS = [
    int(getattr(mjtSensor, f"mjSENS_{name}"))
    for name in ("ACCELEROMETER", "FORCE", "TORQUE", "FRAMELINACC", "FRAMEANGACC")
]


def load(mj: Any) -> Model:
    """Raises `UnsupportedError` with everything that the `Model` could not hold."""
    refusals = Refusals(mj)
    check_supported(mj, refusals)
    limited = np.flatnonzero(mj.jnt_limited & (not is_disabled(mj, "LIMIT", "CONSTRAINT")))
    limits = tuple(_limit(mj, int(joint), refusals) for joint in limited)
    rubbing = 0 if is_disabled(mj, "FRICTIONLOSS", "CONSTRAINT") else mj.nv
    frictions = tuple(_friction(mj, dof, refusals) for dof in range(rubbing))
    pairs = list(geom_pairs(mj, refusals))
    refusals.raise_any()
    bodies = tuple(_body(mj, number) for number in range(mj.nbody))
    integrator: Any = INTEGRATORS[integrator_of(mj)]
    senses_forces = bool(np.isin(mj.sensor_type, _FORCE_SENSORS).any())
    return Model(
        timestep=mj.opt.timestep,
        integrator=integrator,
        eulerdamp=not is_disabled(mj, "EULERDAMP"),
        impratio=mj.opt.impratio,
        gravity=np.zeros(3) if is_disabled(mj, "GRAVITY") else mj.opt.gravity.copy(),
        medium=Medium(mj.opt.density, mj.opt.viscosity, mj.opt.wind.copy()),
        nq=mj.nq,
        nv=mj.nv,
        bodies=bodies,
        links=tuple(_link(bodies, number) for number, body in enumerate(bodies) if body.joints),
        armature=mj.dof_armature.copy(),
        damping=mj.dof_damping.copy(),
        limits=limits,
        frictions=frictions,
        actuators=tuple(_actuator(mj, number) for number in range(mj.nu)),
        actuation_ranges=tuple(_bounds(mj, "jnt_actfrc", joint) for joint in mj.dof_jntid),
        ground_pairs=tuple(pair for pair in pairs if pair.first.kind == "plane"),
        body_pairs=tuple(pair for pair in pairs if pair.first.kind != "plane"),
        senses_forces=senses_forces and not is_disabled(mj, "SENSOR"),
    )


def _body(mj: Any, number: int) -> Body:
    own = np.flatnonzero(mj.jnt_bodyid == number).tolist()
    # A free joint's qpos places the body in the world, whatever its own position says.
    free = any(mj.jnt_type[own] == int(mjtJoint.mjJNT_FREE))
    return Body(
        parent=int(mj.body_parentid[number]),
        position=np.zeros(3) if free else snap_zeros(mj.body_pos[number]),
        rotation=np.eye(3) if free else rotation(mj.body_quat[number]),
        joints=tuple(joint for each in own for joint in _joints(mj, each)),
        inertia=Inertia(
            float(mj.body_mass[number]),
            snap_zeros(mj.body_ipos[number]),
            rotation(mj.body_iquat[number]),
            mj.body_inertia[number].copy(),
        ),
        link=int(mj.body_weldid[number]),
    )


def _joints(mj: Any, number: int) -> Iterator[Joint]:
    kind, stiffness = mjtJoint(mj.jnt_type[number]), float(mj.jnt_stiffness[number])
    qpos, dof = int(mj.jnt_qposadr[number]), int(mj.jnt_dofadr[number])
    anchor, axis = snap_zeros(mj.jnt_pos[number]), snap_zeros(mj.jnt_axis[number])
    if kind == mjtJoint.mjJNT_FREE:
        for i, direction in enumerate(np.eye(3)):
            yield Joint("slide", qpos + i, range(dof + i, dof + i + 1), anchor, direction)
        yield Joint("ball", qpos + 3, range(dof + 3, dof + 6), np.zeros(3), axis)
    elif kind == mjtJoint.mjJNT_BALL:
        yield Joint("ball", qpos, range(dof, dof + 3), anchor, axis)
    else:
        spring = float(mj.qpos0[qpos]), stiffness, float(mj.qpos_spring[qpos])
        name: Any = "slide" if kind == mjtJoint.mjJNT_SLIDE else "hinge"
        yield Joint(name, qpos, range(dof, dof + 1), anchor, axis, *spring)


def _link(bodies: tuple[Body, ...], number: int) -> Link:
    body, last = bodies[number], number
    while last + 1 < len(bodies) and bodies[last + 1].parent >= number:
        last += 1
    dofs = range(body.joints[0].dofs.start, body.joints[-1].dofs.stop)
    return Link(number, bodies[body.parent].link, last, dofs, _welded(bodies, number))


def _welded(bodies: tuple[Body, ...], number: int) -> Inertia:
    """The inertia of a body together with all that is welded beyond it."""
    parts = [bodies[number].inertia]
    for child, body in enumerate(bodies):
        if body.parent == number and not body.joints:
            mass, centre, axes, moments = _welded(bodies, child)
            centre = body.position + body.rotation @ centre
            parts.append(Inertia(mass, centre, body.rotation @ axes, moments))
    mass = sum(part.mass for part in parts)
    if len(parts) == 1 or mass == 0:
        return parts[0]
    centre = np.sum([part.mass * part.centre for part in parts], axis=0) / mass
    tensor = np.zeros((3, 3))
    for part in parts:
        arm = part.centre - centre
        tensor += part.axes * part.moments @ part.axes.T
        tensor += part.mass * (arm @ arm * np.eye(3) - np.outer(arm, arm))
    moments, axes = np.linalg.eigh(tensor)
    return Inertia(mass, snap_zeros(centre), snap_zeros(axes), moments)


def _limit(mj: Any, joint: int, refusals: Refusals) -> Limit:
    dof, margin, element = int(mj.jnt_dofadr[joint]), mj.jnt_margin[joint], ("joint", joint)
    low, high = (mj.jnt_range[joint] + [margin, -margin]).tolist()
    refusals.require(low <= high, "a margin over half of a joint's range", "lower it", element)
    solref, solimp = mj.jnt_solref[joint], mj.jnt_solimp[joint]
    softness = softness_of(mj, solref, solimp, mj.dof_invweight0[dof], refusals, element)
    return Limit(dof, int(mj.jnt_qposadr[joint]), low, high, softness)


def _friction(mj: Any, dof: int, refusals: Refusals) -> Friction:
    solref, solimp, element = mj.dof_solref[dof], mj.dof_solimp[dof], ("joint", mj.dof_jntid[dof])
    softness = softness_of(mj, solref, solimp, mj.dof_invweight0[dof], refusals, element)
    return Friction(dof, float(mj.dof_frictionloss[dof]), softness)


def _actuator(mj: Any, number: int) -> Actuator:
    joint = mj.actuator_trnid[number, 0]
    gains = 3 if mj.actuator_gaintype[number] == int(mjtGain.mjGAIN_AFFINE) else 1
    biases = 3 if mj.actuator_biastype[number] == int(mjtBias.mjBIAS_AFFINE) else 0
    return Actuator(
        dof=int(mj.jnt_dofadr[joint]),
        qpos=int(mj.jnt_qposadr[joint]),
        gear=float(mj.actuator_gear[number, 0]),
        gain=mj.actuator_gainprm[number, :gains].copy(),
        bias=mj.actuator_biasprm[number, :biases].copy(),
        control_range=_bounds(mj, "actuator_ctrl", number),
        force_range=_bounds(mj, "actuator_force", number),
    )


def _bounds(mj: Any, stem: str, number: int) -> Bounds:
    low, high = getattr(mj, f"{stem}range")[number].tolist()
    return (low, high) if getattr(mj, f"{stem}limited")[number] else None
