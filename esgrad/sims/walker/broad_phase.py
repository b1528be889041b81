"""Which fixtures are near each body, and in what order they came near.

A body has a fattened bounding box, which is made afresh whenever the body's sweep leaves it. Each
fixture that overlaps that box has a pair, in a slot of the body's. This does more than save work:
Box2D solves a body's contacts from the newest pair to the oldest, and reports their changes in that
order, so the margins here are part of the physics.

A set of pairs is an integer with a bit for each slot.
"""

from esgrad.sims.lanes import (
    Floats,
    Ints,
    Mask,
    Rows,
    any_of,
    full,
    inline,
    lowest_bit,
    maximum,
    minimum,
    routine,
    union,
    where,
)
from esgrad.sims.walker import fixtures
from esgrad.sims.walker import layout as at
from esgrad.sims.walker.collision import SKIN
from esgrad.sims.walker.fixtures import Fixture
from esgrad.sims.walker.plane import Vec, choose, extents, load, store

MARGIN = 0.1
LOOK_AHEAD = 2.0
"""A new bounding box also has room for this many more sweeps like the last."""
_FIXTURE_MARGIN = MARGIN + SKIN / 2
_ALL_SLOTS = 2**at.MAX_PAIRS - 1

_BOX_NAMES = 256
"""An edge's name is its number. A box's is this much more than its number."""
_NEAR_BOXES, _NEAR_EDGES = 4, 12
"""The most that one bounding box can overlap, at speeds below 35 m/s."""


@inline
def pair_of(body: Rows, slot: int) -> Rows:
    return body + (at.PAIRS + slot * at.PAIR_ROWS)


@inline
def pairs_in(body: Rows, lanes: Mask) -> Ints:
    return where(lanes, body.ints[at.PAIRED], 0)


@inline
def fixture_of(pair: Rows, hardcore: bool) -> Fixture:
    rows, is_box = pair + at.FIXTURE, (pair.ints[at.NAME] >= _BOX_NAMES) & hardcore
    return Fixture(load(rows), load(rows + 2), load(rows + 4), is_box)


@inline
def select(body: Rows, chosen: Ints, hardcore: bool) -> tuple[Fixture, Ints]:
    """The fixture and name of each lane's one chosen pair. Zeros where there is none."""
    centre = rotation = half_size = full(body, 0.0), full(body, 0.0)
    name, slots = full(body, 0), union(chosen)
    while slots:
        slot = lowest_bit(slots)
        pair, lanes = pair_of(body, slot), chosen == 1 << slot
        centre = choose(lanes, load(pair + at.FIXTURE), centre)
        rotation = choose(lanes, load(pair + at.FIXTURE + 2), rotation)
        half_size = choose(lanes, load(pair + at.FIXTURE + 4), half_size)
        name = where(lanes, pair.ints[at.NAME], name)
        slots &= slots - 1
    return Fixture(centre, rotation, half_size, (name >= _BOX_NAMES) & hardcore), name


@inline
def newest(body: Rows, pairs: Ints) -> Ints:
    """The set of just the newest of `pairs`, or the empty set."""
    return _highest(body, pairs, 0)


@inline
def oldest(body: Rows, pairs: Ints) -> Ints:
    return _highest(body, pairs, ~15)


@inline
def _highest(body: Rows, pairs: Ints, flipped_bits: int) -> Ints:
    if not any_of((pairs & (pairs - 1)) != 0):
        return pairs
    best, slots = full(body, -(2**31)), union(pairs)
    while slots:
        slot = lowest_bit(slots)
        rank = pair_of(body, slot).ints[at.RANK] ^ flipped_bits
        best = where((pairs & 1 << slot) != 0, maximum(best, rank), best)
        slots &= slots - 1
    return pairs & 1 << (best & 15)


@routine
def update(ground: Rows, body: Rows, live: Mask, hardcore: bool) -> None:
    """Makes the body's pairs cover its sweep."""
    moved = _follow(body, live)
    if not any_of(moved):
        return
    low = body[at.BOUNDS] - _FIXTURE_MARGIN, body[at.BOUNDS + 1] - _FIXTURE_MARGIN
    high = body[at.BOUNDS + 2] + _FIXTURE_MARGIN, body[at.BOUNDS + 3] + _FIXTURE_MARGIN
    edge = fixtures.column_of(low[0])
    box, near = full(body, 0), _near_edges(ground, edge, low, high, moved) << _NEAR_BOXES
    if hardcore:
        box = fixtures.first_box(ground, edge)
        near |= _near_boxes(ground, box, low, high, moved)
    new = near & ~_keep(body, near, edge, box, moved)
    # Pairs that are made together are made in Gymnasium's order: boxes, then edges, from the back.
    while any_of(new != 0):
        offset = lowest_bit(new)
        name = edge + (offset - _NEAR_BOXES)
        fixture = fixtures.edge_at(ground, name)
        if hardcore and any_of(offset < _NEAR_BOXES):
            fixture = _either(offset < _NEAR_BOXES, fixtures.box_at(ground, box + offset), fixture)
            name = where(offset < _NEAR_BOXES, _BOX_NAMES + box + offset, name)
        _add(body, fixture, name, new != 0)
        new &= new - 1


