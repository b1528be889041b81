"""One step of the whole mechanism, by sequential impulses (Catto, 2005).

Velocities are made to obey the joints and contacts, the bodies move, and what error that leaves in
their positions is pushed out. Neither stage always converges, so the number of solver iterations
and the order within one are part of the physics. They are Box2D's: from the right foot to the hull
and down to the left foot, with a body's contacts after its joints for velocities, and before for
positions.
"""

import math

from esgrad.sims.lanes import Mask, Rows, any_of, full, inline, minimum, routine
from esgrad.sims.walker import contacts, convergence, joints, touch
from esgrad.sims.walker import layout as at
from esgrad.sims.walker.bodies import DT, GRAVITY, integrate
from esgrad.sims.walker.collision import SLOP
from esgrad.sims.walker.plane import from_angle, store

VELOCITY_ITERATIONS = 180
ROUNDS, ITERATIONS_A_ROUND = 15, 6
"""The iterations that are really made. Extrapolations between rounds stand for the others."""
FIRST_EXTRAPOLATION = 5
"""It follows this many rounds, by when the quick changes have died away."""
EXTRAPOLATED = (VELOCITY_ITERATIONS - ROUNDS * ITERATIONS_A_ROUND) / (ROUNDS - FIRST_EXTRAPOLATION)
EXACT_STEPS = 3
"""Every episode starts alike, on straight legs, so an error there would be the same in all."""
POSITION_ITERATIONS = 60
BAUMGARTE = 0.2

Joint = tuple[int, int, int]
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
        integrate(state + body, full(state, DT))
    _solve_positions(state, live)
    for body in at.BODIES:
        store(state + body + at.ROTATION, from_angle(state[body + at.ANGLE]))
    state[at.AGE] += 1.0


@routine
def _prepare(state: Rows, live: Mask) -> None:
    for body in at.BODIES:
        state[body + at.VELOCITY + 1] -= GRAVITY * DT
    for number in range(4):
        limb, warm_start = state + (at.LIMBS + number * at.BODY_ROWS), state + at.WARM_START
        saved = touch.save_impulses(limb, warm_start)
        touch.detect(state + at.GROUND, limb, full(state, -1), live)
        touch.count_points(limb, live)
        contacts.prepare(limb, warm_start, saved)
    for joint, parent, child in (RIGHT_KNEE, RIGHT_HIP, LEFT_HIP, LEFT_KNEE):
        joints.prepare(state + joint, state + parent, state + child)


@routine
def _solve_velocities(state: Rows, active: Mask) -> None:
    extrapolating, least = state[at.AGE] >= EXACT_STEPS, full(state, math.inf)
    for done in range(1, VELOCITY_ITERATIONS // ITERATIONS_A_ROUND + 1):
        for iteration in range(ITERATIONS_A_ROUND):
            if iteration == ITERATIONS_A_ROUND - 1:
                convergence.snapshot(state)
            _joint_velocity(state, RIGHT_KNEE, active)
            contacts.solve_velocity(state + at.RIGHT_SHIN, active)
            _joint_velocity(state, RIGHT_HIP, active)
            contacts.solve_velocity(state + at.RIGHT_THIGH, active)
            _joint_velocity(state, LEFT_HIP, active)
            _joint_velocity(state, LEFT_KNEE, active)
            contacts.solve_velocity(state + at.LEFT_THIGH, active)
            contacts.solve_velocity(state + at.LEFT_SHIN, active)
        change = convergence.last_change(state)
        if done >= FIRST_EXTRAPOLATION:
            least = minimum(least, change)
            extrapolating &= change <= convergence.GROWTH * least
        finished = extrapolating & (done == ROUNDS)
        active = _narrow(state, active, (change > convergence.TOLERANCE) & ~finished)
        if not any_of(active):
            break
        if FIRST_EXTRAPOLATION <= done < ROUNDS:
            convergence.extrapolate(state, EXTRAPOLATED, active & extrapolating)


@routine
def _solve_positions(state: Rows, active: Mask) -> None:
    """Iterates until one finds every error within its tolerance."""
    _count_points(state, active)
    for _ in range(POSITION_ITERATIONS):
        unsolved = _contact_position(state + at.RIGHT_SHIN, active) | _contact_position(
            state + at.RIGHT_THIGH, active
        )
        unsolved |= _joint_position(state, RIGHT_KNEE, active) | _joint_position(
            state, RIGHT_HIP, active
        )
        unsolved |= _contact_position(state + at.LEFT_THIGH, active) | _contact_position(
            state + at.LEFT_SHIN, active
        )
        unsolved |= _joint_position(state, LEFT_HIP, active) | _joint_position(
            state, LEFT_KNEE, active
        )
        active = _narrow(state, active, unsolved)
        if not any_of(active):
            break


@inline
def _joint_velocity(state: Rows, joint: Joint, active: Mask) -> None:
    joints.solve_velocity(state + joint[0], state + joint[1], state + joint[2], active)


@inline
def _joint_position(state: Rows, joint: Joint, active: Mask) -> Mask:
    return joints.solve_position(state + joint[0], state + joint[1], state + joint[2], active)


@inline
def _contact_position(limb: Rows, active: Mask) -> Mask:
    return contacts.solve_position(limb, BAUMGARTE, active) > 3 * SLOP


@inline
def _narrow(state: Rows, active: Mask, unfinished: Mask) -> Mask:
    """The lanes that go on. Contacts that only the others have are dropped from the iterations."""
    if any_of(active & ~unfinished):
        _count_points(state, active & unfinished)
    return active & unfinished


@inline
def _count_points(state: Rows, lanes: Mask) -> None:
    for number in range(4):
        touch.count_points(state + (at.LIMBS + number * at.BODY_ROWS), lanes)
