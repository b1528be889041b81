"""The geometry of a body against a fixture, by separating axes.

Two convex shapes are apart exactly if a face of one of them separates them. Gaps are between the
bare shapes; each wears a skin, and they touch when the skins do. Unless a fixture is said to be in
the world, it is in the frame of the body.
"""

from typing import NamedTuple

import numpy as np

from esgrad.sims.lanes import (
    Floats,
    Ints,
    Mask,
    Rows,
    clip,
    fma,
    full,
    inline,
    maximum,
    minimum,
    where,
)
from esgrad.sims.walker import layout as at
from esgrad.sims.walker.bodies import HULL_CORNERS
from esgrad.sims.walker.fixtures import Fixture, seen_from
from esgrad.sims.walker.plane import (
    Vec,
    along,
    choose,
    clockwise,
    dot,
    extent,
    extents,
    load,
    minus,
    negated,
    plus,
    rotate,
    store,
    unrotate,
)

SLOP = 0.005
"""The overlap that is left alone, so that resting contacts persist."""
SKIN = 4 * SLOP
"""Both skins together."""

_SIDES = np.roll(HULL_CORNERS, -1, axis=0) - HULL_CORNERS
_HULL_NORMALS = _SIDES[:, ::-1] * np.array([1, -1], np.float32) / np.hypot(*_SIDES.T)[:, None]
_HULL_DEPTHS = (_HULL_NORMALS * HULL_CORNERS).sum(axis=1)


@inline
def fixture_axis(half_size: Vec, fixture: Fixture) -> tuple[Floats, Vec]:
    """A limb's widest gap from a face of the fixture, and that face's normal in its own frame."""
    limb = negated(unrotate(fixture.rotation, fixture.centre))
    reach = plus(extents(half_size, fixture.rotation), fixture.half_size)
    beside, above = abs(limb[0]) - reach[0], abs(limb[1]) - reach[1]
    side = fixture.is_box & (beside > above)
    return where(side, beside, above), _face(side, limb)


@inline
def limb_axis(half_size: Vec, fixture: Fixture) -> tuple[Floats, Vec]:
    """The fixture's widest gap from a face of a limb, and that face's normal."""
    reach = plus(extents(fixture.half_size, fixture.rotation), half_size)
    beside, beyond = abs(fixture.centre[0]) - reach[0], abs(fixture.centre[1]) - reach[1]
    return maximum(beside, beyond), _face(beside > beyond, fixture.centre)


@inline
def limb_gap(half_size: Vec, fixture: Fixture) -> Floats:
    return maximum(fixture_axis(half_size, fixture)[0], limb_axis(half_size, fixture)[0])


@inline
def hull_gap(fixture: Fixture) -> Floats:
    far = full(fixture.is_box, np.inf)
    low, high, gap = (far, far), (-far, -far), -far
    for corner in range(len(HULL_CORNERS)):
        point = HULL_CORNERS[corner, 0], HULL_CORNERS[corner, 1]
        x, y = unrotate(fixture.rotation, minus(point, fixture.centre))
        low = minimum(low[0], x), minimum(low[1], y)
        high = maximum(high[0], x), maximum(high[1], y)
        normal = _HULL_NORMALS[corner, 0], _HULL_NORMALS[corner, 1]
        reach = extent(fixture.half_size, unrotate(fixture.rotation, normal))
        gap = maximum(gap, dot(fixture.centre, normal) - reach - _HULL_DEPTHS[corner])
    beside, above = minus((maximum(low[0], -high[0]), maximum(low[1], -high[1])), fixture.half_size)
    return maximum(gap, where(fixture.is_box, maximum(beside, above), above))


@inline
def _face(side: Mask, towards: Vec) -> Vec:
    """The normal of a rectangle's side, or else of its top or bottom, that looks a given way."""
    sign = where(where(side, towards[0], towards[1]) > 0, 1.0, -1.0)
    return where(side, sign, 0.0), where(side, 0.0, sign)


@inline
def _face_against(normal: Vec) -> Vec:
    return _face(abs(normal[0]) > abs(normal[1]), negated(normal))


@inline
def _face_name(face: Vec) -> Ints:
    return where(face[0] != 0, 1, 0) + where(face[0] + face[1] > 0, 2, 0)


@inline
def _corners(half_size: Vec, face: Vec) -> tuple[Vec, Vec]:
    """The ends of a rectangle's face, in anticlockwise order."""
    first, second = plus(face, clockwise(face)), minus(face, clockwise(face))
    return (
        (half_size[0] * first[0], half_size[1] * first[1]),
        (half_size[0] * second[0], half_size[1] * second[1]),
    )


class _Clipped(NamedTuple):
    """One end of the incident face, cut to the width of the reference face."""

    point: Vec
    gap: Floats
    feature: Ints
    touches: Mask


