"""One step of the whole mechanism, by sequential impulses (Catto, 2005).

Velocities are made to obey the joints and contacts, the bodies move, and what error that leaves in
their positions is pushed out. Neither stage always converges, so the number of sweeps and the order
within one are part of the physics. They are Box2D's: from the right foot to the hull and down to
the left foot, with a body's contacts after its joints for velocities, and before for positions.
"""

import math

from esgrad.sims.lanes import Mask, Rows, any_of, full, inline, minimum, routine
from esgrad.sims.walker import contacts, convergence, joints, touch
from esgrad.sims.walker import layout as at
from esgrad.sims.walker.bodies import DT, GRAVITY, coast
from esgrad.sims.walker.collision import SLOP
from esgrad.sims.walker.plane import rotation, store

VELOCITY_SWEEPS = 180
ROUNDS, SWEEPS_A_ROUND = 15, 6
"""The sweeps that are really made. Leaps between rounds stand for the others."""
FIRST_LEAP = 5
"""It follows this many rounds, by when the quick changes have died away."""
LEAP = (VELOCITY_SWEEPS - ROUNDS * SWEEPS_A_ROUND) / (ROUNDS - FIRST_LEAP)
STEPS_WITHOUT_LEAPS = 3
"""Every episode starts alike, on straight legs, so an error there would be the same in all."""
POSITION_SWEEPS = 60
CORRECTION_RATE = 0.2

Hinge = tuple[int, int, int]
"""Where a joint, its parent and its child are."""
RIGHT_KNEE = at.RIGHT_KNEE, at.RIGHT_THIGH, at.RIGHT_SHIN
RIGHT_HIP = at.RIGHT_HIP, at.HULL, at.RIGHT_THIGH
LEFT_HIP = at.LEFT_HIP, at.HULL, at.LEFT_THIGH
LEFT_KNEE = at.LEFT_KNEE, at.LEFT_THIGH, at.LEFT_SHIN


@inline
def advance(state: Rows, live: Mask) -> None:
    _prepare(state, live)
    _solve_velocities(state, live)
    for body in at.BODIES:
        coast(state + body, full(state, DT))
    _solve_positions(state, live)
    for body in at.BODIES:
        store(state + body + at.TURN, rotation(state[body + at.ANGLE]))
    state[at.AGE] += 1.0


@routine
def _prepare(state: Rows, live: Mask) -> None:
    for body in at.BODIES:
        state[body + at.VELOCITY + 1] -= GRAVITY * DT
    for number in range(4):
        limb, memory = state + (at.LIMBS + number * at.BODY_ROWS), state + at.REMEMBERED
        remembered = touch.remember(limb, memory)
        touch.detect(state + at.GROUND, limb, full(state, -1), live)
        touch.schedule(limb, live)
        contacts.prepare(limb, memory, remembered)
    for joint, parent, child in (RIGHT_KNEE, RIGHT_HIP, LEFT_HIP, LEFT_KNEE):
        joints.prepare(state + joint, state + parent, state + child)


@routine
def _solve_velocities(state: Rows, active: Mask) -> None:
    leaping, least = state[at.AGE] >= STEPS_WITHOUT_LEAPS, full(state, math.inf)
    for done in range(1, VELOCITY_SWEEPS // SWEEPS_A_ROUND + 1):
        for sweep in range(SWEEPS_A_ROUND):
            if sweep == SWEEPS_A_ROUND - 1:
                convergence.note(state)
            _hold(state, RIGHT_KNEE, active)
            contacts.solve_velocity(state + at.RIGHT_SHIN, active)
            _hold(state, RIGHT_HIP, active)
            contacts.solve_velocity(state + at.RIGHT_THIGH, active)
            _hold(state, LEFT_HIP, active)
            _hold(state, LEFT_KNEE, active)
            contacts.solve_velocity(state + at.LEFT_THIGH, active)
            contacts.solve_velocity(state + at.LEFT_SHIN, active)
        change = convergence.last_change(state)
        if done >= FIRST_LEAP:
            least = minimum(least, change)
            leaping &= change <= convergence.GROWTH * least
        finished = leaping & (done == ROUNDS)
        active = _narrow(state, active, (change > convergence.SETTLED) & ~finished)
        if not any_of(active):
            break
        if FIRST_LEAP <= done < ROUNDS:
            convergence.leap(state, LEAP, active & leaping)


@routine
def _solve_positions(state: Rows, active: Mask) -> None:
    """Sweeps until one finds every error within its tolerance."""
    _schedule(state, active)
    for _ in range(POSITION_SWEEPS):
        unsolved = _lift(state + at.RIGHT_SHIN, active) | _lift(state + at.RIGHT_THIGH, active)
        unsolved |= _mend(state, RIGHT_KNEE, active) | _mend(state, RIGHT_HIP, active)
        unsolved |= _lift(state + at.LEFT_THIGH, active) | _lift(state + at.LEFT_SHIN, active)
        unsolved |= _mend(state, LEFT_HIP, active) | _mend(state, LEFT_KNEE, active)
        active = _narrow(state, active, unsolved)
        if not any_of(active):
            break


@inline
def _hold(state: Rows, hinge: Hinge, active: Mask) -> None:
    joints.solve_velocity(state + hinge[0], state + hinge[1], state + hinge[2], active)


@inline
def _mend(state: Rows, hinge: Hinge, active: Mask) -> Mask:
    return joints.solve_position(state + hinge[0], state + hinge[1], state + hinge[2], active)


@inline
def _lift(limb: Rows, active: Mask) -> Mask:
    return contacts.solve_position(limb, CORRECTION_RATE, active) > 3 * SLOP


@inline
def _narrow(state: Rows, active: Mask, unfinished: Mask) -> Mask:
    """The lanes that go on. Contacts that only the others have are dropped from the sweeps."""
    if any_of(active & ~unfinished):
        _schedule(state, active & unfinished)
    return active & unfinished


@inline
def _schedule(state: Rows, lanes: Mask) -> None:
    for number in range(4):
        touch.schedule(state + (at.LIMBS + number * at.BODY_ROWS), lanes)
