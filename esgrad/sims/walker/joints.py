"""Hinges that pin the top of a limb to its parent, with a motor and a stop at either limit."""

import math

from esgrad.sims.lanes import Floats, Mask, Rows, any_of, clip, fma, inline, where
from esgrad.sims.walker import layout as at
from esgrad.sims.walker.bodies import DT, HALF_LENGTH, kick, nudge, twist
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
    joint[at.MOTOR_BUDGET] = (MAX_TORQUE * DT) * abs(action)


@inline
def _arms(joint: Rows, parent: Rows, child: Rows) -> tuple[Vec, Vec]:
    """From each centre of mass to its half of the pin."""
    cosine, sine = load(child + at.TURN)
    return (
        rotate(load(parent + at.TURN), load(joint + at.PARENT_ANCHOR)),
        (-HALF_LENGTH * sine, HALF_LENGTH * cosine),
    )


@inline
def _pin_mass(parent: Rows, child: Rows, a: Vec, b: Vec) -> tuple[Vec, Vec]:
    """The rows of the matrix from a change in the pin's relative velocity to its impulse."""
    linear = parent[at.INVERSE_MASS] + child[at.INVERSE_MASS]
    ia, ib = parent[at.INVERSE_INERTIA], child[at.INVERSE_INERTIA]
    xx = fma(ia * a[1], a[1], fma(ib * b[1], b[1], linear))
    yy = fma(ia * a[0], a[0], fma(ib * b[0], b[0], linear))
    xy = fma(ia * a[0], a[1], ib * b[0] * b[1])
    scale = 1 / fma(xx, yy, -(xy * xy))
    return (scale * yy, scale * xy), (scale * xy, scale * xx)


@inline
def _apply(joint: Rows, parent: Rows, child: Rows, pin: Vec, torque: Floats) -> None:
    a, b = load(joint + at.PARENT_ARM), load(joint + at.CHILD_ARM)
    kick(child, pin, fma(b[0], pin[1], fma(-b[1], pin[0], torque)))
    kick(parent, (-pin[0], -pin[1]), -fma(a[0], pin[1], fma(-a[1], pin[0], torque)))


@inline
def prepare(joint: Rows, parent: Rows, child: Rows) -> None:
    """Works out what stays fixed during a step, and starts from the last step's impulses."""
    a, b = _arms(joint, parent, child)
    store(joint + at.PARENT_ARM, a)
    store(joint + at.CHILD_ARM, b)
    mass_x, mass_y = _pin_mass(parent, child, a, b)
    joint[at.PIN_MASS], joint[at.PIN_MASS + 1], joint[at.PIN_MASS + 2] = *mass_x, mass_y[1]

    # A torque moves the pin's halves apart. Eliminating the pin's answer leaves one equation.
    ia, ib = parent[at.INVERSE_INERTIA], child[at.INVERSE_INERTIA]
    drift = -fma(ia, a[1], ib * b[1]), fma(ia, a[0], ib * b[0])
    pull = dot(mass_x, drift), dot(mass_y, drift)
    store(joint + at.STOP_PULL, pull)
    joint[at.MOTOR_MASS] = 1 / (ia + ib)

    bend = angle(joint, parent, child)
    stop = where(bend <= joint[at.LOWER], 1.0, where(bend >= joint[at.UPPER], -1.0, 0.0))
    joint[at.STOP_MASS] = 1 / (ia + ib - dot(drift, pull))
    store(joint + at.STOP_RANGE, (where(stop < 0, -math.inf, 0.0), where(stop > 0, math.inf, 0.0)))
    joint[at.STOP_IMPULSE] = where(stop == joint[at.STOP], joint[at.STOP_IMPULSE], 0.0)
    joint[at.STOP] = stop
    torque = joint[at.MOTOR_IMPULSE] + joint[at.STOP_IMPULSE]
    _apply(joint, parent, child, load(joint + at.PIN_IMPULSE), torque)


@inline
def solve_velocity(joint: Rows, parent: Rows, child: Rows, active: Mask) -> None:
    """Runs the motor, then holds the pin and the stop together."""
    speed = child[at.SPIN] - parent[at.SPIN]
    spent, budget = joint[at.MOTOR_IMPULSE], joint[at.MOTOR_BUDGET]
    wanted = fma(joint[at.MOTOR_MASS], joint[at.MOTOR_SPEED] - speed, spent)
    joint[at.MOTOR_IMPULSE] = where(active, clip(wanted, -budget, budget), spent)
    motor = joint[at.MOTOR_IMPULSE] - spent

    # The velocity of the parent's half of the pin, seen from the child's half.
    a, b = load(joint + at.PARENT_ARM), load(joint + at.CHILD_ARM)
    slip = minus(load(parent + at.VELOCITY), load(child + at.VELOCITY))
    slip = along(along(slip, parent[at.SPIN], (-a[1], a[0])), child[at.SPIN], (b[1], -b[0]))

    # The stop supplies the torque that would lock the joint, less the motor's, if it can.
    held, pull = joint[at.STOP_IMPULSE], load(joint + at.STOP_PULL)
    closing = fma(pull[0], slip[0], fma(pull[1], slip[1], speed))
    wanted = fma(-joint[at.STOP_MASS], closing, held - motor)
    wanted = clip(wanted, joint[at.STOP_RANGE], joint[at.STOP_RANGE + 1])
    joint[at.STOP_IMPULSE] = where(active, wanted, held)
    torque = joint[at.STOP_IMPULSE] - (held - motor)

    pin = dot(load(joint + at.PIN_MASS), slip), dot(load(joint + at.PIN_MASS + 1), slip)
    pin = along((where(active, pin[0], 0.0), where(active, pin[1], 0.0)), -torque, pull)
    joint[at.PIN_IMPULSE] += pin[0]
    joint[at.PIN_IMPULSE + 1] += pin[1]
    _apply(joint, parent, child, pin, torque)


@inline
def solve_position(joint: Rows, parent: Rows, child: Rows, active: Mask) -> Mask:
    """Turns the joint back to its limit and closes the pin. Tells where either was too far out."""
    stop = where(active, joint[at.STOP], 0.0)
    limit = where(stop > 0, joint[at.LOWER], joint[at.UPPER])
    excess = stop * (limit - angle(joint, parent, child)) - ANGULAR_SLOP
    if any_of(excess > 0):
        torque = stop * joint[at.MOTOR_MASS] * clip(excess, 0.0, MAX_ANGULAR_CORRECTION)
        twist(parent, -parent[at.INVERSE_INERTIA] * torque)
        twist(child, child[at.INVERSE_INERTIA] * torque)

    a, b = _arms(joint, parent, child)
    gap = minus(minus(load(parent + at.POSITION), load(child + at.POSITION)), minus(b, a))
    mass_x, mass_y = _pin_mass(parent, child, a, b)
    pin = where(active, dot(mass_x, gap), 0.0), where(active, dot(mass_y, gap), 0.0)
    nudge(child, pin, cross(b, pin))
    nudge(parent, (-pin[0], -pin[1]), -cross(a, pin))
    return (excess > 0) | (dot(gap, gap) > SLOP**2)
