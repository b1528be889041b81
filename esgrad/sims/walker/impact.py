"""Continuous collision: a limb whose sweep would take it into the ground is stopped at the surface.

It is moved back to the time of impact, lifted clear, robbed of its speed into the ground, and
swept on for the rest of the step. The joints take no part, and are mended in the next step. The
time is found by bilateral advancement (Catto, 2013).
"""

from esgrad.sims.lanes import (
    Floats,
    Mask,
    Rows,
    any_of,
    fma,
    full,
    inline,
    maximum,
    minimum,
    routine,
    where,
)
from esgrad.sims.walker import contacts
from esgrad.sims.walker import layout as at
from esgrad.sims.walker.bodies import coast
from esgrad.sims.walker.collision import SLOP, edge_axis, extent, face_axis, gap_along, seen_from
from esgrad.sims.walker.plane import Vec, along, choose, load, minus, rotation, store
from esgrad.sims.walker.terrain import Edge, edge_between, edge_under, vertex_at

TARGET = SLOP
"""The gap between the bare shapes at an impact,"""
TOLERANCE = SLOP / 4
"""give or take this."""
MAX_IMPACTS = 16
"""For one limb in one step."""
MAX_EDGES = 10
"""A sweep passes over no more."""
MAX_AXES = 20
MAX_ROOT_STEPS = 20
POSITION_SWEEPS = 20
VELOCITY_SWEEPS = 180
CORRECTION_RATE = 0.75


@routine
def resolve(state: Rows, live: Mask) -> None:
    """Takes every limb through its impacts. Lanes work on different limbs at once, in a copy."""
    ground, struck = state + at.GROUND, state + at.STRUCK
    for number in range(4):
        limb = state + (at.LIMBS + number * at.BODY_ROWS)
        limb[at.IMPACTS] = 0.0
        _find_impact(ground, limb, live)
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
        _find_impact(ground, struck, (chosen >= 0) & (struck[at.IMPACTS] < MAX_IMPACTS))
        for number in range(4):
            _copy(struck, state + (at.LIMBS + number * at.BODY_ROWS), chosen == number)


@inline
def _copy(source: Rows, target: Rows, lanes: Mask) -> None:
    if any_of(lanes):
        for row in range(at.MOST_CONTACTS):
            target.ints[row] = where(lanes, source.ints[row], target.ints[row])


@inline
def _pose(limb: Rows, time: Floats) -> tuple[Vec, Floats]:
    """The position and angle at a share of the sweep."""
    start, angle = load(limb + at.START_POSITION), limb[at.START_ANGLE]
    travel = minus(load(limb + at.POSITION), start)
    return along(start, time, travel), fma(time, limb[at.ANGLE] - angle, angle)


@inline
def _edge_at_time(limb: Rows, edge: Edge, time: Floats) -> Edge:
    position, angle = _pose(limb, time)
    return seen_from(position, rotation(angle), edge)


@routine
def _find_impact(ground: Rows, limb: Rows, live: Mask) -> None:
    """Sets the time and edge of the limb's first impact."""
    half_width, start_turn = limb[at.HALF_WIDTH], rotation(limb[at.START_ANGLE])
    start, end = limb[at.START_POSITION], limb[at.POSITION]
    start_reach, end_reach = (
        extent(half_width, start_turn),
        extent(half_width, load(limb + at.TURN)),
    )
    back = minimum(start - start_reach, end - end_reach) - 2 * TARGET
    index = edge_under(maximum(start + start_reach, end + end_reach) + 2 * TARGET)
    earliest, struck_edge = full(start, 1.0), index
    right = vertex_at(ground, index + 1)
    for _ in range(MAX_EDGES):
        live &= right[0] > back
        if not any_of(live):
            break
        left = vertex_at(ground, index)
        edge = edge_between(left, right)
        time = _time_of_impact(limb, start_turn, edge, live & edge.exists)
        struck_edge = where(time < earliest, index, struck_edge)
        earliest = minimum(earliest, time)
        right, index = left, index - 1
    limb[at.IMPACT_TIME], limb.ints[at.IMPACT_EDGE] = earliest, struck_edge


@inline
def _time_of_impact(limb: Rows, start_turn: Vec, edge: Edge, active: Mask) -> Floats:
    """When the limb first comes within the target of an edge, or 1.

    While some axis separates the two, they cannot meet. So take the best axis now, and advance to
    the time when its gap falls to the target. There they touch, or a better axis takes over.
    """
    half_width = limb[at.HALF_WIDTH]
    now = seen_from(load(limb + at.START_POSITION), start_turn, edge)
    final = seen_from(load(limb + at.POSITION), load(limb + at.TURN), edge)
    time, impact = full(half_width, 0.0), full(half_width, 1.0)
    for _ in range(MAX_AXES):
        edge_gap, side = edge_axis(half_width, now)
        face_gap, face = face_axis(half_width, now)
        gap, edge_leads = maximum(edge_gap, face_gap), edge_gap >= face_gap
        # Shapes that already overlap are left to the contacts.
        active &= gap > 0
        touching = gap < TARGET + TOLERANCE
        impact = where(active & touching, time, impact)

        final_gap = _gap_on_axis(half_width, final, edge_leads, side, face)
        active &= ~touching & (final_gap < TARGET - TOLERANCE)
        if not any_of(active):
            break

        # Bisection is safe and false position is quick, so they take turns.
        early, late, early_gap, late_gap, seeking = time, full(time, 1.0), gap, final_gap, active
        for attempt in range(MAX_ROOT_STEPS):
            share = (early_gap - TARGET) / (early_gap - late_gap) if attempt & 1 else full(gap, 0.5)
            time = where(seeking, fma(share, late - early, early), time)
            now = _edge_at_time(limb, edge, time)
            gap = _gap_on_axis(half_width, now, edge_leads, side, face)
            seeking &= abs(gap - TARGET) >= TOLERANCE
            if not any_of(seeking):
                break
            early, early_gap = choose(gap > TARGET, (time, gap), (early, early_gap))
            late, late_gap = choose(gap > TARGET, (late, late_gap), (time, gap))
    return impact


@inline
def _gap_on_axis(
    half_width: Floats, edge: Edge, edge_leads: Mask, side: Floats, face: Vec
) -> Floats:
    down = -side * edge.normal[0], -side * edge.normal[1]
    return gap_along(half_width, edge, choose(edge_leads, down, face))


@routine
def _rebound(ground: Rows, limb: Rows, active: Mask) -> None:
    time = limb[at.IMPACT_TIME]
    position, angle = _pose(limb, time)
    store(limb + at.POSITION, position)
    store(limb + at.TURN, rotation(angle))
    limb[at.ANGLE] = angle
    contacts.detect(ground, limb, limb.ints[at.IMPACT_EDGE], active)
    for _ in range(POSITION_SWEEPS):
        active &= contacts.solve_position(limb, CORRECTION_RATE, active) > 1.5 * SLOP
        if not any_of(active):
            break
    contacts.prepare(limb, limb, 0)
    for _ in range(VELOCITY_SWEEPS):
        contacts.solve_velocity(limb)
    coast(limb, (1 - time) * limb[at.TIME_LEFT])
