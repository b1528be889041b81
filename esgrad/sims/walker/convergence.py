"""Shortcuts through the velocity iterations, from how much the last one changed.

Most steps converge in a few dozen iterations. The rest, such as a straight leg under load, creep on
at a nearly steady rate and have not converged when Box2D stops. Stopping sooner would make them
softer, and solving them exactly would make them stiffer. So they are extrapolated: the last
iteration's change is repeated many times over, and a few real iterations damp what that upsets.
This is projective integration (Gear and Kevrekidis, 2003). Velocities are linear in impulses, so
the two stay consistent.
"""

from esgrad.sims.lanes import Floats, Rows, fma, full, inline, lowest_bit, where
from esgrad.sims.walker import layout as at
from esgrad.sims.walker.mechanism import Points
from esgrad.sims.walker.touch import point_of

TOLERANCE = 3e-5
"""In radians a second, summed over the limbs."""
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
def snapshot(state: Rows, points: Points, everything: bool) -> None:
    """Keeps what `last_change` compares with, or `everything` that `extrapolate` does."""
    if everything:
        _extend_all(state, points, full(state, 0.0), True)
        return
    for number in range(4):
        limb = state + (at.LIMBS + number * at.BODY_ROWS)
        joint = state + (at.JOINTS + number * at.JOINT_ROWS)
        limb[at.PREVIOUS + at.SPIN] = limb[at.SPIN]
        joint[at.PREVIOUS + at.MOTOR_IMPULSE] = joint[at.MOTOR_IMPULSE]


@inline
def extrapolate(state: Rows, points: Points, iterations: Floats) -> None:
    """Goes on as if each lane's `iterations` had each made the change since `snapshot`."""
    _extend_all(state, points, iterations, False)


@inline
def _extend_all(state: Rows, points: Points, iterations: Floats, keep: bool) -> None:
    _extend(state + (at.HULL + at.VELOCITY), 3, iterations, keep)
    for number in range(4):
        limb = state + (at.LIMBS + number * at.BODY_ROWS)
        joint = state + (at.JOINTS + number * at.JOINT_ROWS)
        _extend(limb + at.VELOCITY, 3, iterations, keep)
        _extend(joint + at.MOTOR_IMPULSE, 2, iterations, keep)
        waiting = points[number]
        while waiting:
            point = point_of(limb, lowest_bit(waiting))
            _extend(point + at.NORMAL_IMPULSE, 1, iterations, keep)
            _extend(point + at.TANGENT_IMPULSE, 1, iterations, keep)
            waiting &= waiting - 1


@inline
def _extend(rows: Rows, count: int, iterations: Floats, keep: bool) -> None:
    """Extrapolates some rows, or else only keeps their values."""
    for row in range(count):
        if keep:
            rows[at.PREVIOUS + row] = rows[row]
        else:
            ahead = fma(iterations, rows[row] - rows[at.PREVIOUS + row], rows[row])
            rows[row] = where(iterations > 0, ahead, rows[row])
