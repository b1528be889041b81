"""When a sweeping limb first meets the ground, by bilateral advancement (Catto, 2013)."""

from typing import NamedTuple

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
from esgrad.sims.walker import layout as at
from esgrad.sims.walker import roots
from esgrad.sims.walker.bodies import HALF_LENGTH
from esgrad.sims.walker.collision import SLOP, edge_axis, extent, face_axis, seen_from
from esgrad.sims.walker.plane import Vec, along, choose, dot, from_angle, load, minus
from esgrad.sims.walker.terrain import Edge, edge_between, edge_under, vertex_at

TARGET = SLOP
"""The gap between the bare shapes at an impact."""
TOLERANCE = SLOP / 4
MAX_EDGES = 10
"""A sweep passes over no more."""
MAX_AXES = 20
MAX_ROOT_STEPS = 20


class _Axis(NamedTuple):
    """A separating direction, which moves with the shape that it belongs to."""

    ground_is_reference: Mask
    side: Floats
    """The sign that points the edge's normal at the limb."""
    face: Vec


class _Pair(NamedTuple):
    """A corner of the limb and an end of the edge."""

    corner: Vec
    left_end: Mask


@inline
def pose_at(limb: Rows, time: Floats) -> tuple[Vec, Floats]:
    """The position and angle at a share of the sweep."""
    start, angle = load(limb + at.START_POSITION), limb[at.START_ANGLE]
    travel = minus(load(limb + at.POSITION), start)
    return along(start, time, travel), fma(time, limb[at.ANGLE] - angle, angle)


@routine
def find_impact(ground: Rows, limb: Rows, live: Mask) -> None:
    """Sets the time and edge of the limb's first impact."""
    half_width, start_rotation = limb[at.HALF_WIDTH], from_angle(limb[at.START_ANGLE])
    start, end = limb[at.START_POSITION], limb[at.POSITION]
    start_reach, end_reach = (
        extent(half_width, start_rotation),
        extent(half_width, load(limb + at.ROTATION)),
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
        time = _time_of_impact(limb, start_rotation, edge, live & edge.exists)
        struck_edge = where(time < earliest, index, struck_edge)
        earliest = minimum(earliest, time)
        right, index = left, index - 1
    limb[at.IMPACT_TIME], limb.ints[at.IMPACT_EDGE] = earliest, struck_edge


@inline
def _time_of_impact(limb: Rows, start_rotation: Vec, edge: Edge, active: Mask) -> Floats:
    """When the limb first comes within the target of an edge, or 1.

    While some axis separates the two, they cannot meet. So take the best axis now, and advance to
    the time when its gap falls to the target. There they touch, or a better axis takes over.
    """
    half_width = limb[at.HALF_WIDTH]
    now = seen_from(load(limb + at.START_POSITION), start_rotation, edge)
    final = seen_from(load(limb + at.POSITION), load(limb + at.ROTATION), edge)
    time, impact = full(half_width, 0.0), full(half_width, 1.0)
    for _ in range(MAX_AXES):
        edge_gap, side = edge_axis(half_width, now)
        face_gap, face = face_axis(half_width, now)
        gap, axis = maximum(edge_gap, face_gap), _Axis(edge_gap >= face_gap, side, face)
        # Shapes that already overlap are left to the contacts.
        active &= gap > 0
        touching = gap < TARGET + TOLERANCE
        impact = where(active & touching, time, impact)
        active &= ~touching

        # Wind back from the end of the sweep, until no corner is too deep along this axis.
        late, then, winding = full(time, 1.0), final, active
        for _ in range(4):
            pair = _deepest(half_width, then, axis)
            late_gap = _gap(then, axis, pair)
            winding &= late_gap < TARGET - TOLERANCE
            if not any_of(winding):
                break
            early = time, _gap(now, axis, pair)
            late, then = _crossing(limb, edge, axis, pair, early, (late, late_gap), winding)
        active &= late < 1
        if not any_of(active):
            break
        time, now = late, then
    return impact


@inline
def _direction(edge: Edge, axis: _Axis) -> Vec:
    """From the limb towards the edge, in the limb's frame."""
    down = -axis.side * edge.normal[0], -axis.side * edge.normal[1]
    return choose(axis.ground_is_reference, down, axis.face)


@inline
def _deepest(half_width: Floats, edge: Edge, axis: _Axis) -> _Pair:
    x, y = direction = _direction(edge, axis)
    corner = where(x > 0, half_width, -half_width), where(y > 0, HALF_LENGTH, -HALF_LENGTH)
    return _Pair(corner, dot(direction, edge.left) < dot(direction, edge.right))


@inline
def _gap(edge: Edge, axis: _Axis, pair: _Pair) -> Floats:
    end = choose(pair.left_end, edge.left, edge.right)
    return dot(_direction(edge, axis), minus(end, pair.corner))


@inline
def _crossing(
    limb: Rows, edge: Edge, axis: _Axis, pair: _Pair, early: Vec, late: Vec, seeking: Mask
) -> tuple[Floats, Edge]:
    """When the pair's gap is the target, between two (time, gap), and the edge as seen then."""
    search = roots.between((early[0], early[1] - TARGET), (late[0], late[1] - TARGET))
    time, seen = late[0], edge
    for _ in range(MAX_ROOT_STEPS):
        time = where(seeking, search.guess, time)
        position, angle = pose_at(limb, time)
        seen = seen_from(position, from_angle(angle), edge)
        miss = _gap(seen, axis, pair) - TARGET
        seeking &= abs(miss) >= TOLERANCE
        if not any_of(seeking):
            break
        search = roots.narrowed(search, miss)
    return time, seen
