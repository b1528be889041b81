"""The geometry of a body against the ground, by separating axes.

A box and a segment are apart exactly if the segment's normal or one of the box's faces separates
them. Gaps are between the bare shapes; each wears a skin, and they touch when the skins do.
"""

from typing import NamedTuple

import numpy as np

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
    maximum,
    minimum,
    routine,
    where,
)
from esgrad.sims.walker import layout as at
from esgrad.sims.walker.bodies import HALF_LENGTH, HULL_CORNERS
from esgrad.sims.walker.plane import (
    Vec,
    along,
    choose,
    clockwise,
    dot,
    load,
    minus,
    rotate,
    store,
    unrotate,
)
from esgrad.sims.walker.terrain import Edge, edge_between, edge_under, vertex_at

SLOP = 0.005
"""The overlap that is left alone, so that resting contacts persist."""
SKIN = 4 * SLOP
"""Both skins together."""

_SIDES = np.roll(HULL_CORNERS, -1, axis=0) - HULL_CORNERS
_HULL_NORMALS = _SIDES[:, ::-1] * np.array([1, -1], np.float32) / np.hypot(*_SIDES.T)[:, None]
_HULL_DEPTHS = (_HULL_NORMALS * HULL_CORNERS).sum(axis=1)


@inline
def seen_from(position: Vec, rotation: Vec, edge: Edge) -> Edge:
    """The edge in the frame of a body."""
    left, right = minus(edge.left, position), minus(edge.right, position)
    return Edge(
        unrotate(rotation, left),
        unrotate(rotation, right),
        unrotate(rotation, edge.normal),
        edge.exists,
    )


@inline
def extent(half_width: Floats, direction: Vec) -> Floats:
    """How far a limb reaches along a direction in its own frame."""
    return fma(half_width, abs(direction[0]), HALF_LENGTH * abs(direction[1]))


@inline
def edge_axis(half_width: Floats, edge: Edge) -> tuple[Floats, Floats]:
    """The gap along the edge's normal, and the sign that points this normal at the limb."""
    depth = dot(edge.normal, edge.left)
    return abs(depth) - extent(half_width, edge.normal), where(depth > 0, -1.0, 1.0)


@inline
def face_axis(half_width: Floats, edge: Edge) -> tuple[Floats, Vec]:
    """The widest gap from one of the limb's faces, and that face's outward normal."""
    (x1, y1), (x2, y2) = edge.left, edge.right
    beside = maximum(minimum(x1, x2), -maximum(x1, x2)) - half_width
    beyond = maximum(minimum(y1, y2), -maximum(y1, y2)) - HALF_LENGTH
    return maximum(beside, beyond), _face(beside > beyond, (x1 + x2, y1 + y2))


@inline
def _face(side: Mask, towards: Vec) -> Vec:
    """The normal of a limb's side, or else of its end, that looks towards a direction."""
    sign = where(where(side, towards[0], towards[1]) > 0, 1.0, -1.0)
    return where(side, sign, 0.0), where(side, 0.0, sign)