@inline
def _follow(body: Rows, live: Mask) -> Mask:
    """Renews the bounding box in the lanes where the sweep has left it, and tells which."""
    start, end = load(body + at.START_POSITION), load(body + at.POSITION)
    start_reach = extents(load(body + at.HALF_SIZE), load(body + at.START_ROTATION))
    end_reach = extents(load(body + at.HALF_SIZE), load(body + at.ROTATION))
    x = _interval(start[0], start_reach[0], end[0], end_reach[0])
    y = _interval(start[1], start_reach[1], end[1], end_reach[1])
    low, high = load(body + at.BOUNDS), load(body + at.BOUNDS + 2)
    moved = live & ((x[0] < low[0]) | (x[1] > high[0]) | (y[0] < low[1]) | (y[1] > high[1]))
    x, y = _fattened(x, end[0] - start[0]), _fattened(y, end[1] - start[1])
    store(body + at.BOUNDS, choose(moved, (x[0], y[0]), low))
    store(body + at.BOUNDS + 2, choose(moved, (x[1], y[1]), high))
    return moved


@inline
def _interval(start: Floats, start_reach: Floats, end: Floats, end_reach: Floats) -> Vec:
    return (
        minimum(start - start_reach, end - end_reach) - SKIN / 2,
        maximum(start + start_reach, end + end_reach) + SKIN / 2,
    )


@inline
def _fattened(interval: Vec, travel: Floats) -> Vec:
    ahead = LOOK_AHEAD * travel
    return interval[0] - MARGIN + minimum(ahead, 0.0), interval[1] + MARGIN + maximum(ahead, 0.0)


@inline
def _near_edges(ground: Rows, first: Ints, low: Vec, high: Vec, lanes: Mask) -> Ints:
    """Bit i tells whether edge `first` + i overlaps the bounds."""
    near, left = full(ground, 0), fixtures.vertex_at(ground, first)
    for offset in range(_NEAR_EDGES):
        lanes &= left[0] <= high[0]
        if not any_of(lanes):
            break
        right = fixtures.vertex_at(ground, first + (offset + 1))
        level = (maximum(left[1], right[1]) >= low[1]) & (minimum(left[1], right[1]) <= high[1])
        near |= where(lanes & level & fixtures.edge_exists(first + offset), 1 << offset, 0)
        left = right
    return near


@inline
def _near_boxes(ground: Rows, first: Ints, low: Vec, high: Vec, lanes: Mask) -> Ints:
    near = full(ground, 0)
    for offset in range(_NEAR_BOXES):
        box = first + offset
        lanes &= fixtures.box_side(ground, box, at.LEFT) <= high[0]
        if not any_of(lanes):
            break
        overlaps = lanes & (fixtures.box_side(ground, box, at.TOP) >= low[1])
        if any_of(overlaps):
            overlaps &= fixtures.box_side(ground, box, at.BOTTOM) <= high[1]
            overlaps &= fixtures.box_side(ground, box, at.RIGHT) >= low[0]
            near |= where(overlaps, 1 << offset, 0)
    return near


@inline
def _keep(body: Rows, near: Ints, edge: Ints, box: Ints, lanes: Mask) -> Ints:
    """Frees the pairs whose fixtures are not in `near`. Returns the bits of it that have a pair."""
    pairs = pairs_in(body, lanes)
    kept, freed, slots = full(body, 0), full(body, 0), union(pairs)
    while slots:
        slot = lowest_bit(slots)
        name, own = pair_of(body, slot).ints[at.NAME], pairs & 1 << slot
        is_box = name >= _BOX_NAMES
        offset = name - where(is_box, _BOX_NAMES + box, edge)
        in_range = (own != 0) & (offset >= 0) & (offset < where(is_box, _NEAR_BOXES, _NEAR_EDGES))
        bit = where(in_range, near & where(is_box, 1, 1 << _NEAR_BOXES) << (offset & 15), 0)
        kept, freed = kept | bit, freed | where(bit == 0, own, 0)
        slots &= slots - 1
    body.ints[at.PAIRED] &= ~freed
    body.masks[at.GROUNDED] &= (body.ints[at.TOUCHING] & freed) == 0
    body.ints[at.TOUCHING] &= ~freed
    body.ints[at.GRAZED] &= ~freed
    return kept


@inline
def _either(mask: Mask, a: Fixture, b: Fixture) -> Fixture:
    return Fixture(
        choose(mask, a.centre, b.centre),
        choose(mask, a.rotation, b.rotation),
        choose(mask, a.half_size, b.half_size),
        where(mask, a.is_box, b.is_box),
    )


@inline
def _add(body: Rows, fixture: Fixture, name: Ints, lanes: Mask) -> None:
    """Gives the fixture each lane's first free slot."""
    paired = body.ints[at.PAIRED]
    free = where(lanes, ~paired & (paired + 1) & _ALL_SLOTS, 0)
    body.ints[at.PAIRED] = paired | free
    body.ints[at.PAIRS_MADE] += where(lanes, 1, 0)
    slots = union(free)
    while slots:
        slot = lowest_bit(slots)
        pair, here = pair_of(body, slot), free == 1 << slot
        for part, value in enumerate((fixture.centre, fixture.rotation, fixture.half_size)):
            rows = pair + (at.FIXTURE + 2 * part)
            store(rows, choose(here, value, load(rows)))
        pair.ints[at.NAME] = where(here, name, pair.ints[at.NAME])
        pair.ints[at.RANK] = where(here, body.ints[at.PAIRS_MADE] << 4 | slot, pair.ints[at.RANK])
        slots &= slots - 1
