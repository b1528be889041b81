"""Which fixtures each body touches, from one step to the next, and what a foot reports of it."""

from esgrad.sims.lanes import (
    Floats,
    Ints,
    Mask,
    Rows,
    any_of,
    full,
    inline,
    lowest_bit,
    minimum,
    routine,
    union,
    where,
)
from esgrad.sims.walker import broad_phase, collision
from esgrad.sims.walker import layout as at
from esgrad.sims.walker.fixtures import Fixture, seen_from
from esgrad.sims.walker.plane import load


@inline
def contact_of(limb: Rows, index: int) -> Rows:
    """The contact that holds the point of bit `index` in `POINTS`."""
    return limb + (at.CONTACTS + (index >> 1) * at.CONTACT_ROWS)


@inline
def point_of(limb: Rows, index: int) -> Rows:
    return contact_of(limb, index) + (index & 1) * at.POINT_ROWS


@inline
def has_point(limb: Rows, index: int) -> Mask:
    return (limb.ints[at.POINTS] & 1 << index) != 0


@inline
def points_in(limb: Rows, lanes: Mask) -> int:
    """A bit for each point that any of these lanes has. Only those are worked on."""
    return union(where(lanes, limb.ints[at.POINTS], 0))


@routine
def detect(limb: Rows, lead: Ints, live: Mask, hardcore: bool) -> None:
    """Lists the limb's contacts: that of the pair `lead` if it touches, then from new to old."""
    waiting, points, touching = _within_skins(limb, live, hardcore), full(limb, 0), full(limb, 0)
    for index in range(0, 2 * at.MAX_CONTACTS, 2):
        if not any_of(waiting != 0):
            break
        pair = where((waiting & lead) != 0, lead, broad_phase.newest(limb, waiting))
        fixture, name = broad_phase.select(limb, pair, hardcore)
        found = collision.find_points(contact_of(limb, index), limb, fixture, name, pair != 0)
        points |= found << index
        touching |= where(found != 0, pair, 0)
        waiting &= ~pair
    limb.ints[at.POINTS] = points
    _report(limb, touching, lead, live)


@inline
def _seen(body: Rows, slot: int, hardcore: bool) -> Fixture:
    fixture = broad_phase.fixture_of(broad_phase.pair_of(body, slot), hardcore)
    return seen_from(load(body + at.POSITION), load(body + at.ROTATION), fixture)


@inline
def _within_skins(limb: Rows, live: Mask, hardcore: bool) -> Ints:
    pairs = broad_phase.pairs_in(limb, live)
    near, slots = full(limb, 0), union(pairs)
    while slots:
        slot = lowest_bit(slots)
        gap = collision.limb_gap(load(limb + at.HALF_SIZE), _seen(limb, slot, hardcore))
        near |= where(gap <= collision.SKIN, 1 << slot, 0)
        slots &= slots - 1
    return near & pairs


@inline
def _report(limb: Rows, touching: Ints, lead: Ints, live: Mask) -> None:
    """Sets GROUNDED when the limb meets a fixture, and clears it when it leaves one.

    So a foot that slides off one edge reports no ground though it stands on the next, as in
    Gymnasium. Of several changes at once, the last in the order of the contacts stands.
    """
    changed = where(live, limb.ints[at.TOUCHING] ^ touching, 0)
    last = broad_phase.oldest(limb, where(changed == lead, changed, changed & ~lead))
    limb.masks[at.GROUNDED] = where(last != 0, (last & touching) != 0, limb.masks[at.GROUNDED])
    limb.ints[at.TOUCHING] = touching


@inline
def leave(limb: Rows, pair: Ints) -> None:
    """Notes that the limb does not touch one fixture, and leaves the others as they were."""
    _report(limb, limb.ints[at.TOUCHING] & ~pair, pair, pair != 0)


@routine
def hull_gap(hull: Rows, live: Mask, hardcore: bool) -> Floats:
    """The hull's gap to the ground, where that is small. Elsewhere, some number above the skins."""
    pairs = broad_phase.pairs_in(hull, live)
    smallest, slots = full(hull, 1.0), union(pairs)
    while slots:
        slot = lowest_bit(slots)
        gap = collision.hull_gap(_seen(hull, slot, hardcore))
        smallest = where((pairs & 1 << slot) != 0, minimum(smallest, gap), smallest)
        slots &= slots - 1
    return smallest


@inline
def save_impulses(limb: Rows, warm_start: Rows, live: Mask) -> int:
    """Copies the features and impulses of the limb's points, and returns how many there are."""
    saved, points = 0, points_in(limb, live)
    while points:
        index = lowest_bit(points)
        point, entry = point_of(limb, index), warm_start + 3 * saved
        entry.ints[0] = where(has_point(limb, index), point.ints[at.FEATURE], -1)
        entry[1], entry[2] = point[at.NORMAL_IMPULSE], point[at.TANGENT_IMPULSE]
        saved += 1
        points &= points - 1
    return saved
