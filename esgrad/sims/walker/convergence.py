"""Shortcuts through the velocity iterations, from how much the last one changed.

Most steps converge in a few dozen iterations. The rest, such as a straight leg under load, creep on
at a nearly steady rate and have not converged when Box2D stops. Stopping sooner would make them
softer, and solving them exactly would make them stiffer. So they are extrapolated: the last
iteration's change is repeated many times over, and a few real iterations damp what that upsets.
This is projective integration (Gear and Kevrekidis, 2003). Velocities are linear in impulses, so
the two stay consistent.
"""

from esgrad.sims.lanes import Floats, Mask, Rows, fma, full, inline, lowest_bit, where
from esgrad.sims.walker import layout as at
from esgrad.sims.walker.mechanism import Points
from esgrad.sims.walker.plane import Vec
from esgrad.sims.walker.touch import point_of

TOLERANCE = 1e-6
"""A share of the limbs' spins, close to their rounding error. Any larger change may be a creep that
all 180 iterations repeat, and that decides which way a slow, balancing walker tips."""
LEAST_SPIN = 0.3
"""Added to those spins, so that a walker at rest can converge. In radians a second."""
GROWTH = 4.0
"""Extrapolation can feed an oscillation. It ends once the change is this many times its least."""


@inline
def last_change(state: Rows) -> Floats:
    """How much the iteration changed the limbs' spins, or tried to with a motor."""
    change = full(state, 0.0)
    for number in range(4):
        limb = state + (at.LIMBS + number * at.BODY_ROWS)
        joint = state + (at.JOINTS + number * at.JOINT_ROWS)
        motor = joint[at.MOTOR_IMPULSE] - joint[at.PREVIOUS + at.MOTOR_IMPULSE]
        change += abs(limb[at.SPIN] - limb[at.PREVIOUS + at.SPIN])
        change += abs(motor) * limb[at.INVERSE_INERTIA]
    return change


@inline
def negligible_change(state: Rows) -> Floats:
    """The `last_change` at which the iterations have converged."""
    spins = full(state, LEAST_SPIN)
    for number in range(4):
        spins += abs(state[at.LIMBS + number * at.BODY_ROWS + at.SPIN])
    return TOLERANCE * spins


@inline
def snapshot(state: Rows, points: Points, everything: bool) -> None:
    """Keeps what `last_change` compares with, or `everything` that `extrapolate` does."""
    if everything:
        _extend_all(state, points, (full(state, 0.0), full(state, 0.0)), True)
        return
    for number in range(4):
        limb = state + (at.LIMBS + number * at.BODY_ROWS)
        joint = state + (at.JOINTS + number * at.JOINT_ROWS)
        limb[at.PREVIOUS + at.SPIN] = limb[at.SPIN]
        joint[at.PREVIOUS + at.MOTOR_IMPULSE] = joint[at.MOTOR_IMPULSE]


@inline
def extrapolate(
    state: Rows, points: Points, iterations: Floats, apart: Floats, curved: Mask
) -> None:
    """Skips each lane's `iterations`. The last call was `apart` iterations ago.

    Each is taken to repeat the change since `snapshot`. In the `curved` lanes, their changes lie on
    the line through that one and the last call's, as in an Adams-Bashforth step.
    """
    bend = where(curved, iterations * (iterations + 1) / (2 * apart), 0.0)
    _extend_all(state, points, (iterations, bend), False)


@inline
def _extend_all(state: Rows, points: Points, weights: Vec, keep: bool) -> None:
    _extend(state + (at.HULL + at.VELOCITY), 3, weights, keep)
    for number in range(4):
        limb = state + (at.LIMBS + number * at.BODY_ROWS)
        joint = state + (at.JOINTS + number * at.JOINT_ROWS)
        _extend(limb + at.VELOCITY, 3, weights, keep)
        _extend(joint + at.MOTOR_IMPULSE, 2, weights, keep)
        waiting = points[number]
        while waiting:
            point = point_of(limb, lowest_bit(waiting))
            _extend(point + at.NORMAL_IMPULSE, 1, weights, keep)
            _extend(point + at.TANGENT_IMPULSE, 1, weights, keep)
            waiting &= waiting - 1


@inline
def _extend(rows: Rows, count: int, weights: Vec, keep: bool) -> None:
    """Extrapolates some rows, or else only keeps their values."""
    for row in range(count):
        if keep:
            rows[at.PREVIOUS + row] = rows[row]
        else:
            slope = rows[row] - rows[at.PREVIOUS + row]
            ahead = fma(weights[1], slope - rows[at.SLOPE + row], fma(weights[0], slope, rows[row]))
            rows[row], rows[at.SLOPE + row] = where(weights[0] > 0, ahead, rows[row]), slope
