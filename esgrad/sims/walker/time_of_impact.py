"""When a sweeping limb first meets the ground, by bilateral advancement (Catto, 2013)."""

import math
from typing import NamedTuple

from esgrad.sims.lanes import (
    Floats,
    Ints,
    Mask,
    Rows,
    any_of,
    clip,
    fma,
    full,
    inline,
    lowest_bit,
    maximum,
    minimum,
    routine,
    sqrt,
    union,
    where,
)
from esgrad.sims.walker import broad_phase
from esgrad.sims.walker import layout as at
from esgrad.sims.walker.collision import SLOP, fixture_axis, limb_axis
from esgrad.sims.walker.fixtures import Fixture, seen_from
from esgrad.sims.walker.plane import (
    Vec,
    along,
    choose,
    dot,
    extent,
    from_angle,
    load,
    minus,
    negated,
    plus,
    rotate,
    scaled,
    unrotate,
)

TARGET = SLOP
"""The gap between the bare shapes at an impact."""
TOLERANCE = SLOP / 4
MAX_AXES = 20
MAX_ROOT_STEPS = 20


class _Axis(NamedTuple):
    """A separating direction, which moves with the shape that it belongs to."""

    on_fixture: Mask
    normal: Vec
    """In that shape's frame."""


class _Corners(NamedTuple):
    """One of the limb's and one of the fixture's, each in its own shape's frame."""

    limb: Vec
    fixture: Vec


@inline
def pose_at(limb: Rows, time: Floats) -> tuple[Vec, Floats]:
    """The position and angle at a share of the sweep."""
    start, angle = load(limb + at.START_POSITION), limb[at.START_ANGLE]
    travel = minus(load(limb + at.POSITION), start)
    return along(start, time, travel), fma(time, limb[at.ANGLE] - angle, angle)


@routine
def find_impact(limb: Rows, live: Mask, hardcore: bool) -> None:
    """Sets the time and pair of the limb's first impact. In a tie, the newer pair has it."""
    waiting = _threats(limb, live, hardcore)
    earliest, struck = full(limb, 1.0), full(limb, 0)
    while any_of(waiting != 0):
        pair = broad_phase.newest(limb, waiting)
        time = _time_of_impact(limb, broad_phase.select(limb, pair, hardcore)[0], pair != 0)
        struck, earliest = where(time < earliest, pair, struck), minimum(earliest, time)
        waiting &= ~pair
    limb[at.IMPACT_TIME], limb.ints[at.IMPACT_PAIR] = earliest, struck


@inline
def _ends(limb: Rows, fixture: Fixture) -> tuple[Fixture, Fixture]:
    """The fixture as the limb sees it at the start and at the end of its sweep."""
    return (
        seen_from(load(limb + at.START_POSITION), load(limb + at.START_ROTATION), fixture),
        seen_from(load(limb + at.POSITION), load(limb + at.ROTATION), fixture),
    )


@inline
def _threats(limb: Rows, live: Mask, hardcore: bool) -> Ints:
    """The pairs left once those that one face keeps apart for the whole sweep are ruled out."""
    pairs = broad_phase.pairs_in(limb, live) & ~limb.ints[at.GRAZED]
    threats, slots, half_size = full(limb, 0), union(pairs), load(limb + at.HALF_SIZE)
    while slots:
        slot = lowest_bit(slots)
        start, end = _ends(limb, broad_phase.fixture_of(broad_phase.pair_of(limb, slot), hardcore))
        gap, axis = _best_face(half_size, start)
        end_gap = _gap_along(half_size, end, _direction(end, axis))
        apart = (gap >= TARGET + TOLERANCE) & (end_gap >= TARGET - TOLERANCE)
        threats |= where((gap > 0) & ~apart, 1 << slot, 0)
        slots &= slots - 1
    return threats & pairs


@inline
def _time_of_impact(limb: Rows, fixture: Fixture, active: Mask) -> Floats:
    """When the limb first comes within the target of a fixture, or 1.

    While some axis separates the two, they cannot meet. So take the best axis now, and advance to
    the time when its gap falls to the target. There they touch, or a better axis takes over.
    """
    half_size, (now, final) = load(limb + at.HALF_SIZE), _ends(limb, fixture)
    time, impact = full(limb, 0.0), full(limb, 1.0)
    for _ in range(MAX_AXES):
        gap, axis = _best_axis(half_size, now)
        # Shapes that already overlap are left to the contacts.
        active &= gap > 0
        touching = gap < TARGET + TOLERANCE
        impact = where(active & touching, time, impact)
        active &= ~touching

        # Wind back from the end of the sweep, until no corner is too deep along this axis.
        late, then, winding = full(time, 1.0), final, active
        for _ in range(8):
            corners = _deepest(half_size, then, axis)
            late_gap = _gap(then, axis, corners)
            winding &= late_gap < TARGET - TOLERANCE
            if not any_of(winding):
                break
            early = time, _gap(now, axis, corners)
            late, then = _crossing(limb, fixture, axis, corners, early, (late, late_gap), winding)
        active &= late < 1
        if not any_of(active):
            break
        time, now = late, then
    return impact


