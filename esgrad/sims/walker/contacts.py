"""Where a limb touches the ground: a normal impulse that only pushes, and Coulomb friction."""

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
from esgrad.sims.walker.bodies import apply_correction, apply_impulse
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
    rotation, axis, ground_is_reference = (
        load(limb + at.ROTATION),
        load(contact + at.AXIS),
        contact.masks[at.GROUND_IS_REFERENCE],
    )
    normal = choose(ground_is_reference, axis, rotate(rotation, axis))
    on_limb = rotate(rotation, load(point + at.ON_LIMB))
    on_ground = minus(load(point + at.ON_GROUND), load(limb + at.POSITION))
    return (
        normal,
        choose(ground_is_reference, on_limb, on_ground),
        dot(normal, minus(on_limb, on_ground)),
    )


@inline
def _response(limb: Rows, lever: Floats, other_lever: Floats) -> Floats:
    """The speed that a unit impulse with one lever gives, along itself, to a point with another."""
    return fma(limb[at.INVERSE_INERTIA] * lever, other_lever, limb[at.INVERSE_MASS])


@inline
def _apply_along(limb: Rows, direction: Vec, impulse: Floats, moment: Floats) -> None:
    apply_impulse(limb, (impulse * direction[0], impulse * direction[1]), moment)


@routine
def prepare(limb: Rows, warm_start: Rows, saved: int) -> None:
    """Works out levers and masses, and starts each point from its impulses in `warm_start`.

    A point that a lane lacks gets no mass and no impulse, so that solving it changes nothing.
    """
    for slot in range(at.MAX_CONTACTS):
        contact = contact_of(limb, slot)
        for number in range(contact.ints[at.POINT_COUNT, 0]):
            point = contact + number * at.POINT_ROWS
            normal, arm, gap = _locate(limb, contact, point)
            # Impulses act midway between the two surfaces.
            arm = along(arm, where(contact.masks[at.GROUND_IS_REFERENCE], -0.5, 0.5) * gap, normal)
            normal_lever, tangent_lever = cross(arm, normal), cross(arm, clockwise(normal))
            present = point.masks[at.PRESENT]
            if number:
                present &= _couple(limb, contact, normal_lever)
            store(contact + at.NORMAL, normal)
            point[at.NORMAL_LEVER], point[at.TANGENT_LEVER] = normal_lever, tangent_lever
            point[at.NORMAL_MASS] = where(
                present, 1 / _response(limb, normal_lever, normal_lever), 0.0
            )
            point[at.TANGENT_MASS] = where(
                present, 1 / _response(limb, tangent_lever, tangent_lever), 0.0
            )

            normal_impulse = tangent_impulse = full(gap, 0.0)
            for index in range(saved):
                entry = warm_start + 3 * index
                same = present & (entry.ints[0] == point.ints[at.FEATURE])
                normal_impulse, tangent_impulse = (
                    where(same, entry[1], normal_impulse),
                    where(same, entry[2], tangent_impulse),
                )
            point[at.NORMAL_IMPULSE], point[at.TANGENT_IMPULSE] = normal_impulse, tangent_impulse
            _apply_along(limb, normal, normal_impulse, normal_impulse * normal_lever)
            _apply_along(limb, clockwise(normal), tangent_impulse, tangent_impulse * tangent_lever)


@inline
def _couple(limb: Rows, contact: Rows, second_lever: Floats) -> Mask:
    """Stores how the two points act on each other. Tells where they are distinct enough to."""
    first_lever = contact[at.FIRST + at.NORMAL_LEVER]
    k11, k12 = _response(limb, first_lever, first_lever), _response(limb, first_lever, second_lever)
    determinant = k11 * _response(limb, second_lever, second_lever) - k12 * k12
    pair = contact.masks[at.SECOND + at.PRESENT] & (k11 * k11 < MAX_CONDITION * determinant)
    contact[at.COUPLING] = where(pair, k12, 0.0)
    scale = where(pair, 1 / determinant, 0.0)
    store(contact + at.PAIR_MASS, (-k12 * scale, k11 * scale))
    return pair


@inline
def _solve_friction(
    limb: Rows, point: Rows, slide: Floats, spin: Floats, active: Mask
) -> tuple[Floats, Floats]:
    """The impulse that friction adds at a point, and the limb's spin after it."""
    mass, lever, tangent_impulse = (
        point[at.TANGENT_MASS],
        point[at.TANGENT_LEVER],
        point[at.TANGENT_IMPULSE],
    )
    most = FRICTION * point[at.NORMAL_IMPULSE]
    # Here and below the masses are multiplied in first, so that little has to wait for the spin.
    wanted = fma(-mass * lever, spin, -mass * slide)
    impulse = where(active, clip(wanted, -most - tangent_impulse, most - tangent_impulse), 0.0)
    point[at.TANGENT_IMPULSE] = tangent_impulse + impulse
    return impulse, fma(limb[at.INVERSE_INERTIA] * lever, impulse, spin)


