"""One step of the whole mechanism, by sequential impulses (Catto, 2005).

Neither stage runs to full convergence, so the order of the constraints is part of the physics. It
is Box2D's: from the right foot up to the hull, and down to the left foot.
"""

from esgrad.sims.lanes import Mask, Rows, any_of, full, inline, maximum, routine
from esgrad.sims.walker import contacts, joints
from esgrad.sims.walker import layout as at
from esgrad.sims.walker.bodies import DT, GRAVITY, coast
from esgrad.sims.walker.collision import SLOP
from esgrad.sims.walker.plane import rotation, store

VELOCITY_SWEEPS = 180
POSITION_SWEEPS = 60
CORRECTION_RATE = 0.2

BODIES = at.HULL, at.LEFT_THIGH, at.LEFT_SHIN, at.RIGHT_THIGH, at.RIGHT_SHIN
LIMBS = at.RIGHT_SHIN, at.RIGHT_THIGH, at.LEFT_THIGH, at.LEFT_SHIN
HINGES = (
    (at.RIGHT_KNEE, at.RIGHT_THIGH, at.RIGHT_SHIN),
    (at.RIGHT_HIP, at.HULL, at.RIGHT_THIGH),
    (at.LEFT_HIP, at.HULL, at.LEFT_THIGH),
    (at.LEFT_KNEE, at.LEFT_THIGH, at.LEFT_SHIN),
)
"""(joint, parent, child)."""


@inline
def advance(state: Rows, live: Mask) -> None:
    _prepare(state, live)
    _solve_velocities(state)
    for body in BODIES:
        coast(state + body, full(state, DT))
    _solve_positions(state, live)
    for body in BODIES:
        store(state + body + at.TURN, rotation(state[body + at.ANGLE]))


@routine
def _prepare(state: Rows, live: Mask) -> None:
    for body in BODIES:
        state[body + at.VELOCITY + 1] -= GRAVITY * DT
    for limb in LIMBS:
        remembered = contacts.remember(state + limb, state + at.REMEMBERED)
        contacts.detect(state + at.GROUND, state + limb, full(state, -1), live)
        contacts.prepare(state + limb, state + at.REMEMBERED, remembered)
    for joint, parent, child in HINGES:
        joints.prepare(state + joint, state + parent, state + child)


@routine
def _solve_velocities(state: Rows) -> None:
    for _ in range(VELOCITY_SWEEPS):
        for joint, parent, child in HINGES:
            joints.solve_velocity(state + joint, state + parent, state + child)
        for limb in LIMBS:
            contacts.solve_velocity(state + limb)


@routine
def _solve_positions(state: Rows, active: Mask) -> None:
    """Sweeps until every error is within its tolerance, for each lane on its own."""
    for _ in range(POSITION_SWEEPS):
        overlap = full(state, 0.0)
        for limb in LIMBS:
            overlap = maximum(
                overlap, contacts.solve_position(state + limb, CORRECTION_RATE, active)
            )
        unsolved = overlap > 3 * SLOP
        for joint, parent, child in HINGES:
            unsolved |= joints.solve_position(state + joint, state + parent, state + child, active)
        active &= unsolved
        if not any_of(active):
            break