@inline
def _best_axis(half_size: Vec, fixture: Fixture) -> tuple[Floats, _Axis]:
    """The distance between the shapes, and its axis: a face's, or the line between two corners."""
    gap, axis = _best_face(half_size, fixture)
    (width, height), (half_width, half_length) = fixture.half_size, half_size
    shortest, nearest = full(gap, math.inf), (gap, gap)
    for corner in ((width, height), (-width, height), (width, -height), (-width, -height)):
        x, y = plus(fixture.centre, rotate(fixture.rotation, corner))
        line = x - clip(x, -half_width, half_width), y - clip(y, -half_length, half_length)
        nearest = choose(dot(line, line) < shortest, line, nearest)
        shortest = minimum(shortest, dot(line, line))
    direction = scaled(1 / sqrt(shortest), nearest)
    across = _gap_along(half_size, fixture, direction)
    corners = (across > gap) & (nearest[0] != 0) & (nearest[1] != 0)
    # The line between two corners stays as it is in the world, and so in the fixture's frame.
    line = negated(unrotate(fixture.rotation, direction))
    axis = _Axis(axis.on_fixture | corners, choose(corners, line, axis.normal))
    return where(corners, across, gap), axis


@inline
def _gap_along(half_size: Vec, fixture: Fixture, direction: Vec) -> Floats:
    reach = extent(fixture.half_size, unrotate(fixture.rotation, direction))
    return dot(direction, fixture.centre) - reach - extent(half_size, direction)


@inline
def _best_face(half_size: Vec, fixture: Fixture) -> tuple[Floats, _Axis]:
    from_fixture, fixture_face = fixture_axis(half_size, fixture)
    from_limb, limb_face = limb_axis(half_size, fixture)
    on_fixture = from_fixture >= from_limb
    axis = _Axis(on_fixture, choose(on_fixture, fixture_face, limb_face))
    return maximum(from_fixture, from_limb), axis


@inline
def _direction(fixture: Fixture, axis: _Axis) -> Vec:
    """From the limb towards the fixture, in the limb's frame."""
    return choose(axis.on_fixture, negated(rotate(fixture.rotation, axis.normal)), axis.normal)


@inline
def _furthest(half_size: Vec, direction: Vec) -> Vec:
    x, y = half_size
    return where(direction[0] > 0, x, -x), where(direction[1] > 0, y, -y)


@inline
def _deepest(half_size: Vec, fixture: Fixture, axis: _Axis) -> _Corners:
    direction = _direction(fixture, axis)
    back = negated(unrotate(fixture.rotation, direction))
    return _Corners(_furthest(half_size, direction), _furthest(fixture.half_size, back))


@inline
def _gap(fixture: Fixture, axis: _Axis, corners: _Corners) -> Floats:
    corner = plus(fixture.centre, rotate(fixture.rotation, corners.fixture))
    return dot(_direction(fixture, axis), minus(corner, corners.limb))


@inline
def _crossing(
    limb: Rows,
    fixture: Fixture,
    axis: _Axis,
    corners: _Corners,
    early: Vec,
    late: Vec,
    seeking: Mask,
) -> tuple[Floats, Fixture]:
    """When the corners' gap is the target, between two (time, gap), and the fixture seen then.

    Any time within the tolerance is a root, but the choice among them can turn a foot by 0.01 rad.
    So the guesses are Box2D's: bisection and false position, in turn.
    """
    time, seen = late[0], fixture
    for step in range(MAX_ROOT_STEPS):
        share = (early[1] - TARGET) / (early[1] - late[1]) if step & 1 else full(time, 0.5)
        time = where(seeking, fma(share, late[0] - early[0], early[0]), time)
        position, angle = pose_at(limb, time)
        seen = seen_from(position, from_angle(angle), fixture)
        gap = _gap(seen, axis, corners)
        seeking &= abs(gap - TARGET) >= TOLERANCE
        if not any_of(seeking):
            break
        early = choose(gap > TARGET, (time, gap), early)
        late = choose(gap > TARGET, late, (time, gap))
    return time, seen
