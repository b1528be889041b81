"""Reading the ground. Its edges and boxes are fixtures, and to collisions both are rectangles.

Wherever a function takes `hardcore`, that is a constant by the time that the kernel is optimised,
so the plain walker's has no code for boxes.
"""

from typing import NamedTuple

from esgrad.sims.lanes import (
    Floats,
    Ints,
    Mask,
    Rows,
    clip,
    floor,
    fma,
    full,
    inline,
    minimum,
    sqrt,
    to_ints,
)
from esgrad.sims.walker import layout as at
from esgrad.sims.walker.plane import Vec, minus, unrotate
from esgrad.sims.walker.terrain import SPACING


class Fixture(NamedTuple):
    """A rectangle. An edge is one of no height, whose ends are not faces."""

    centre: Vec
    rotation: Vec
    half_size: Vec
    is_box: Mask


@inline
def column_of(x: Floats) -> Ints:
    return to_ints(floor(x * (1 / SPACING)))


@inline
def vertex_at(ground: Rows, index: Ints) -> Vec:
    return index * SPACING, ground[at.HEIGHTS + clip(index, 0, at.VERTICES - 1)]


@inline
def edge_exists(index: Ints) -> Mask:
    return (index >= 0) & (index < at.VERTICES - 1)


@inline
def first_box(ground: Rows, column: Ints) -> Ints:
    """The first box that is not wholly behind a column."""
    return clip(ground.ints[at.FIRST_BOX + clip(column, 0, at.VERTICES - 1)], 0, at.MAX_BOXES)


@inline
def box_side(ground: Rows, index: Ints, side: int) -> Floats:
    """Beyond the last box, `LEFT` and `RIGHT` are infinite."""
    return (ground + (at.BOXES + side))[minimum(index, at.MAX_BOXES - 1) * at.BOX_ROWS]


@inline
def edge_at(ground: Rows, index: Ints) -> Fixture:
    left, right = vertex_at(ground, index), vertex_at(ground, index + 1)
    rise = right[1] - left[1]
    length = sqrt(fma(rise, rise, SPACING**2))
    return Fixture(
        (0.5 * (left[0] + right[0]), 0.5 * (left[1] + right[1])),
        (SPACING / length, rise / length),
        (0.5 * length, full(ground, 0.0)),
        full(ground, False),
    )


@inline
def box_at(ground: Rows, index: Ints) -> Fixture:
    left, right = box_side(ground, index, at.LEFT), box_side(ground, index, at.RIGHT)
    bottom, top = box_side(ground, index, at.BOTTOM), box_side(ground, index, at.TOP)
    return Fixture(
        (0.5 * (left + right), 0.5 * (bottom + top)),
        (full(ground, 1.0), full(ground, 0.0)),
        (0.5 * (right - left), 0.5 * (top - bottom)),
        full(ground, True),
    )


@inline
def seen_from(position: Vec, rotation: Vec, fixture: Fixture) -> Fixture:
    """The fixture in the frame of a body."""
    centre = unrotate(rotation, minus(fixture.centre, position))
    return Fixture(centre, unrotate(rotation, fixture.rotation), fixture.half_size, fixture.is_box)
