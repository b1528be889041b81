"""Revolute joints between the top of a limb and its parent, each with a motor and two limits."""

import math

from esgrad.sims.lanes import Floats, Mask, Rows, any_of, clip, fma, inline, where
from esgrad.sims.walker import layout as at
from esgrad.sims.walker.bodies import DT, HALF_LENGTH, apply_correction, apply_impulse, rotate_by
from esgrad.sims.walker.collision import SLOP
from esgrad.sims.walker.plane import Vec, along, cross, dot, load, minus, rotate, store

MAX_TORQUE = 80.0
ANGULAR_SLOP = math.radians(2)
"""How far past a limit a joint may stay."""
MAX_ANGULAR_CORRECTION = math.radians(8)


@inline
def angle(joint: Rows, parent: Rows, child: Rows) -> Floats:
    return child[at.ANGLE] - parent[at.ANGLE] - joint[at.REST_ANGLE]


@inline
def drive(joint: Rows, action: Floats, top_speed: float) -> None:
    """The action's sign picks the direction, and its size the most torque to use."""
    direction = where(action > 0, 1.0, where(action < 0, -1.0, action))
    joint[at.MOTOR_SPEED] = top_speed * direction
    joint[at.MAX_MOTOR_IMPULSE] = (MAX_TORQUE * DT) * abs(action)


@inline
def _arms(joint: Rows, parent: Rows, child: Rows) -> tuple[Vec, Vec]:
    """From each centre of mass to its anchor."""
    cosine, sine = load(child + at.ROTATION)
    return (
        rotate(load(parent + at.ROTATION), load(joint + at.PARENT_ANCHOR)),
        (-HALF_LENGTH * sine, HALF_LENGTH * cosine),
    )


@inline
def _anchor_mass(parent: Rows, child: Rows, a: Vec, b: Vec) -> tuple[Vec, Vec]:
    """The rows of the matrix from a change in the anchors' relative velocity to its impulse."""
    linear = parent[at.INVERSE_MASS] + child[at.INVERSE_MASS]
    ia, ib = parent[at.INVERSE_INERTIA], child[at.INVERSE_INERTIA]
    xx = fma(ia * a[1], a[1], fma(ib * b[1], b[1], linear))
    yy = fma(ia * a[0], a[0], fma(ib * b[0], b[0], linear))
    xy = fma(ia * a[0], a[1], ib * b[0] * b[1])
    scale = 1 / fma(xx, yy, -(xy * xy))
    return (scale * yy, scale * xy), (scale * xy, scale * xx)


@inline
def _apply(joint: Rows, parent: Rows, child: Rows, impulse: Vec, torque: Floats) -> None:
    a, b = load(joint + at.PARENT_ARM), load(joint + at.CHILD_ARM)
    apply_impulse(child, impulse, fma(b[0], impulse[1], fma(-b[1], impulse[0], torque)))
    apply_impulse(
        parent, (-impulse[0], -impulse[1]), -fma(a[0], impulse[1], fma(-a[1], impulse[0], torque))
    )


@inline
def prepare(joint: Rows, parent: Rows, child: Rows) -> None:
    """Works out what stays fixed during a step, and starts from the last step's impulses."""
    a, b = _arms(joint, parent, child)
    store(joint + at.PARENT_ARM, a)
    store(joint + at.CHILD_ARM, b)
    mass_x, mass_y = _anchor_mass(parent, child, a, b)
    joint[at.ANCHOR_MASS], joint[at.ANCHOR_MASS + 1], joint[at.ANCHOR_MASS + 2] = *mass_x, mass_y[1]

    # A torque moves the anchors apart. Eliminating the impulse between them leaves one equation.
    ia, ib = parent[at.INVERSE_INERTIA], child[at.INVERSE_INERTIA]
    drift = -fma(ia, a[1], ib * b[1]), fma(ia, a[0], ib * b[0])
    coupling = dot(mass_x, drift), dot(mass_y, drift)
    store(joint + at.LIMIT_COUPLING, coupling)
    joint[at.MOTOR_MASS] = 1 / (ia + ib)

    bend = angle(joint, parent, child)
    sign = where(bend <= joint[at.LOWER], 1.0, where(bend >= joint[at.UPPER], -1.0, 0.0))
    joint[at.LIMIT_MASS] = 1 / (ia + ib - dot(drift, coupling))
    store(joint + at.LIMIT_RANGE, (where(sign < 0, -math.inf, 0.0), where(sign > 0, math.inf, 0.0)))
    joint[at.LIMIT_IMPULSE] = where(sign == joint[at.LIMIT_SIGN], joint[at.LIMIT_IMPULSE], 0.0)
    joint[at.LIMIT_SIGN] = sign
    torque = joint[at.MOTOR_IMPULSE] + joint[at.LIMIT_IMPULSE]
    _apply(joint, parent, child, load(joint + at.ANCHOR_IMPULSE), torque)


