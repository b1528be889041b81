"""Continuous collision: a limb whose sweep would take it into the ground is stopped at the surface.

It is moved back to the time of impact, lifted clear, robbed of its speed into the ground, and
swept on for the rest of the step. The joints take no part, and are mended in the next step.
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
from esgrad.sims.walker.bodies import coast
from esgrad.sims.walker.collision import SLOP
from esgrad.sims.walker.plane import load, minus, rotation, store
from esgrad.sims.walker.time_of_impact import find_impact, pose_at

MAX_IMPACTS = 16
"""For one limb in one step."""
POSITION_SWEEPS = 20
CORRECTION_RATE = 0.75
VELOCITY_SWEEPS = 180
SETTLED = 1e-5
"""Velocity sweeps stop once two of them change the limb's velocity and spin by less than this."""


@routine
def resolve(state: Rows, live: Mask) -> None:
    """Takes every limb through its impacts. Lanes work on different limbs at once, in a copy."""
    ground, struck = state + at.GROUND, state + at.STRUCK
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
            _copy(state + (at.LIMBS + number * at.BODY_ROWS), struck, chosen == number)
        _rebound(ground, struck, chosen >= 0)
        struck[at.IMPACTS] += 1.0
        find_impact(ground, struck, (chosen >= 0) & (struck[at.IMPACTS] < MAX_IMPACTS))
        for number in range(4):
            _copy(struck, state + (at.LIMBS + number * at.BODY_ROWS), chosen == number)


@inline
def _copy(source: Rows, target: Rows, lanes: Mask) -> None:
    """A limb without its contacts: those of a sub-step are not kept."""
    if any_of(lanes):
        for row in range(at.CONTACTS_DUE):
            target.ints[row] = where(lanes, source.ints[row], target.ints[row])


@routine
def _rebound(ground: Rows, limb: Rows, active: Mask) -> None:
    """One sub-step, from the time of impact to the end of the step."""
    time = limb[at.IMPACT_TIME]
    position, angle = pose_at(limb, time)
    store(limb + at.POSITION, position)
    store(limb + at.TURN, rotation(angle))
    limb[at.ANGLE] = angle
    touch.detect(ground, limb, limb.ints[at.IMPACT_EDGE], active)
    touch.schedule(limb, active)
    _lift(limb, active)
    contacts.prepare(limb, limb, 0)  # With nothing remembered, impulses start from zero.
    _stop(limb, active)
    coast(limb, (1 - time) * limb[at.TIME_LEFT])


@inline
def _lift(limb: Rows, active: Mask) -> None:
    for _ in range(POSITION_SWEEPS):
        active &= contacts.solve_position(limb, CORRECTION_RATE, active) > 1.5 * SLOP
        if not any_of(active):
            break


@inline
def _stop(limb: Rows, active: Mask) -> None:
    for _ in range(VELOCITY_SWEEPS // 2):
        velocity, spin = load(limb + at.VELOCITY), limb[at.SPIN]
        for _ in range(2):
            contacts.solve_velocity(limb, active)
        dx, dy = minus(load(limb + at.VELOCITY), velocity)
        active &= abs(dx) + abs(dy) + abs(limb[at.SPIN] - spin) > SETTLED
        if not any_of(active):
            break
