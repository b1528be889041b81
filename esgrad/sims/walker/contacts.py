"""Where a limb touches the ground: support that only pushes, and Coulomb friction."""

import math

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
    routine,
    where,
)
from esgrad.sims.walker import layout as at
from esgrad.sims.walker.bodies import kick, nudge
from esgrad.sims.walker.collision import SKIN, SLOP, edges_in_reach, find_points
from esgrad.sims.walker.plane import (
    Vec,
    along,
    choose,
    clockwise,
    cross,
    dot,
    load,
    minus,
    rotate,
    store,
)
from esgrad.sims.walker.terrain import edge_at

FRICTION = math.sqrt(2.5 * 0.2)
"""The geometric mean of the ground's coefficient and a limb's."""
MAX_CORRECTION = 0.2
MAX_CONDITION = 1000.0
"""Two points whose matrix is worse conditioned than this act as one."""


@inline
def _contact(limb: Rows, slot: int) -> Rows:
    return limb + (at.CONTACTS + slot * at.CONTACT_ROWS)


@routine
def detect(ground: Rows, limb: Rows, lead: Ints, live: Mask) -> None:
    """Lists the limb's contacts: with the edge `lead` if it touches, then from front to back."""
    first, waiting = edges_in_reach(ground, limb, live)
    lead = where((lead >= first) & (lead < first + at.MAX_CONTACTS), 1 << ((lead - first) & 3), 0)
    touching, slots = full(first, 0), 0
    while any_of(waiting != 0):
        choice = where((waiting & lead) != 0, lead, waiting)
        offset = where(choice >= 4, where(choice >= 8, 3, 2), where(choice >= 2, 1, 0))
        contact = _contact(limb, slots)
        find_points(contact, limb, edge_at(ground, first + offset), first + offset, waiting != 0)
        contact.ints[at.MOST_POINTS, 0] = 1 + any_of(contact.masks[at.SECOND + at.PRESENT])
        touching |= where(contact.masks[at.FIRST + at.PRESENT], 1 << offset, 0)
        waiting &= ~(1 << offset)
        slots += 1
    limb.ints[at.MOST_CONTACTS, 0] = slots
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


@inline
def forget(limb: Rows, lane: int) -> None:
    for slot in range(at.MAX_CONTACTS):
        contact = _contact(limb, slot)
        contact.ints[at.FIRST + at.FEATURE, lane] = contact.ints[at.SECOND + at.FEATURE, lane] = -1


@inline
def remember(limb: Rows, memory: Rows) -> int:
    """Notes the features and impulses of the limb's points, and returns how many there are."""
    points = 0
    # The state may be new, and its counts anything.
    for slot in range(min(limb.ints[at.MOST_CONTACTS, 0], at.MAX_CONTACTS)):
        contact = _contact(limb, slot)
        for number in range(min(contact.ints[at.MOST_POINTS, 0], 2)):
            point, note = contact + number * at.POINT_ROWS, memory + 3 * points
            note.ints[0], note[1], note[2] = (
                point.ints[at.FEATURE],
                point[at.SUPPORT],
                point[at.GRIP],
            )
            points += 1
    return points


@inline
def _locate(limb: Rows, contact: Rows, point: Rows) -> tuple[Vec, Vec, Floats]:
    """The normal, the arm to the point on the incident face, and the gap, as the limb lies now."""
    turn, axis, edge_leads = (
        load(limb + at.TURN),
        load(contact + at.AXIS),
        contact.masks[at.EDGE_LEADS],
    )
    normal = choose(edge_leads, axis, rotate(turn, axis))
    on_limb = rotate(turn, load(point + at.ON_LIMB))
    on_ground = minus(load(point + at.ON_GROUND), load(limb + at.POSITION))
    return normal, choose(edge_leads, on_limb, on_ground), dot(normal, minus(on_limb, on_ground))


@inline
def _response(limb: Rows, lever: Floats, other_lever: Floats) -> Floats:
    """The speed that a unit impulse with one lever gives, along itself, to a point with another."""
    return fma(limb[at.INVERSE_INERTIA] * lever, other_lever, limb[at.INVERSE_MASS])


@inline
def _push(limb: Rows, direction: Vec, impulse: Floats, moment: Floats) -> None:
    kick(limb, (impulse * direction[0], impulse * direction[1]), moment)


