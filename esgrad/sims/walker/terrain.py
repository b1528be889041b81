"""The ground: a chain of edges, evenly spaced in x, whose slope is a damped random walk."""

from typing import NamedTuple

from esgrad.sims.lanes import Floats, Ints, Mask, Rows, clip, floor, fma, inline, sqrt, to_ints
from esgrad.sims.seeding import Generator, integers, uniform
from esgrad.sims.walker.layout import VERTICES
from esgrad.sims.walker.plane import Vec

PIXEL = 1 / 30
"""The task's lengths are whole pixels. This is one, in metres."""
SPACING = 14 * PIXEL
LEVEL = 100 * PIXEL
START_PAD = 20
"""The first vertices are level."""


class Edge(NamedTuple):
    left: Vec
    right: Vec
    normal: Vec
    """Upwards."""
    exists: Mask
    """False beyond the ends of the ground."""


@inline
def generate(ground: Rows, lane: int, rng: Generator) -> None:
    """Draws one lane's heights, using `rng` as Gymnasium does."""
    height, rise, stretch_start, stretch_end = LEVEL, 0.0, -1, START_PAD
    for vertex in range(VERTICES):
        # The ground comes in stretches, and each starts with a level edge.
        if vertex != stretch_start:
            rise = 0.8 * rise + 0.01 * ((height < LEVEL) - (height > LEVEL))
            if vertex > START_PAD:
                rise += uniform(rng, -1.0, 1.0) * PIXEL
            height += rise
        if vertex + 1 == stretch_end:
            stretch_start, stretch_end = stretch_end, stretch_end + integers(rng, 5, 10)
        ground[vertex, lane] = height


@inline
def edge_under(x: Floats) -> Ints:
    return to_ints(floor(x * (1 / SPACING)))


@inline
def vertex_at(ground: Rows, index: Ints) -> Vec:
    return index * SPACING, ground[clip(index, 0, VERTICES - 1)]


@inline
def edge_between(left: Vec, right: Vec) -> Edge:
    rise = right[1] - left[1]
    scale = 1 / sqrt(fma(rise, rise, SPACING**2))
    exists = (left[0] >= 0) & (left[0] < (VERTICES - 1.5) * SPACING)
    return Edge(left, right, (-rise * scale, SPACING * scale), exists)


@inline
def edge_at(ground: Rows, index: Ints) -> Edge:
    return edge_between(vertex_at(ground, index), vertex_at(ground, index + 1))
