"""Shortcuts through the velocity sweeps, from how much the last sweep changed.

Most steps settle in a few dozen sweeps. The rest, such as a straight leg under load, creep on at a
nearly steady rate and have not settled when Box2D stops. Stopping sooner would make them softer,
and solving them exactly would make them stiffer. So they leap: the last sweep's change is repeated
many times over, and a few real sweeps damp what that upsets. This is projective integration (Gear
and Kevrekidis, 2003). Velocities are linear in impulses, so the two stay consistent.
"""

from esgrad.sims.lanes import Floats, Mask, Rows, fma, full, inline, where
from esgrad.sims.walker import layout as at
from esgrad.sims.walker.touch import contact_of

SETTLED = 3e-5
"""In radians a second, summed over the limbs."""
GROWTH = 4.0
"""Leaps can feed an oscillation. Once the change is this many times its least, they stop."""


@inline
def last_change(state: Rows) -> Floats:
    """How much the sweep changed the limbs' spins, or tried to with a motor."""
    change = full(state, 0.0)
    for number in range(4):
        limb = state + (at.LIMBS + number * at.BODY_ROWS)
        joint = state + (at.JOINTS + number * at.JOINT_ROWS)
        motor = joint[at.MOTOR_IMPULSE] - joint[at.EARLIER + at.MOTOR_IMPULSE]
        change += abs(limb[at.SPIN] - limb[at.EARLIER + at.SPIN])
        change += abs(motor) * limb[at.INVERSE_INERTIA]
    return change


@inline
def note(state: Rows) -> None:
    """Keeps every velocity and impulse as it is before a sweep."""
    leap(state, 0.0, full(state, False))


@inline
def leap(state: Rows, sweeps: float, active: Mask) -> None:
    """Goes on as if that many more sweeps had each made the change since `note`."""
    _extend(state + (at.HULL + at.VELOCITY), 3, sweeps, active)
    for number in range(4):
        limb = state + (at.LIMBS + number * at.BODY_ROWS)
        _extend(limb + at.VELOCITY, 3, sweeps, active)
        _extend(state + (at.JOINTS + number * at.JOINT_ROWS + at.PIN_IMPULSE), 4, sweeps, active)
        for slot in range(limb.ints[at.CONTACTS_DUE, 0]):
            contact = contact_of(limb, slot)
            for point in range(contact.ints[at.POINTS_DUE, 0]):
                _extend(contact + (point * at.POINT_ROWS + at.SUPPORT), 2, sweeps, active)


@inline
def _extend(rows: Rows, count: int, sweeps: float, active: Mask) -> None:
    for row in range(count):
        now = rows[row]
        rows[row] = where(active, fma(sweeps, now - rows[at.EARLIER + row], now), now)
        rows[at.EARLIER + row] = now