@routine
def prepare(limb: Rows, memory: Rows, remembered: int) -> None:
    """Works out levers and masses, and starts each point from its impulses in `memory`.

    A point that a lane lacks gets no mass and no impulse, so that solving it changes nothing.
    """
    for slot in range(limb.ints[at.MOST_CONTACTS, 0]):
        contact = _contact(limb, slot)
        for number in range(contact.ints[at.MOST_POINTS, 0]):
            point = contact + number * at.POINT_ROWS
            normal, arm, gap = _locate(limb, contact, point)
            # Impulses act midway between the two surfaces.
            arm = along(arm, where(contact.masks[at.EDGE_LEADS], -0.5, 0.5) * gap, normal)
            support_lever, grip_lever = cross(arm, normal), cross(arm, clockwise(normal))
            present = point.masks[at.PRESENT]
            if number:
                present &= _couple(limb, contact, support_lever)
            store(contact + at.NORMAL, normal)
            point[at.SUPPORT_LEVER], point[at.GRIP_LEVER] = support_lever, grip_lever
            point[at.SUPPORT_MASS] = where(
                present, 1 / _response(limb, support_lever, support_lever), 0.0
            )
            point[at.GRIP_MASS] = where(present, 1 / _response(limb, grip_lever, grip_lever), 0.0)

            support = grip = full(gap, 0.0)
            for index in range(remembered):
                note = memory + 3 * index
                same = present & (note.ints[0] == point.ints[at.FEATURE])
                support, grip = where(same, note[1], support), where(same, note[2], grip)
            point[at.SUPPORT], point[at.GRIP] = support, grip
            _push(limb, normal, support, support * support_lever)
            _push(limb, clockwise(normal), grip, grip * grip_lever)


@inline
def _couple(limb: Rows, contact: Rows, second_lever: Floats) -> Mask:
    """Stores how the two points act on each other. Tells where they are distinct enough to."""
    first_lever = contact[at.FIRST + at.SUPPORT_LEVER]
    k11, k12 = _response(limb, first_lever, first_lever), _response(limb, first_lever, second_lever)
    determinant = k11 * _response(limb, second_lever, second_lever) - k12 * k12
    pair = contact.masks[at.SECOND + at.PRESENT] & (k11 * k11 < MAX_CONDITION * determinant)
    contact[at.COUPLING] = where(pair, k12, 0.0)
    scale = where(pair, 1 / determinant, 0.0)
    store(contact + at.JOINT_SUPPORT, (-k12 * scale, k11 * scale))
    return pair


@inline
def _rub(limb: Rows, point: Rows, tangent: Vec) -> None:
    lever, grip, most = point[at.GRIP_LEVER], point[at.GRIP], FRICTION * point[at.SUPPORT]
    slide = fma(limb[at.SPIN], lever, dot(load(limb + at.VELOCITY), tangent))
    impulse = clip(-point[at.GRIP_MASS] * slide, -most - grip, most - grip)
    point[at.GRIP] = grip + impulse
    _push(limb, tangent, impulse, impulse * lever)


@inline
def solve_velocity(limb: Rows) -> None:
    """One sweep over the limb's contacts: friction, then support."""
    for slot in range(limb.ints[at.MOST_CONTACTS, 0]):
        contact = _contact(limb, slot)
        first, second, normal = contact + at.FIRST, contact + at.SECOND, load(contact + at.NORMAL)
        pairs = contact.ints[at.MOST_POINTS, 0] == 2
        _rub(limb, first, clockwise(normal))
        if pairs:
            _rub(limb, second, clockwise(normal))

        sinking = -dot(load(limb + at.VELOCITY), normal)
        sink1 = fma(-limb[at.SPIN], first[at.SUPPORT_LEVER], sinking)
        if pairs:
            # The 2 × 2 complementarity problem needs no cases: clamp the second impulse of the
            # unconstrained answer, and one Gauss-Seidel sweep from there is exact.
            sink2 = fma(-limb[at.SPIN], second[at.SUPPORT_LEVER], sinking)
            coupling = contact[at.COUPLING]
            push2 = maximum(
                dot(load(contact + at.JOINT_SUPPORT), (sink1, sink2)), -second[at.SUPPORT]
            )
            push1 = maximum(
                first[at.SUPPORT_MASS] * fma(-coupling, push2, sink1), -first[at.SUPPORT]
            )
            push2 = maximum(
                second[at.SUPPORT_MASS] * fma(-coupling, push1, sink2), -second[at.SUPPORT]
            )
            first[at.SUPPORT] += push1
            second[at.SUPPORT] += push2
            moment = fma(push2, second[at.SUPPORT_LEVER], push1 * first[at.SUPPORT_LEVER])
            _push(limb, normal, push1 + push2, moment)
        else:
            push1 = maximum(first[at.SUPPORT_MASS] * sink1, -first[at.SUPPORT])
            first[at.SUPPORT] += push1
            _push(limb, normal, push1, push1 * first[at.SUPPORT_LEVER])


@inline
def solve_position(limb: Rows, rate: float, active: Mask) -> Floats:
    """Removes the share `rate` of each overlap beyond the slop. Returns the deepest that it met."""
    deepest = full(limb, 0.0)
    for slot in range(limb.ints[at.MOST_CONTACTS, 0]):
        contact = _contact(limb, slot)
        for number in range(contact.ints[at.MOST_POINTS, 0]):
            point = contact + number * at.POINT_ROWS
            present = active & point.masks[at.PRESENT]
            if any_of(present):
                normal, arm, gap = _locate(limb, contact, point)
                overlap, lever = where(present, SKIN - gap, 0.0), cross(arm, normal)
                deepest = maximum(deepest, overlap)
                lift = clip(rate * (overlap - SLOP), 0.0, MAX_CORRECTION)
                impulse = lift / _response(limb, lever, lever)
                nudge(limb, (impulse * normal[0], impulse * normal[1]), impulse * lever)
    return deepest
