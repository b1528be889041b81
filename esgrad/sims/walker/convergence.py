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
def snapshot(state: Rows, points: Points) -> None:
    """Keeps every velocity and impulse as it is before an iteration."""
    extrapolate(state, points, 0.0, full(state, False))


@inline
def extrapolate(state: Rows, points: Points, iterations: float, active: Mask) -> None:
    """Goes on as if that many more iterations had each made the change since `snapshot`."""
    _extend(state + (at.HULL + at.VELOCITY), 3, iterations, active)
    for number in range(4):
        limb = state + (at.LIMBS + number * at.BODY_ROWS)
        _extend(limb + at.VELOCITY, 3, iterations, active)
        joint = state + (at.JOINTS + number * at.JOINT_ROWS)
        _extend(joint + at.ANCHOR_IMPULSE, 4, iterations, active)
        waiting = points[number]
        while waiting:
            _extend(point_of(limb, lowest_bit(waiting)) + at.NORMAL_IMPULSE, 2, iterations, active)
            waiting &= waiting - 1


@inline
def _extend(rows: Rows, count: int, iterations: float, active: Mask) -> None:
    for row in range(count):
        now = rows[row]
        rows[row] = where(active, fma(iterations, now - rows[at.PREVIOUS + row], now), now)
        rows[at.PREVIOUS + row] = now
