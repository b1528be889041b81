"""Revolute joints between the top of a limb and its parent, each with a motor and two limits."""

import math

from esgrad.sims.lanes import Floats, Mask, Rows, any_of, clip, fma, inline, where
from esgrad.sims.walker import layout as at
from esgrad.sims.walker.bodies import (
    DT,
    HALF_LENGTH,
    Twist,
    after_impulse,
    apply_correction,
    rotate_by,
    set_velocity,
    velocity_of,
)
from esgrad.sims.walker.collision import SLOP
from esgrad.sims.walker.plane import (
    Vec,
    along,
    cross,
    dot,
    load,
    minus,
    negated,
    plus,
    rotate,
    store,
)

MAX_TORQUE = 80.0
ANGULAR_SLOP = math.radians(2)
"""How far past a limit a joint may stay."""
MAX_ANGULAR_CORRECTION = math.radians(8)

Twists = tuple[Twist, Twist]
"""The parent's and the child's."""


@inline
def angle(joint: Rows, parent: Rows, child: Rows) -> Floats:
    return child[at.ANGLE] - parent[at.ANGLE] - joint[at.REST_ANGLE]


@inline
def drive(joint: Rows, action: Floats, top_speed: float) -> None:
    """The action's sign picks the direction, and its size the most torque to use."""
    direction = where(action > 0, 1.0, where(action < 0, -1.0, action))
    joint[at.MOTOR_SPEED] = top_speed * direction
    most = (MAX_TORQUE * DT) * abs(action)
    store(joint + at.MOTOR_RANGE, (-most, most))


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
def _fix_anchors(joint: Rows, parent: Rows, child: Rows) -> tuple[Vec, Vec]:
    """Stores the arms and the anchors' mass as the bodies lie now, and returns the arms."""
    a, b = _arms(joint, parent, child)
    store(joint + at.PARENT_ARM, a)
    store(joint + at.CHILD_ARM, b)
    mass_x, mass_y = _anchor_mass(parent, child, a, b)
    joint[at.ANCHOR_MASS], joint[at.ANCHOR_MASS + 1], joint[at.ANCHOR_MASS + 2] = *mass_x, mass_y[1]
    return a, b


@inline
def _times_mass(joint: Rows, change: Vec) -> Vec:
    return dot(load(joint + at.ANCHOR_MASS), change), dot(load(joint + at.ANCHOR_MASS + 1), change)


@inline
def _only(lanes: Mask, impulse: Vec) -> Vec:
    return where(lanes, impulse[0], 0.0), where(lanes, impulse[1], 0.0)


@inline
def _slip(joint: Rows, motions: Twists, linear: Vec) -> Vec:
    """The motion of the parent's anchor relative to the child's, given that of their centres."""
    a, b = load(joint + at.PARENT_ARM), load(joint + at.CHILD_ARM)
    linear = along(linear, motions[0].angular, (-a[1], a[0]))
    return along(linear, motions[1].angular, (b[1], -b[0]))


@inline
def _apply(
    joint: Rows, parent: Rows, child: Rows, motions: Twists, impulse: Vec, torque: Floats
) -> Twists:
    a, b = load(joint + at.PARENT_ARM), load(joint + at.CHILD_ARM)
    on_parent = -fma(a[0], impulse[1], fma(-a[1], impulse[0], torque))
    on_child = fma(b[0], impulse[1], fma(-b[1], impulse[0], torque))
    return (
        after_impulse(parent, motions[0], negated(impulse), on_parent),
        after_impulse(child, motions[1], impulse, on_child),
    )


@inline
def prepare(joint: Rows, parent: Rows, child: Rows) -> None:
    """Works out what stays fixed during a step, and starts from the last step's impulses."""
    a, b = _fix_anchors(joint, parent, child)

    # A torque moves the anchors apart. Eliminating the impulse between them leaves one equation.
    ia, ib = parent[at.INVERSE_INERTIA], child[at.INVERSE_INERTIA]
    drift = -fma(ia, a[1], ib * b[1]), fma(ia, a[0], ib * b[0])
    coupling = _times_mass(joint, drift)
    store(joint + at.LIMIT_COUPLING, coupling)
    joint[at.MOTOR_MASS] = 1 / (ia + ib)

    bend = angle(joint, parent, child)
    sign = where(bend <= joint[at.LOWER], 1.0, where(bend >= joint[at.UPPER], -1.0, 0.0))
    joint[at.LIMIT_MASS] = 1 / (ia + ib - dot(drift, coupling))
    store(joint + at.LIMIT_RANGE, (where(sign < 0, -math.inf, 0.0), where(sign > 0, math.inf, 0.0)))
    joint[at.LIMIT_IMPULSE] = where(sign == joint[at.LIMIT_SIGN], joint[at.LIMIT_IMPULSE], 0.0)
    joint[at.LIMIT_SIGN] = sign
    torque = joint[at.MOTOR_IMPULSE] + joint[at.LIMIT_IMPULSE]
    impulse, velocities = load(joint + at.ANCHOR_IMPULSE), (velocity_of(parent), velocity_of(child))
    velocities = _apply(joint, parent, child, velocities, impulse, torque)
    set_velocity(parent, velocities[0])
    set_velocity(child, velocities[1])


