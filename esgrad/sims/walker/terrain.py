"""The ground of a seed: a chain of edges, evenly spaced in x, and on Hardcore boxes as well.

Stretches of grass, whose slope is a damped random walk, take turns with Hardcore's obstacles. The
generator is used exactly as Gymnasium uses it. A column is the span of one edge, and obstacles
measure whole columns. A `difficulty` below 1 shrinks their heights and the pits' gaps by that
factor, and moves nothing along the course.
"""

import math

from esgrad.sims.lanes import Rows, inline
from esgrad.sims.seeding import Generator, integers, random, uniform
from esgrad.sims.walker import layout as at

PIXEL = 1 / 30
"""The task's lengths are whole pixels. This is one, in metres."""
SPACING = 14 * PIXEL
LEVEL = 100 * PIXEL
START_PAD = 20
"""The first vertices are level."""

STUMP, STAIRS, PIT = 1, 2, 3
PIT_DEPTH = 4 * SPACING
TREAD_COLUMNS = 4

Progress = tuple[int, float, int]
"""How far the ground is made: the next vertex, the last one's height, and the number of boxes."""


@inline
def generate(ground: Rows, lane: int, rng: Generator, hardcore: bool, difficulty: float) -> None:
    """Draws one lane's ground."""
    vertex, height, boxes = 0, LEVEL, 0
    rise, length = 0.0, START_PAD
    while vertex < at.VERTICES:
        for column in range(vertex, min(vertex + length, at.VERTICES)):
            if column > vertex:  # A stretch of grass starts with a level edge.
                rise = 0.8 * rise + 0.01 * ((height < LEVEL) - (height > LEVEL))
                if column > START_PAD:
                    rise += uniform(rng, -1.0, 1.0) * PIXEL
                height += rise
            ground[at.HEIGHTS + column, lane] = height
        vertex += length
        if hardcore and vertex <= at.VERTICES:
            integers(rng, 5, 10)  # Gymnasium draws a length here, which no obstacle uses.
            vertex, height, boxes = _obstacle(
                ground, lane, rng, (vertex, height, boxes), difficulty
            )
        if vertex <= at.VERTICES:
            length = integers(rng, 5, 10)
    if hardcore:
        _index_boxes(ground, lane, boxes)


@inline
def _obstacle(
    ground: Rows, lane: int, rng: Generator, start: Progress, difficulty: float
) -> Progress:
    kind = integers(rng, STUMP, PIT + 1)
    if start[0] == at.VERTICES:  # Its kind is drawn, but nothing more.
        return at.VERTICES + 1, start[1], start[2]
    if kind == STUMP:
        return _stump(ground, lane, start, integers(rng, 1, 3), difficulty)
    if kind == PIT:
        return _pit(ground, lane, start, integers(rng, 3, 5), difficulty)
    direction = 1 if random(rng) > 0.5 else -1
    return _stairs(ground, lane, start, direction, integers(rng, 3, 5), difficulty)


@inline
def _stump(ground: Rows, lane: int, start: Progress, size: int, difficulty: float) -> Progress:
    vertex, height, box = start
    top = height + difficulty * size * SPACING
    _set_box(ground, lane, box, vertex, vertex + size, height, top)
    for column in range(size):
        _set_height(ground, lane, vertex + column, height)
    return vertex + size, height, box + 1


@inline
def _pit(ground: Rows, lane: int, start: Progress, width: int, difficulty: float) -> Progress:
    """Two walls, `width` columns apart. The chain drops and climbs again inside them."""
    vertex, height, box = start
    bottom, thickening = height - difficulty * PIT_DEPTH, (1 - difficulty) * (width - 1) / 2
    _set_box(ground, lane, box, vertex, vertex + 1 + thickening, bottom, height)
    _set_box(ground, lane, box + 1, vertex + width - thickening, vertex + width + 1, bottom, height)
    for column in range(width + 2):
        _set_height(ground, lane, vertex + column, bottom if 0 < column <= width else height)
    return vertex + width + 2, height, box + 2


@inline
def _stairs(
    ground: Rows, lane: int, start: Progress, direction: int, treads: int, difficulty: float
) -> Progress:
    """The chain is a ramp. It runs below falling stairs, and cuts the corners of rising ones."""
    vertex, base, box = start
    riser = direction * difficulty * SPACING
    for tread in range(treads):
        left, top = vertex + tread * TREAD_COLUMNS, base + tread * riser
        _set_box(ground, lane, box + tread, left, left + TREAD_COLUMNS, top - SPACING, top)
    height = base
    for column in range(treads * TREAD_COLUMNS):
        if column:
            height = base + (column - direction) / TREAD_COLUMNS * riser
        _set_height(ground, lane, vertex + column, height)
    return vertex + treads * TREAD_COLUMNS, height, box + treads


@inline
def _set_height(ground: Rows, lane: int, vertex: int, height: float) -> None:
    """The last obstacle's boxes may outrun the chain."""
    if vertex < at.VERTICES:
        ground[at.HEIGHTS + vertex, lane] = height


@inline
def _set_box(
    ground: Rows, lane: int, number: int, left: float, right: float, bottom: float, top: float
) -> None:
    """`left` and `right` are in columns."""
    box = ground + (at.BOXES + number * at.BOX_ROWS)
    box[at.LEFT, lane], box[at.RIGHT, lane] = left * SPACING, right * SPACING
    box[at.BOTTOM, lane], box[at.TOP, lane] = bottom, top


@inline
def _index_boxes(ground: Rows, lane: int, boxes: int) -> None:
    for number in range(boxes, at.MAX_BOXES):
        _set_box(ground, lane, number, math.inf, math.inf, 0.0, 0.0)
    number = 0
    for column in range(at.VERTICES):
        while ground[at.BOXES + number * at.BOX_ROWS + at.RIGHT, lane] < (column + 0.01) * SPACING:
            number += 1
        ground.ints[at.FIRST_BOX + column, lane] = number
