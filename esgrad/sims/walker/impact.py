"""Continuous collision: a limb whose sweep would take it into the ground is stopped at the surface.

It is moved back to the time of impact, lifted clear, robbed of its speed into the ground, and
swept on for the rest of the step. The joints take no part, and are corrected in the next step.
"""

from esgrad.sims.lanes import (
    Mask,
    Rows,
    any_of,
    full,
    inline,
    routine,
    where,
)
from esgrad.sims.walker import contacts, touch
from esgrad.sims.walker import layout as at
from esgrad.sims.walker.bodies import integrate
from esgrad.sims.walker.collision import SLOP
from esgrad.sims.walker.plane import from_angle, load, minus, store
from esgrad.sims.walker.time_of_impact import find_impact, pose_at

MAX_IMPACTS = 16
"""For one limb in one step."""
POSITION_ITERATIONS = 20
BAUMGARTE = 0.75
VELOCITY_ITERATIONS = 180
TOLERANCE = 1e-5
"""Velocity iterations end once two of them change the velocity and spin by less than this."""


@routine
def resolve(state: Rows, live: Mask) -> None:
    """Takes every limb through its impacts. Lanes work on different limbs at once, in a copy."""
    ground, copy = state + at.GROUND, state + at.IMPACT_LIMB
    for number in range(4):
        limb = state + (at.LIMBS + number * at.BODY_ROWS)
        limb[at.IMPACTS] = 0.0
        find_impact(ground, limb, live)
    while True:
        chosen = full(state, -1)
        for number in range(4):
            limb = state + (at.LIMBS + number * at.BODY_ROWS)
            chosen = where(limb[at.IMPACT_TIME] < 1, number, chosen)
        if not any_of(chosen >= 0):
            return
        for number in range(4):
            _copy_lanes(state + (at.LIMBS + number * at.BODY_ROWS), copy, chosen == number)
        _substep(ground, copy, chosen >= 0)
        copy[at.IMPACTS] += 1.0
        find_impact(ground, copy, (chosen >= 0) & (copy[at.IMPACTS] < MAX_IMPACTS))
        for number in range(4):
            _copy_lanes(copy, state + (at.LIMBS + number * at.BODY_ROWS), chosen == number)


@inline
def _copy_lanes(source: Rows, target: Rows, lanes: Mask) -> None:
    """A limb without its contacts: those of a sub-step are not kept."""
    if any_of(lanes):
        for row in range(at.CONTACT_COUNT):
            target.ints[row] = where(lanes, source.ints[row], target.ints[row])


@routine
def _substep(ground: Rows, limb: Rows, active: Mask) -> None:
    """One sub-step, from the time of impact to the end of the step."""
    time = limb[at.IMPACT_TIME]
    position, angle = pose_at(limb, time)
    store(limb + at.POSITION, position)
    store(limb + at.ROTATION, from_angle(angle))
    limb[at.ANGLE] = angle
    touch.detect(ground, limb, limb.ints[at.IMPACT_EDGE], active)
    touch.count_points(limb, active)
    _solve_positions(limb, active)
    contacts.prepare(limb, limb, 0)  # With no warm start, impulses start from zero.
    _solve_velocities(limb, active)
    integrate(limb, (1 - time) * limb[at.TIME_LEFT])


@inline
def _solve_positions(limb: Rows, active: Mask) -> None:
    for _ in range(POSITION_ITERATIONS):
        active &= contacts.solve_position(limb, BAUMGARTE, active) > 1.5 * SLOP
        if not any_of(active):
            break


@inline
def _solve_velocities(limb: Rows, active: Mask) -> None:
    for _ in range(VELOCITY_ITERATIONS // 2):
        velocity, spin = load(limb + at.VELOCITY), limb[at.SPIN]
        for _ in range(2):
            contacts.solve_velocity(limb, active)
        dx, dy = minus(load(limb + at.VELOCITY), velocity)
        active &= abs(dx) + abs(dy) + abs(limb[at.SPIN] - spin) > TOLERANCE
        if not any_of(active):
            break
