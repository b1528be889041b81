"""Continuous collision: a limb whose sweep would take it into the ground is stopped at the surface.

It is moved back to the time of impact, lifted clear, robbed of its speed into the ground, and
swept on for the rest of the step. The joints take no part, and are corrected in the next step.
"""

from esgrad.sims.lanes import (
    Ints,
    Mask,
    Rows,
    any_of,
    full,
    inline,
    lowest_bit,
    routine,
    union,
    where,
)
from esgrad.sims.walker import broad_phase, contacts, touch
from esgrad.sims.walker import layout as at
from esgrad.sims.walker.bodies import integrate, set_velocity, velocity_of
from esgrad.sims.walker.collision import SLOP
from esgrad.sims.walker.plane import from_angle, minus, store
from esgrad.sims.walker.time_of_impact import find_impact, pose_at

MAX_IMPACTS = 16
"""For one limb in one step."""
POSITION_ITERATIONS = 20
BAUMGARTE = 0.75
VELOCITY_ITERATIONS = 180
TOLERANCE = 1e-5
"""Velocity iterations end once two of them change the velocity and spin by less than this."""


@routine
def resolve(state: Rows, live: Mask, hardcore: bool) -> None:
    """Takes every limb through its impacts. Lanes work on different limbs at once, in a copy."""
    copy = state + at.IMPACT_LIMB
    for number in range(4):
        limb = state + (at.LIMBS + number * at.BODY_ROWS)
        limb[at.IMPACTS], limb.ints[at.GRAZED] = 0.0, 0
        broad_phase.update(state + at.GROUND, limb, live, hardcore)
        find_impact(limb, live, hardcore)
    while True:
        chosen = full(state, -1)
        for number in range(4):
            limb = state + (at.LIMBS + number * at.BODY_ROWS)
            chosen = where(limb[at.IMPACT_TIME] < 1, number, chosen)
        active = chosen >= 0
        if not any_of(active):
            return
        for number in range(4):
            _copy_lanes(state + (at.LIMBS + number * at.BODY_ROWS), copy, chosen == number)
        _substep(copy, active, hardcore)
        _undo_grazes(state, chosen)
        copy[at.IMPACTS] += 1.0
        broad_phase.update(state + at.GROUND, copy, active, hardcore)
        find_impact(copy, active & (copy[at.IMPACTS] < MAX_IMPACTS), hardcore)
        for number in range(4):
            _copy_lanes(copy, state + (at.LIMBS + number * at.BODY_ROWS), chosen == number)


@inline
def _undo_grazes(state: Rows, chosen: Ints) -> None:
    """An impact that gives no point of contact, as at the very end of an edge, changes no motion.

    The limb keeps its sweep, and passes that fixture until it has had a real impact.
    """
    copy = state + at.IMPACT_LIMB
    struck = copy.ints[at.IMPACT_PAIR]
    grazed = (chosen >= 0) & ((struck & copy.ints[at.TOUCHING]) == 0)
    copy.ints[at.GRAZED] = 0
    if any_of(grazed):
        for number in range(4):
            limb = state + (at.LIMBS + number * at.BODY_ROWS)
            _copy_lanes(limb, copy, grazed & (chosen == number))
        copy.ints[at.GRAZED] |= where(grazed, struck, 0)
        touch.leave(copy, where(grazed, struck, 0))


@inline
def _copy_lanes(source: Rows, target: Rows, lanes: Mask) -> None:
    """A limb and its pairs, without its contacts: those of a sub-step are not kept."""
    if not any_of(lanes):
        return
    _copy_rows(source, target, at.PAIRS, lanes)
    slots = union(broad_phase.pairs_in(source, lanes))
    while slots:
        slot = lowest_bit(slots)
        pair = broad_phase.pair_of(source, slot)
        _copy_rows(pair, broad_phase.pair_of(target, slot), at.PAIR_ROWS, lanes)
        slots &= slots - 1


@inline
def _copy_rows(source: Rows, target: Rows, rows: int, lanes: Mask) -> None:
    for row in range(rows):
        target.ints[row] = where(lanes, source.ints[row], target.ints[row])


@routine
def _substep(limb: Rows, active: Mask, hardcore: bool) -> None:
    """One sub-step, from the time of impact to the end of the step."""
    time, struck = limb[at.IMPACT_TIME], limb.ints[at.IMPACT_PAIR]
    position, angle = pose_at(limb, time)
    store(limb + at.POSITION, position)
    store(limb + at.ROTATION, from_angle(angle))
    limb[at.ANGLE] = angle
    touch.detect(limb, struck, active, hardcore)
    points = touch.points_in(limb, active)
    _solve_positions(limb, points, active)
    contacts.prepare(limb, points, limb, 0)  # With no warm start, impulses start from zero.
    _solve_velocities(limb, points, active)
    integrate(limb, (1 - time) * limb[at.TIME_LEFT])


@inline
def _solve_positions(limb: Rows, points: int, active: Mask) -> None:
    for _ in range(POSITION_ITERATIONS):
        active &= contacts.solve_position(limb, points, BAUMGARTE, active) > 1.5 * SLOP
        if not any_of(active):
            break


@inline
def _solve_velocities(limb: Rows, points: int, active: Mask) -> None:
    velocity = velocity_of(limb)
    for _ in range(VELOCITY_ITERATIONS // 2):
        before = velocity
        for _ in range(2):
            velocity = contacts.solve_velocity(limb, points, velocity, active)
        dx, dy = minus(velocity.linear, before.linear)
        active &= abs(dx) + abs(dy) + abs(velocity.angular - before.angular) > TOLERANCE
        if not any_of(active):
            break
    set_velocity(limb, velocity)