@inline
def solve_velocity(joint: Rows, parent: Rows, child: Rows, active: Mask) -> None:
    """Runs the motor, then solves the anchors and the limit as one block."""
    speed = child[at.SPIN] - parent[at.SPIN]
    motor_before, most = joint[at.MOTOR_IMPULSE], joint[at.MAX_MOTOR_IMPULSE]
    wanted = fma(joint[at.MOTOR_MASS], joint[at.MOTOR_SPEED] - speed, motor_before)
    joint[at.MOTOR_IMPULSE] = where(active, clip(wanted, -most, most), motor_before)
    motor = joint[at.MOTOR_IMPULSE] - motor_before

    # The velocity of the parent's anchor, seen from the child's.
    a, b = load(joint + at.PARENT_ARM), load(joint + at.CHILD_ARM)
    slip = minus(load(parent + at.VELOCITY), load(child + at.VELOCITY))
    slip = along(along(slip, parent[at.SPIN], (-a[1], a[0])), child[at.SPIN], (b[1], -b[0]))

    # The limit supplies the torque that would lock the joint, less the motor's, if it can.
    limit_before, coupling = joint[at.LIMIT_IMPULSE], load(joint + at.LIMIT_COUPLING)
    closing = fma(coupling[0], slip[0], fma(coupling[1], slip[1], speed))
    wanted = fma(-joint[at.LIMIT_MASS], closing, limit_before - motor)
    wanted = clip(wanted, joint[at.LIMIT_RANGE], joint[at.LIMIT_RANGE + 1])
    joint[at.LIMIT_IMPULSE] = where(active, wanted, limit_before)
    torque = joint[at.LIMIT_IMPULSE] - (limit_before - motor)

    impulse = dot(load(joint + at.ANCHOR_MASS), slip), dot(load(joint + at.ANCHOR_MASS + 1), slip)
    impulse = along(
        (where(active, impulse[0], 0.0), where(active, impulse[1], 0.0)), -torque, coupling
    )
    joint[at.ANCHOR_IMPULSE] += impulse[0]
    joint[at.ANCHOR_IMPULSE + 1] += impulse[1]
    _apply(joint, parent, child, impulse, torque)


@inline
def solve_position(joint: Rows, parent: Rows, child: Rows, active: Mask) -> Mask:
    """Turns the joint back to its limit and joins the anchors. Tells where either was far out."""
    sign = where(active, joint[at.LIMIT_SIGN], 0.0)
    limit = where(sign > 0, joint[at.LOWER], joint[at.UPPER])
    excess = sign * (limit - angle(joint, parent, child)) - ANGULAR_SLOP
    if any_of(excess > 0):
        torque = sign * joint[at.MOTOR_MASS] * clip(excess, 0.0, MAX_ANGULAR_CORRECTION)
        rotate_by(parent, -parent[at.INVERSE_INERTIA] * torque)
        rotate_by(child, child[at.INVERSE_INERTIA] * torque)

    a, b = _arms(joint, parent, child)
    gap = minus(minus(load(parent + at.POSITION), load(child + at.POSITION)), minus(b, a))
    mass_x, mass_y = _anchor_mass(parent, child, a, b)
    impulse = where(active, dot(mass_x, gap), 0.0), where(active, dot(mass_y, gap), 0.0)
    apply_correction(child, impulse, cross(b, impulse))
    apply_correction(parent, (-impulse[0], -impulse[1]), -cross(a, impulse))
    return (excess > 0) | (dot(gap, gap) > SLOP**2)
