"""Which edges each limb touches, from one step to the next, and what a foot reports of it."""

from esgrad.sims.lanes import (
    Ints,
    Mask,
    Rows,
    any_of,
    clip,
    full,
    inline,
    routine,
    where,
)
from esgrad.sims.walker import layout as at
from esgrad.sims.walker.collision import edges_in_reach, find_points
from esgrad.sims.walker.terrain import edge_at


@inline
def contact_of(limb: Rows, slot: int) -> Rows:
    return limb + (at.CONTACTS + slot * at.CONTACT_ROWS)


@routine
def detect(ground: Rows, limb: Rows, lead: Ints, live: Mask) -> None:
    """Lists the limb's contacts: with the edge `lead` if it touches, then from front to back."""
    first, waiting = edges_in_reach(ground, limb, live)
    lead = where((lead >= first) & (lead < first + at.MAX_CONTACTS), 1 << ((lead - first) & 3), 0)
    touching = full(first, 0)
    for slot in range(at.MAX_CONTACTS):
        contact = contact_of(limb, slot)
        if not any_of(waiting != 0):
            contact.masks[at.FIRST + at.PRESENT] = contact.masks[at.SECOND + at.PRESENT] = False
            continue
        choice = where((waiting & lead) != 0, lead, waiting)
        offset = where(choice >= 4, where(choice >= 8, 3, 2), where(choice >= 2, 1, 0))
        find_points(contact, limb, edge_at(ground, first + offset), first + offset, waiting != 0)
        touching |= where(contact.masks[at.FIRST + at.PRESENT], 1 << offset, 0)
        waiting &= ~(1 << offset)
    _report(limb, first, touching, lead)


@inline
def _report(limb: Rows, first: Ints, touching: Ints, lead: Ints) -> None:
    """Sets GROUNDED when the limb meets an edge, and clears it when it leaves one.

    So a foot that slides off one edge reports no ground though it stands on the next, as in
    Gymnasium. Of several changes at once, the last in the order of the contacts stands.
    """
    margin = 8
    before = limb.ints[at.TOUCHING] << clip(limb.ints[at.TOUCHING_FROM] - first + margin, 0, 24)
    changed = before ^ (touching << margin)
    others = changed & ~(lead << margin)
    last = where(others != 0, others & -others, changed)
    limb.masks[at.GROUNDED] = where(changed != 0, (last & before) == 0, limb.masks[at.GROUNDED])
    limb.ints[at.TOUCHING], limb.ints[at.TOUCHING_FROM] = touching, first


@routine
def count_points(limb: Rows, lanes: Mask) -> None:
    """From now on, only the points that these lanes have are worked on."""
    limb.ints[at.CONTACT_COUNT, 0] = 0
    for slot in range(at.MAX_CONTACTS):
        contact = contact_of(limb, slot)
        first = any_of(lanes & contact.masks[at.FIRST + at.PRESENT])
        second = any_of(lanes & contact.masks[at.SECOND + at.PRESENT])
        contact.ints[at.POINT_COUNT, 0] = first + second
        if first:
            limb.ints[at.CONTACT_COUNT, 0] = slot + 1


@inline
def clear_contacts(limb: Rows, lane: int) -> None:
    for slot in range(at.MAX_CONTACTS):
        present = (contact_of(limb, slot) + at.PRESENT).masks
        present[at.FIRST, lane] = present[at.SECOND, lane] = False


@inline
def save_impulses(limb: Rows, warm_start: Rows) -> int:
    """Notes the features and impulses of the limb's points, and returns how many there are."""
    entries = 0
    for slot in range(at.MAX_CONTACTS):
        for number in range(2):
            point, entry = contact_of(limb, slot) + number * at.POINT_ROWS, warm_start + 3 * entries
            if any_of(point.masks[at.PRESENT]):
                entry.ints[0] = where(point.masks[at.PRESENT], point.ints[at.FEATURE], -1)
                entry[1], entry[2] = point[at.NORMAL_IMPULSE], point[at.TANGENT_IMPULSE]
                entries += 1
    return entries