@inline
def _cut(
    end: Vec, other: Vec, normal: Vec, origin: Vec, span: Vec, name: Ints, near: Mask
) -> _Clipped:
    """Slides `end` towards `other` until it is over the reference face, which passes `origin`."""
    here, there = dot(clockwise(normal), end), dot(clockwise(normal), other)
    cut = clip(here, span[0], span[1]) - here
    point = along(end, where(near & (cut != 0), cut / (there - here), 0.0), minus(other, end))
    gap = dot(normal, minus(point, origin))
    return _Clipped(point, gap, name + where(cut != 0, 2, 0), near & (gap <= SKIN))


@inline
def _swap_in(mask: Mask, a: _Clipped, b: _Clipped) -> _Clipped:
    return _Clipped(
        choose(mask, a.point, b.point),
        where(mask, a.gap, b.gap),
        where(mask, a.feature, b.feature),
        where(mask, a.touches, b.touches),
    )


@inline
def _clip(
    incident: tuple[Vec, Vec], normal: Vec, origin: Vec, span: Vec, name: Ints, near: Mask
) -> tuple[_Clipped, _Clipped]:
    """The incident face's ends, in the order in which they are solved."""
    a, b = incident
    at_a, at_b = dot(clockwise(normal), a), dot(clockwise(normal), b)
    near &= (minimum(at_a, at_b) <= span[1]) & (maximum(at_a, at_b) >= span[0])
    first = _cut(a, b, normal, origin, span, name, near)
    second = _cut(b, a, normal, origin, span, name + 1, near)
    # An uncut end goes before a cut one.
    swap = (at_a < span[0]) | ((at_a > span[1]) & (at_b >= span[0]))
    swap = where(first.touches & second.touches, swap, second.touches)
    return _swap_in(swap, second, first), _swap_in(swap, first, second)


@inline
def find_points(contact: Rows, limb: Rows, in_world: Fixture, name: Ints, near: Mask) -> Ints:
    """Fills a contact with up to two points, and returns a bit for each.

    The axis of least overlap gives the reference face. The face of the other shape that opposes it
    is cut to its width, and the ends that lie within the skins are the points.
    """
    position, rotation = load(limb + at.POSITION), load(limb + at.ROTATION)
    half_size, fixture = load(limb + at.HALF_SIZE), seen_from(position, rotation, in_world)
    from_fixture, fixture_face = fixture_axis(half_size, fixture)
    from_limb, limb_face = limb_axis(half_size, fixture)
    # The bias keeps the choice from flickering when the faces are nearly parallel.
    on_fixture = from_limb <= fma(from_fixture, 0.98, 0.001)
    normal = choose(on_fixture, rotate(fixture.rotation, fixture_face), limb_face)
    limb_face = choose(on_fixture, _face_against(normal), limb_face)
    # As the incident face, an edge runs from left to right whichever side is touched.
    opposed = _face_against(unrotate(fixture.rotation, normal))
    fixture_face = choose(on_fixture, fixture_face, choose(fixture.is_box, opposed, (0.0, -1.0)))

    a, b = _corners(fixture.half_size, fixture_face)
    a = plus(fixture.centre, rotate(fixture.rotation, a))
    b = plus(fixture.centre, rotate(fixture.rotation, b))
    c, d = _corners(half_size, limb_face)
    reference = choose(on_fixture, a, c), choose(on_fixture, b, d)
    incident = choose(on_fixture, c, a), choose(on_fixture, d, b)
    # Between two polygons, the reference face reaches as far as their skins.
    overhang, tangent = where(fixture.is_box, SKIN, 0.0), clockwise(normal)
    span = dot(tangent, reference[1]) - overhang, dot(tangent, reference[0]) + overhang
    faces = _face_name(fixture_face) << 3 | _face_name(limb_face) << 1 | where(on_fixture, 1, 0)
    ends = _clip(incident, normal, reference[0], span, name << 7 | faces << 2, near)

    contact.masks[at.GROUND_IS_REFERENCE] = on_fixture
    axis = choose(on_fixture, rotate(in_world.rotation, fixture_face), negated(limb_face))
    store(contact + at.AXIS, axis)
    for number in range(2):
        point, found = contact + number * at.POINT_ROWS, ends[number]
        shadow = along(found.point, -found.gap, normal)
        on_ground = rotate(rotation, choose(on_fixture, shadow, found.point))
        store(point + at.ON_LIMB, choose(on_fixture, found.point, shadow))
        store(point + at.ON_GROUND, plus(position, on_ground))
        point.ints[at.FEATURE] = found.feature
    return where(ends[0].touches, 1, 0) | where(ends[1].touches, 2, 0)
