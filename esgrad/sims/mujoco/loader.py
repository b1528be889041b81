"""Reads a compiled `MjModel` into a `Model`. MuJoCo alone parses XML."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from mujoco import mjtIntegrator, mjtJoint

from esgrad.sims.mujoco import geoms
from esgrad.sims.mujoco.geoms import rotation, tidy
from esgrad.sims.mujoco.model import Body, Inertia, Joint, Limit, Link, Medium, Model, Motor, Site
from esgrad.sims.mujoco.support import check_supported, require, softness_of


def load(mj: Any) -> Model:
    """Raises `UnsupportedError` for anything that the `Model` could not hold."""
    check_supported(mj)
    bodies = tuple(_body(mj, number) for number in range(mj.nbody))
    capsules, ground_pairs, body_pairs = geoms.collisions(mj)
    return Model(
        timestep=mj.opt.timestep,
        integrator="RK4" if mj.opt.integrator == mjtIntegrator.mjINT_RK4 else "Euler",
        gravity=mj.opt.gravity.copy(),
        medium=Medium(mj.opt.density, mj.opt.viscosity, mj.opt.wind.copy()),
        nq=mj.nq,
        nv=mj.nv,
        bodies=bodies,
        links=tuple(_link(bodies, number) for number, body in enumerate(bodies) if body.joints),
        armature=mj.dof_armature.copy(),
        damping=mj.dof_damping.copy(),
        limits=tuple(_limit(mj, joint) for joint in range(mj.njnt) if mj.jnt_limited[joint]),
        motors=tuple(_motor(mj, number) for number in range(mj.nu)),
        capsules=capsules,
        ground_pairs=ground_pairs,
        body_pairs=body_pairs,
        sites=tuple(map(Site, mj.site_bodyid.tolist(), tidy(mj.site_pos))),
    )


def _body(mj: Any, number: int) -> Body:
    own = np.flatnonzero(mj.jnt_bodyid == number).tolist()
    # A free joint's qpos places the body in the world, whatever its own position says.
    free = any(mj.jnt_type[own] == int(mjtJoint.mjJNT_FREE))
    return Body(
        parent=int(mj.body_parentid[number]),
        position=np.zeros(3) if free else tidy(mj.body_pos[number]),
        rotation=np.eye(3) if free else rotation(mj.body_quat[number]),
        joints=tuple(joint for each in own for joint in _joints(mj, each)),
        inertia=Inertia(
            float(mj.body_mass[number]),
            tidy(mj.body_ipos[number]),
            rotation(mj.body_iquat[number]),
            mj.body_inertia[number].copy(),
        ),
        link=int(mj.body_weldid[number]),
    )


def _joints(mj: Any, number: int) -> Iterator[Joint]:
    kind, stiffness = mjtJoint(mj.jnt_type[number]), float(mj.jnt_stiffness[number])
    qpos, dof = int(mj.jnt_qposadr[number]), int(mj.jnt_dofadr[number])
    anchor, axis = tidy(mj.jnt_pos[number]), tidy(mj.jnt_axis[number])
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
    return Inertia(mass, tidy(centre), tidy(axes), moments)


def _limit(mj: Any, joint: int) -> Limit:
    dof, margin = int(mj.jnt_dofadr[joint]), mj.jnt_margin[joint]
    low, high = (mj.jnt_range[joint] + [margin, -margin]).tolist()
    require(low <= high, "a joint whose margin is over half of its range")
    solref, solimp = mj.jnt_solref[joint], mj.jnt_solimp[joint]
    softness = softness_of(solref, solimp, mj.dof_invweight0[dof], mj.opt.timestep)
    return Limit(dof, int(mj.jnt_qposadr[joint]), low, high, softness)


def _motor(mj: Any, number: int) -> Motor:
    dof = int(mj.jnt_dofadr[mj.actuator_trnid[number, 0]])
    gear = float(mj.actuator_gear[number, 0] * mj.actuator_gainprm[number, 0])
    limited = mj.actuator_ctrllimited[number]
    return Motor(dof, gear, *(mj.actuator_ctrlrange[number] if limited else (-np.inf, np.inf)))
