"""Finds where shapes may touch a plane, and where the capsules of a model touch one another.

There may be hundreds of pairs of capsules, of which few touch. So they have a loop over a table of
the pairs, where the rest of the simulator is unrolled.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from esgrad.sims.mujoco.kinematics import Pose
from esgrad.sims.mujoco.model import Geom, Model, Softness, Surface
from esgrad.sims.mujoco.spatial import TINY, cross, length, vector
from esgrad.sims.tracing import (
    Floats,
    Index,
    LookupTable,
    Mask,
    Memory,
    Number,
    clip,
    maximum,
    repeat,
    when_any,
    where,
)

PARALLEL = 1e-4
"""The angle below which MuJoCo takes two capsules to be parallel."""


class CapsuleContact(NamedTuple):
    """A contact between two capsules, in the `lanes` that have it."""

    lanes: Mask
    pair: Number
    """Its place in `body_pairs`."""
    bodies: tuple[Number, Number]
    point: np.ndarray
    normal: np.ndarray
    """From the first body to the second."""
    gap: Number
    surface: Surface


class _Segment(NamedTuple):
    centre: np.ndarray
    axis: np.ndarray
    half_length: Number


def contact_spheres(geom: Geom, pose: Pose, normal: np.ndarray) -> tuple[list[np.ndarray], float]:
    """The centres and the radius of the spheres with which a shape meets a plane, as in MuJoCo."""
    centre, axis = pose.place(geom)
    if geom.kind == "sphere":
        return [centre], geom.radius
    if geom.kind == "capsule":
        return [centre + axis * geom.half_length, centre - axis * geom.half_length], geom.radius
    axes = pose.frames[geom.body].rotation @ geom.rotation
    if geom.kind == "box":
        # The lower end of each of its four diagonals.
        diagonals = [axes @ (geom.size * (x, y, 1)) for x in (-1, 1) for y in (-1, 1)]
        return [centre + _downwards(each, normal) for each in diagonals], 0.0
    # The lowest point of each rim, and two more that make an equilateral triangle on the lower cap.
    tilt = -normal @ axes[:, :2]
    x, y = where(tilt @ tilt > TINY, tilt / length(tilt), vector(1, 0)) * geom.radius
    down, aside = axes[:, :2] @ vector(x, y), axes[:, :2] @ vector(-y, x) * math.sqrt(0.75)
    cap = _downwards(axis * geom.half_length, normal)
    offsets = cap + down, down - cap, cap - down / 2 + aside, cap - down / 2 - aside
    return [centre + offset for offset in offsets], 0.0


def _downwards(offset: np.ndarray, normal: np.ndarray) -> np.ndarray:
    return offset * where(normal @ offset > 0, -1.0, 1.0)


def for_each_contact(
    model: Model, pose: Pose, live: Mask, scratch: Memory, handle: Callable[[CapsuleContact], None]
) -> None:
    """Has `handle` run for each contact that some lane has, in the order of the pairs."""
    pairs = model.body_pairs
    shapes = [pair.first for pair in pairs], [pair.second for pair in pairs]
    sides = [[shape.number for shape in side] for side in shapes]
    capsules = {shape.number: shape for side in shapes for shape in side}
    used = sorted(capsules)
    placed = np.array([pose.place(capsules[number]) for number in used], object)
    centres, axes = LookupTable(scratch, placed[:, 0]), LookupTable(scratch, placed[:, 1])
    surface_of = _surface_table([pair.surface for pair in pairs], scratch)
    radii = np.array([[shape.radius for shape in side] for side in shapes])
    half_lengths = np.array([[shape.half_length for shape in side] for side in shapes])
    reach = radii.sum(axis=0) + [pair.surface.margin for pair in pairs]
    bounding_reach = reach + half_lengths.sum(axis=0)

    with repeat(live.program, len(pairs)) as loop:
        pick = loop.index.pick
        places = [loop.index.pick_index([used.index(each) for each in side]) for side in sides]
        first, second = (centres[place] for place in places)
        near = live & ((second - first) @ (second - first) < pick(bounding_reach**2))
        with when_any(near):
            a = _Segment(first, axes[places[0]], pick(half_lengths[0]))
            b = _Segment(second, axes[places[1]], pick(half_lengths[1]))
            with _each_shortest_line(a, b, near) as (lanes, start, between):
                touching = lanes & (between @ between < pick(reach**2))
                with when_any(touching):
                    distance = length(between)
                    normal = where(distance > 1e-6, between / distance, _across(a, b))
                    gap = distance - pick(radii.sum(axis=0))
                    point = start + normal * (pick(radii[0]) + gap / 2)
                    one, other = (pick([shape.body for shape in side]) for side in shapes)
                    pair, surface = loop.index.number(), surface_of(loop.index)
                    handle(
                        CapsuleContact(touching, pair, (one, other), point, normal, gap, surface)
                    )


@contextmanager
def _each_shortest_line(
    a: _Segment, b: _Segment, lanes: Mask
) -> Iterator[tuple[Mask, np.ndarray, np.ndarray]]:
    """A loop over the lanes that have such a line, its start on `a`, and its vector to `b`.

    There is one, except that parallel capsules have one at each end of their overlap.
    """
    offset, cosine = b.centre - a.centre, a.axis @ b.axis
    along_a, along_b = offset @ a.axis, offset @ b.axis
    # Cross products, since 1 − cosine² loses all its digits as the axes become parallel.
    across = cross(a.axis, b.axis)
    nearest = cross(offset, b.axis) @ across / maximum(across @ across, TINY)
    parallel = lanes & (across @ across < PARALLEL**2 * abs(cosine))  # A sphere's axis is zero.
    with repeat(lanes.program, 2) as loop:
        end = along_a + b.half_length * loop.index.pick([-1, 1])
        on_a = clip(where(parallel, end, nearest), -a.half_length, a.half_length)
        on_b = clip(on_a * cosine - along_b, -b.half_length, b.half_length)
        on_a = clip(on_b * cosine + along_a, -a.half_length, a.half_length)
        present = parallel | (lanes & (loop.index.number() < 1))
        yield present, a.centre + a.axis * on_a, offset + b.axis * on_b - a.axis * on_a
        loop.leave_unless_any(parallel)


def _across(a: _Segment, b: _Segment) -> np.ndarray:
    """The normal of two capsules whose axes cross."""
    across = cross(a.axis, b.axis)
    return where(across @ across > TINY, across / length(across), vector(1, 0, 0))


def _surface_table(surfaces: list[Surface], scratch: Memory) -> Callable[[Index], Surface]:
    """A column that differs between lanes is put in memory. The others are constants."""
    table = np.array([[each.margin, *each.friction, *each.softness] for each in surfaces], object)
    lookups = {
        number: LookupTable(scratch, column[:, None])
        for number, column in enumerate(table.T)
        if any(isinstance(x, Floats) for x in column)
    }

    def surface(index: Index) -> Surface:
        margin, along, across, *softness = (
            lookups[number][index][0] if number in lookups else index.pick(column.tolist())
            for number, column in enumerate(table.T)
        )
        return Surface(margin, (along, across), Softness(*softness))

    return surface
