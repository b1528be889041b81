"""Ten rays from the hull. Each reads the share of its length at which it meets the ground, or 1."""

import numpy as np

from esgrad.sims.lanes import Mask, Rows, any_of, full, maximum, minimum, routine, where
from esgrad.sims.walker import fixtures
from esgrad.sims.walker import layout as at
from esgrad.sims.walker.plane import Vec, cross, load, minus, store
from esgrad.sims.walker.terrain import PIXEL, SPACING

RANGE = 160 * PIXEL
_TILTS = 0.15 * np.arange(10)
_RAYS = (RANGE * np.stack([np.sin(_TILTS), -np.cos(_TILTS)], axis=1)).astype(np.float32)
"""Fanning forwards from straight down."""
_INVERSES = 1 / np.where(_RAYS == 0, np.float32(1e-30), _RAYS)
_EDGES = np.ceil(_RAYS[:, 0] / SPACING).astype(np.int64) + 1
"""How many edges each ray can pass over."""


@routine
def scan_edges(ground: Rows, eye: Vec, readings: Rows, vertices: Rows) -> None:
    """Writes the readings of the chain of edges. `vertices` is scratch."""
    first = fixtures.column_of(eye[0])
    for offset in range(_EDGES[-1] + 1):
        store(vertices + 2 * offset, minus(fixtures.vertex_at(ground, first + offset), eye))
    for number in range(len(_RAYS)):
        ray = _RAYS[number, 0], _RAYS[number, 1]
        # From far to near, so that the nearest hit is the one that stays.
        right = load(vertices + 2 * _EDGES[number])
        above, hit = cross(right, ray), (full(ground, 1.0), full(ground, 1.0))
        for offset in range(_EDGES[number] - 1, -1, -1):
            left = load(vertices + 2 * offset)
            # A ray enters the ground where the left vertex is below it and the right one above.
            below, height = cross(left, ray), cross(left, right)
            enters = (below >= 0) & (above < 0) & (height > 0)
            enters &= fixtures.edge_exists(first + offset)
            hit = where(enters, height, hit[0]), where(enters, below - above, hit[1])
            right, above = left, below
        readings[number] = minimum(hit[0] / hit[1], 1.0)


@routine
def scan_boxes(ground: Rows, eye: Vec, readings: Rows, live: Mask) -> None:
    """Shortens the readings of rays that meet a box first. One that starts inside misses it."""
    box = fixtures.first_box(ground, fixtures.column_of(eye[0]))
    for _ in range(at.MAX_BOXES):
        left = fixtures.box_side(ground, box, at.LEFT) - eye[0]
        live &= left < RANGE
        if not any_of(live):
            break
        right = fixtures.box_side(ground, box, at.RIGHT) - eye[0]
        top = fixtures.box_side(ground, box, at.TOP) - eye[1]
        bottom = fixtures.box_side(ground, box, at.BOTTOM) - eye[1]
        for number in range(len(_RAYS)):
            # Every ray goes forwards and down, so it enters by the left side or the top.
            per_x, per_y = _INVERSES[number, 0], _INVERSES[number, 1]
            enters = maximum(left * per_x, top * per_y)
            leaves = minimum(minimum(right * per_x, bottom * per_y), readings[number])
            hits = live & (enters > 0) & (enters <= leaves)
            readings[number] = where(hits, enters, readings[number])
        box += 1