@inline
def _unclamped(point: Rows, sinking: Floats, spin: Floats) -> Floats:
    """The impulse that would stop a point sinking, given how fast the limb's centre sinks."""
    mass = point[at.NORMAL_MASS]
    return fma(-mass * point[at.NORMAL_LEVER], spin, mass * sinking)


@inline
def _accumulate(point: Rows, wanted: Floats, active: Mask) -> Floats:
    """Adds to the point's normal impulse as much of `wanted` as it can without pulling."""
    impulse = where(active, maximum(wanted, -point[at.NORMAL_IMPULSE]), 0.0)
    point[at.NORMAL_IMPULSE] += impulse
    return impulse


@inline
def _solve_block(
    contact: Rows, sinking: Floats, spin: Floats, active: Mask
) -> tuple[Floats, Floats]:
    """The normal impulses to add at both points, found together.

    This 2 × 2 complementarity problem needs no cases. Clamp the second impulse of the unconstrained
    answer, and one Gauss-Seidel iteration from there is exact.
    """
    first, second, row = contact + at.FIRST, contact + at.SECOND, load(contact + at.PAIR_MASS)
    levers, coupling = (first[at.NORMAL_LEVER], second[at.NORMAL_LEVER]), contact[at.COUPLING]
    guess = maximum(
        fma(-dot(row, levers), spin, (row[0] + row[1]) * sinking), -second[at.NORMAL_IMPULSE]
    )
    wanted = fma(-first[at.NORMAL_MASS] * coupling, guess, _unclamped(first, sinking, spin))
    impulse = _accumulate(first, wanted, active)
    wanted = fma(-second[at.NORMAL_MASS] * coupling, impulse, _unclamped(second, sinking, spin))
    return impulse, _accumulate(second, wanted, active)


@inline
def _solve_velocity(limb: Rows, contact: Rows, active: Mask) -> None:
    """Friction at each point, then the normal impulses."""
    points = contact.ints[at.POINT_COUNT, 0]
    if not points:
        return
    first, second, normal = contact + at.FIRST, contact + at.SECOND, load(contact + at.NORMAL)
    velocity, tangent = load(limb + at.VELOCITY), clockwise(normal)
    inverse_mass, inverse_inertia = limb[at.INVERSE_MASS], limb[at.INVERSE_INERTIA]
    slide, sinking = dot(velocity, tangent), -dot(velocity, normal)

    tangent_impulse, spin = _solve_friction(limb, first, slide, limb[at.SPIN], active)
    if points == 1:
        normal_impulse = _accumulate(first, _unclamped(first, sinking, spin), active)
        spin = fma(inverse_inertia * first[at.NORMAL_LEVER], normal_impulse, spin)
    else:
        second_tangent, spin = _solve_friction(
            limb, second, fma(inverse_mass, tangent_impulse, slide), spin, active
        )
        normal_impulse, second_normal = _solve_block(contact, sinking, spin, active)
        spin = fma(inverse_inertia * first[at.NORMAL_LEVER], normal_impulse, spin)
        spin = fma(inverse_inertia * second[at.NORMAL_LEVER], second_normal, spin)
        tangent_impulse, normal_impulse = (
            tangent_impulse + second_tangent,
            normal_impulse + second_normal,
        )
    velocity = along(
        along(velocity, inverse_mass * tangent_impulse, tangent),
        inverse_mass * normal_impulse,
        normal,
    )
    store(limb + at.VELOCITY, velocity)
    limb[at.SPIN] = spin


@inline
def _solve_position(limb: Rows, contact: Rows, number: int, rate: float, active: Mask) -> Floats:
    """Removes the share `rate` of a point's overlap beyond the slop, and returns the overlap."""
    point = contact + number * at.POINT_ROWS
    normal, arm, gap = _locate(limb, contact, point)
    overlap, lever = where(active & point.masks[at.PRESENT], SKIN - gap, 0.0), cross(arm, normal)
    correction = clip(rate * (overlap - SLOP), 0.0, MAX_CORRECTION)
    impulse = correction / _response(limb, lever, lever)
    apply_correction(limb, (impulse * normal[0], impulse * normal[1]), impulse * lever)
    return overlap


@inline
def solve_velocity(limb: Rows, active: Mask) -> None:
    """One solver iteration over the limb's contacts."""
    for slot in range(limb.ints[at.CONTACT_COUNT, 0]):
        _solve_velocity(limb, contact_of(limb, slot), active)


@inline
def solve_position(limb: Rows, rate: float, active: Mask) -> Floats:
    """One solver iteration over the limb's points. Returns the deepest overlap that it met."""
    deepest = full(limb, 0.0)
    for slot in range(limb.ints[at.CONTACT_COUNT, 0]):
        contact = contact_of(limb, slot)
        for number in range(contact.ints[at.POINT_COUNT, 0]):
            deepest = maximum(deepest, _solve_position(limb, contact, number, rate, active))
    return deepest
