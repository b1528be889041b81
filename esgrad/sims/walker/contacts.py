"""Where a limb touches the ground: support that only pushes, and Coulomb friction."""

import math

from esgrad.sims.lanes import (
    Floats,
    Mask,
    Rows,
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
from esgrad.sims.walker.collision import SKIN, SLOP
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
from esgrad.sims.walker.touch import contact_of

FRICTION = math.sqrt(2.5 * 0.2)
"""The geometric mean of the ground's coefficient and a limb's."""
MAX_CORRECTION = 0.2
MAX_CONDITION = 1000.0
"""Two points whose matrix is worse conditioned than this act as one."""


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
    for slot in range(at.MAX_CONTACTS):
        contact = contact_of(limb, slot)
        for number in range(contact.ints[at.POINTS_DUE, 0]):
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
    store(contact + at.PAIR_MASS, (-k12 * scale, k11 * scale))
    return pair


@inline
def _rub(
    limb: Rows, point: Rows, slide: Floats, spin: Floats, active: Mask
) -> tuple[Floats, Floats]:
    """The impulse that friction adds at a point, and the limb's spin after it."""
    mass, lever, grip = point[at.GRIP_MASS], point[at.GRIP_LEVER], point[at.GRIP]
    most = FRICTION * point[at.SUPPORT]
    # Here and below the masses are multiplied in first, so that little has to wait for the spin.
    wanted = fma(-mass * lever, spin, -mass * slide)
    impulse = where(active, clip(wanted, -most - grip, most - grip), 0.0)
    point[at.GRIP] = grip + impulse
    return impulse, fma(limb[at.INVERSE_INERTIA] * lever, impulse, spin)


@inline
def _to_halt(point: Rows, sinking: Floats, spin: Floats) -> Floats:
    """The impulse that would stop a point sinking, given how fast the limb's centre sinks."""
    mass = point[at.SUPPORT_MASS]
    return fma(-mass * point[at.SUPPORT_LEVER], spin, mass * sinking)


@inline
def _bear(point: Rows, wanted: Floats, active: Mask) -> Floats:
    """Adds to the point's support as much of an impulse as it can without pulling."""
    impulse = where(active, maximum(wanted, -point[at.SUPPORT]), 0.0)
    point[at.SUPPORT] += impulse
    return impulse


@inline
def _bear_pair(contact: Rows, sinking: Floats, spin: Floats, active: Mask) -> tuple[Floats, Floats]:
    """The support to add at both points, found together.

    This 2 × 2 complementarity problem needs no cases. Clamp the second impulse of the unconstrained
    answer, and one Gauss-Seidel sweep from there is exact.
    """
    first, second, row = contact + at.FIRST, contact + at.SECOND, load(contact + at.PAIR_MASS)
    levers, coupling = (first[at.SUPPORT_LEVER], second[at.SUPPORT_LEVER]), contact[at.COUPLING]
    guess = maximum(fma(-dot(row, levers), spin, (row[0] + row[1]) * sinking), -second[at.SUPPORT])
    wanted = fma(-first[at.SUPPORT_MASS] * coupling, guess, _to_halt(first, sinking, spin))
    impulse = _bear(first, wanted, active)
    wanted = fma(-second[at.SUPPORT_MASS] * coupling, impulse, _to_halt(second, sinking, spin))
    return impulse, _bear(second, wanted, active)


@inline
def _solve_velocity(limb: Rows, contact: Rows, active: Mask) -> None:
    """Friction at each point, then support."""
    due = contact.ints[at.POINTS_DUE, 0]
    if not due:
        return
    first, second, normal = contact + at.FIRST, contact + at.SECOND, load(contact + at.NORMAL)
    velocity, tangent = load(limb + at.VELOCITY), clockwise(normal)
    inverse_mass, inverse_inertia = limb[at.INVERSE_MASS], limb[at.INVERSE_INERTIA]
    slide, sinking = dot(velocity, tangent), -dot(velocity, normal)

    grip, spin = _rub(limb, first, slide, limb[at.SPIN], active)
    if due == 1:
        support = _bear(first, _to_halt(first, sinking, spin), active)
        spin = fma(inverse_inertia * first[at.SUPPORT_LEVER], support, spin)
    else:
        more_grip, spin = _rub(limb, second, fma(inverse_mass, grip, slide), spin, active)
        support, more_support = _bear_pair(contact, sinking, spin, active)
        spin = fma(inverse_inertia * first[at.SUPPORT_LEVER], support, spin)
        spin = fma(inverse_inertia * second[at.SUPPORT_LEVER], more_support, spin)
        grip, support = grip + more_grip, support + more_support
    velocity = along(along(velocity, inverse_mass * grip, tangent), inverse_mass * support, normal)
    store(limb + at.VELOCITY, velocity)
    limb[at.SPIN] = spin


@inline
def _solve_position(limb: Rows, contact: Rows, number: int, rate: float, active: Mask) -> Floats:
    """Removes the share `rate` of a point's overlap beyond the slop, and returns the overlap."""
    point = contact + number * at.POINT_ROWS
    normal, arm, gap = _locate(limb, contact, point)
    overlap, lever = where(active & point.masks[at.PRESENT], SKIN - gap, 0.0), cross(arm, normal)
    lift = clip(rate * (overlap - SLOP), 0.0, MAX_CORRECTION)
    impulse = lift / _response(limb, lever, lever)
    nudge(limb, (impulse * normal[0], impulse * normal[1]), impulse * lever)
    return overlap


@inline
def solve_velocity(limb: Rows, active: Mask) -> None:
    """One sweep over the limb's contacts."""
    for slot in range(limb.ints[at.CONTACTS_DUE, 0]):
        _solve_velocity(limb, contact_of(limb, slot), active)


@inline
def solve_position(limb: Rows, rate: float, active: Mask) -> Floats:
    """One sweep over the limb's points. Returns the deepest overlap that it met."""
    deepest = full(limb, 0.0)
    for slot in range(limb.ints[at.CONTACTS_DUE, 0]):
        contact = contact_of(limb, slot)
        for number in range(contact.ints[at.POINTS_DUE, 0]):
            deepest = maximum(deepest, _solve_position(limb, contact, number, rate, active))
    return deepest