@inline
def solve_velocity(
    joint: Rows, parent: Rows, child: Rows, velocities: Twists, active: Mask
) -> Twists:
    """Runs the motor, then solves the anchors and the limit as one block."""
    speed = velocities[1].angular - velocities[0].angular
    motor_before, (least, most) = joint[at.MOTOR_IMPULSE], load(joint + at.MOTOR_RANGE)
    wanted = fma(joint[at.MOTOR_MASS], joint[at.MOTOR_SPEED] - speed, motor_before)
    joint[at.MOTOR_IMPULSE] = where(active, clip(wanted, least, most), motor_before)
    motor = joint[at.MOTOR_IMPULSE] - motor_before

    # The limit supplies the torque that would lock the joint, less the motor's, if it can.
    limit_before, coupling = joint[at.LIMIT_IMPULSE], load(joint + at.LIMIT_COUPLING)
    slip = _slip(joint, velocities, minus(velocities[0].linear, velocities[1].linear))
    closing = fma(coupling[0], slip[0], fma(coupling[1], slip[1], speed))
    wanted = fma(-joint[at.LIMIT_MASS], closing, limit_before - motor)
    wanted = clip(wanted, joint[at.LIMIT_RANGE], joint[at.LIMIT_RANGE + 1])
    joint[at.LIMIT_IMPULSE] = where(active, wanted, limit_before)
    torque = joint[at.LIMIT_IMPULSE] - (limit_before - motor)

    impulse = along(_only(active, _times_mass(joint, slip)), -torque, coupling)
    return _apply(joint, parent, child, velocities, impulse, torque)


@inline
def _excess(joint: Rows, parent: Rows, child: Rows) -> Floats:
    """How much further past its limit the joint is than it may stay."""
    limit = where(joint[at.LIMIT_SIGN] > 0, joint[at.LOWER], joint[at.UPPER])
    return joint[at.LIMIT_SIGN] * (limit - angle(joint, parent, child)) - ANGULAR_SLOP


@inline
def _anchor_gap(parent: Rows, child: Rows, a: Vec, b: Vec) -> Vec:
    return minus(minus(load(parent + at.POSITION), load(child + at.POSITION)), minus(b, a))


@inline
def _limit_torque(joint: Rows, excess: Floats) -> Floats:
    return joint[at.LIMIT_SIGN] * joint[at.MOTOR_MASS] * clip(excess, 0.0, MAX_ANGULAR_CORRECTION)


@inline
def solve_position(joint: Rows, parent: Rows, child: Rows, active: Mask) -> Mask:
    """Turns the joint back to its limit and joins the anchors. Tells where either was far out."""
    excess = _excess(joint, parent, child)
    if any_of(active & (excess > 0)):
        torque = where(active & (excess > 0), _limit_torque(joint, excess), 0.0)
        rotate_by(parent, -parent[at.INVERSE_INERTIA] * torque)
        rotate_by(child, child[at.INVERSE_INERTIA] * torque)

    a, b = _arms(joint, parent, child)
    gap, (mass_x, mass_y) = _anchor_gap(parent, child, a, b), _anchor_mass(parent, child, a, b)
    impulse = _only(active, (dot(mass_x, gap), dot(mass_y, gap)))
    apply_correction(child, impulse, cross(b, impulse))
    apply_correction(parent, negated(impulse), -cross(a, impulse))
    return (excess > 0) | (dot(gap, gap) > SLOP**2)


@inline
def linearise(joint: Rows, parent: Rows, child: Rows) -> None:
    """Fixes the joint's errors, arms and mass, for `solve_displacement`."""
    a, b = _fix_anchors(joint, parent, child)
    store(joint + at.ANCHOR_GAP, _anchor_gap(parent, child, a, b))
    joint[at.LIMIT_EXCESS] = _excess(joint, parent, child)


@inline
def solve_displacement(
    joint: Rows, parent: Rows, child: Rows, moved: Twists
) -> tuple[Twists, Mask]:
    """As `solve_position`, for bodies that have `moved` a little since `linearise`."""
    excess = fma(joint[at.LIMIT_SIGN], moved[0].angular - moved[1].angular, joint[at.LIMIT_EXCESS])
    torque = _limit_torque(joint, excess)
    moved = (
        Twist(moved[0].linear, fma(-parent[at.INVERSE_INERTIA], torque, moved[0].angular)),
        Twist(moved[1].linear, fma(child[at.INVERSE_INERTIA], torque, moved[1].angular)),
    )
    centres = plus(load(joint + at.ANCHOR_GAP), minus(moved[0].linear, moved[1].linear))
    gap = _slip(joint, moved, centres)
    moved = _apply(joint, parent, child, moved, _times_mass(joint, gap), -0.0)
    return moved, (excess > 0) | (dot(gap, gap) > SLOP**2)