@routine
def edges_in_reach(ground: Rows, limb: Rows, live: Mask) -> tuple[Ints, Ints]:
    """The first edge below the limb, and a bit for each from there on that is within the skins."""
    position, rotation, half_width = (
        load(limb + at.POSITION),
        load(limb + at.ROTATION),
        limb[at.HALF_WIDTH],
    )
    reach = extent(half_width, rotation) + SKIN
    first = edge_under(position[0] - reach)
    near, left = full(first, 0), vertex_at(ground, first)
    for offset in range(at.MAX_CONTACTS):
        below = live & (left[0] < position[0] + reach)
        if not any_of(below):
            break
        right = vertex_at(ground, first + (offset + 1))
        edge = seen_from(position, rotation, edge_between(left, right))
        gap = maximum(edge_axis(half_width, edge)[0], face_axis(half_width, edge)[0])
        near |= where(below & edge.exists & (gap <= SKIN), 1 << offset, 0)
        left = right
    return first, near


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
def find_points(contact: Rows, limb: Rows, world_edge: Edge, index: Ints, near: Mask) -> None:
    """Fills a contact with up to two points.

    The axis of least overlap gives the reference face. The face of the other shape that opposes it
    is cut to its width, and the ends that lie within the skins are the points.
    """
    position, rotation, half_width = (
        load(limb + at.POSITION),
        load(limb + at.ROTATION),
        limb[at.HALF_WIDTH],
    )
    edge = seen_from(position, rotation, world_edge)
    edge_gap, side = edge_axis(half_width, edge)
    face_gap, face = face_axis(half_width, edge)
    # The bias keeps the choice from flickering when the faces are nearly parallel.
    ground_is_reference = face_gap <= fma(edge_gap, 0.98, 0.001)

    up = side * edge.normal[0], side * edge.normal[1]
    face = choose(ground_is_reference, _face(abs(up[0]) > abs(up[1]), (-up[0], -up[1])), face)
    across = clockwise(face)
    corner = half_width * (face[0] + across[0]), HALF_LENGTH * (face[1] + across[1])
    next_corner = half_width * (face[0] - across[0]), HALF_LENGTH * (face[1] - across[1])

    normal = choose(ground_is_reference, up, face)
    tangent = clockwise(normal)
    reference = (
        choose(ground_is_reference, edge.left, corner),
        choose(ground_is_reference, edge.right, next_corner),
    )
    a, b = (
        choose(ground_is_reference, corner, edge.left),
        choose(ground_is_reference, next_corner, edge.right),
    )
    low = minimum(dot(tangent, reference[0]), dot(tangent, reference[1]))
    high = maximum(dot(tangent, reference[0]), dot(tangent, reference[1]))
    at_a, at_b = dot(tangent, a), dot(tangent, b)
    near &= (minimum(at_a, at_b) <= high) & (maximum(at_a, at_b) >= low)

    name = (
        where(face[0] != 0, 4, 0)
        + where(face[0] + face[1] > 0, 8, 0)
        + where(ground_is_reference, 16, 0)
    )

    name += index << 5
    first = _cut(a, b, normal, reference[0], (low, high), name, near)
    second = _cut(b, a, normal, reference[0], (low, high), name + 1, near)
    # Points are solved in order. An uncut end goes before a cut one.
    swap = (at_a < low) | ((at_a > high) & (at_b >= low))
    swap = where(first.touches & second.touches, swap, second.touches)
    ends = _swap_in(swap, second, first), _swap_in(swap, first, second)

    contact.masks[at.GROUND_IS_REFERENCE] = ground_is_reference
    axis = side * world_edge.normal[0], side * world_edge.normal[1]
    store(contact + at.AXIS, choose(ground_is_reference, axis, (-face[0], -face[1])))
    for number in range(2):
        point, found = contact + number * at.POINT_ROWS, ends[number]
        shadow = along(found.point, -found.gap, normal)
        on_ground = rotate(rotation, choose(ground_is_reference, shadow, found.point))
        store(point + at.ON_LIMB, choose(ground_is_reference, found.point, shadow))
        store(point + at.ON_GROUND, (position[0] + on_ground[0], position[1] + on_ground[1]))
        point.masks[at.PRESENT] = found.touches
        point.ints[at.FEATURE] = found.feature


@routine
def hull_gap(ground: Rows, hull: Rows, live: Mask) -> Floats:
    """The hull's gap to the ground, where that is small. Elsewhere, some number above the skins."""
    position, rotation = load(hull + at.POSITION), load(hull + at.ROTATION)
    back = front = bottom = full(position[0], 0.0)
    for corner in range(len(HULL_CORNERS)):
        x, y = rotate(rotation, (HULL_CORNERS[corner, 0], HULL_CORNERS[corner, 1]))
        back, front, bottom = minimum(back, x), maximum(front, x), minimum(bottom, y)
    index = edge_under(position[0] + back - SKIN)
    smallest, left = full(back, 1.0), vertex_at(ground, index)
    for _ in range(6):
        index += 1
        right = vertex_at(ground, index)
        near = live & (left[0] < position[0] + front + SKIN)
        near &= maximum(left[1], right[1]) > position[1] + bottom - SKIN
        if any_of(near):
            edge = seen_from(position, rotation, edge_between(left, right))
            lowest, gap = full(back, np.inf), full(back, -np.inf)
            for corner in range(len(HULL_CORNERS)):
                point = HULL_CORNERS[corner, 0], HULL_CORNERS[corner, 1]
                lowest = minimum(lowest, dot(edge.normal, point))
                face = _HULL_NORMALS[corner, 0], _HULL_NORMALS[corner, 1]
                nearest = minimum(dot(edge.left, face), dot(edge.right, face))
                gap = maximum(gap, nearest - _HULL_DEPTHS[corner])
            gap = maximum(gap, lowest - dot(edge.normal, edge.left))
            smallest = where(near & edge.exists, minimum(smallest, gap), smallest)
        left = right
    return smallest
