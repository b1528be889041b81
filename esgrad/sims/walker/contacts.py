"""Where a limb touches the ground: a normal impulse that only pushes, and Coulomb friction.

`points` has a bit for each point that some lane needs solved. A lane that lacks one gives it no
mass and no impulse, so that solving it changes nothing.
"""

import math

from esgrad.sims.lanes import (
    Floats,
    Mask,
    Rows,
    clip,
    fma,
    full,
    inline,
    lowest_bit,
    maximum,
    routine,
    where,
)
from esgrad.sims.walker import layout as at
from esgrad.sims.walker.bodies import (
    Motion,
    after_impulse,
    apply_correction,
    set_velocity,
    velocity_of,
)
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
    scaled,
    store,
)
from esgrad.sims.walker.touch import contact_of, has_point, point_of

FRICTION = math.sqrt(2.5 * 0.2)
"""The geometric mean of the ground's coefficient and a limb's."""
MAX_CORRECTION = 0.2
MAX_CONDITION = 1000.0
"""Two points whose matrix is worse conditioned than this act as one."""


@inline
def _locate(limb: Rows, contact: Rows, point: Rows) -> tuple[Vec, Vec, Floats]:
    """The normal, the arm to the point on the incident face, and the gap, as the limb lies now."""
    rotation, axis = load(limb + at.ROTATION), load(contact + at.AXIS)
    on_fixture = contact.masks[at.GROUND_IS_REFERENCE]
    normal = choose(on_fixture, axis, rotate(rotation, axis))
    on_limb = rotate(rotation, load(point + at.ON_LIMB))
    on_ground = minus(load(point + at.ON_GROUND), load(limb + at.POSITION))
    return normal, choose(on_fixture, on_limb, on_ground), dot(normal, minus(on_limb, on_ground))


@inline
def _response(limb: Rows, lever: Floats, other_lever: Floats) -> Floats:
    """The speed that a unit impulse with one lever gives, along itself, to a point with another."""
    return fma(limb[at.INVERSE_INERTIA] * lever, other_lever, limb[at.INVERSE_MASS])


@inline
def _mass(limb: Rows, lever: Floats, present: Mask) -> Floats:
    return where(present, 1 / _response(limb, lever, lever), 0.0)


@routine
def prepare(limb: Rows, points: int, warm_start: Rows, saved: int) -> None:
    """Works out levers and masses, and starts each point from its impulses in `warm_start`."""
    velocity = velocity_of(limb)
    while points:
        index = lowest_bit(points)
        contact, point = contact_of(limb, index), point_of(limb, index)
        normal, arm, gap = _locate(limb, contact, point)
        # Impulses act midway between the two surfaces.
        arm = along(arm, where(contact.masks[at.GROUND_IS_REFERENCE], -0.5, 0.5) * gap, normal)
        levers = cross(arm, normal), cross(arm, clockwise(normal))
        present = has_point(limb, index)
        if index & 1:
            present = _couple(limb, contact, levers[0], present)
        store(contact + at.NORMAL, normal)
        point[at.NORMAL_LEVER], point[at.TANGENT_LEVER] = levers
        point[at.NORMAL_MASS] = _mass(limb, levers[0], present)
        point[at.TANGENT_MASS] = _mass(limb, levers[1], present)

        impulses = full(limb, 0.0), full(limb, 0.0)
        for entry in range(0, 3 * saved, 3):
            same = present & (warm_start.ints[entry] == point.ints[at.FEATURE])
            impulses = choose(same, load(warm_start + (entry + 1)), impulses)
        point[at.NORMAL_IMPULSE], point[at.TANGENT_IMPULSE] = impulses
        impulse = along(scaled(impulses[0], normal), impulses[1], clockwise(normal))
        velocity = after_impulse(limb, velocity, impulse, dot(impulses, levers))
        points &= points - 1
    set_velocity(limb, velocity)


@inline
def _couple(limb: Rows, contact: Rows, second_lever: Floats, present: Mask) -> Mask:
    """Stores how the two points act on each other. Tells where they are distinct enough to."""
    first_lever = contact[at.FIRST + at.NORMAL_LEVER]
    k11, k12 = _response(limb, first_lever, first_lever), _response(limb, first_lever, second_lever)
    determinant = k11 * _response(limb, second_lever, second_lever) - k12 * k12
    block = present & (k11 * k11 < MAX_CONDITION * determinant)
    contact[at.COUPLING] = where(block, k12, 0.0)
    scale = where(block, 1 / determinant, 0.0)
    store(contact + at.BLOCK_MASS, (-k12 * scale, k11 * scale))
    return block


@inline
def _solve_friction(
    limb: Rows, point: Rows, slide: Floats, spin: Floats, active: Mask
) -> tuple[Floats, Floats]:
    """The impulse that friction adds at a point, and the limb's spin after it."""
    mass, lever = point[at.TANGENT_MASS], point[at.TANGENT_LEVER]
    before = point[at.TANGENT_IMPULSE]
    most = FRICTION * point[at.NORMAL_IMPULSE]
    # Here and below the masses are multiplied in first, so that little has to wait for the spin.
    wanted = fma(-mass * lever, spin, -mass * slide)
    impulse = where(active, clip(wanted, -most - before, most - before), 0.0)
    point[at.TANGENT_IMPULSE] = before + impulse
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
    first, second, row = contact + at.FIRST, contact + at.SECOND, load(contact + at.BLOCK_MASS)
    levers, coupling = (first[at.NORMAL_LEVER], second[at.NORMAL_LEVER]), contact[at.COUPLING]
    guess = maximum(
        fma(-dot(row, levers), spin, (row[0] + row[1]) * sinking), -second[at.NORMAL_IMPULSE]
    )
    wanted = fma(-first[at.NORMAL_MASS] * coupling, guess, _unclamped(first, sinking, spin))
    impulse = _accumulate(first, wanted, active)
    wanted = fma(-second[at.NORMAL_MASS] * coupling, impulse, _unclamped(second, sinking, spin))
    return impulse, _accumulate(second, wanted, active)


@inline
def _solve_contact(limb: Rows, contact: Rows, both: int, velocity: Motion, active: Mask) -> Motion:
    """Friction at the first point or at `both`, then the normal impulses."""
    first, second, normal = contact + at.FIRST, contact + at.SECOND, load(contact + at.NORMAL)
    inverse_mass, inverse_inertia = limb[at.INVERSE_MASS], limb[at.INVERSE_INERTIA]
    slide, sinking = dot(velocity.linear, clockwise(normal)), -dot(velocity.linear, normal)

    tangent_impulse, spin = _solve_friction(limb, first, slide, velocity.angular, active)
    if both:
        slide = fma(inverse_mass, tangent_impulse, slide)
        second_tangent, spin = _solve_friction(limb, second, slide, spin, active)
        normal_impulse, second_normal = _solve_block(contact, sinking, spin, active)
        spin = fma(inverse_inertia * first[at.NORMAL_LEVER], normal_impulse, spin)
        spin = fma(inverse_inertia * second[at.NORMAL_LEVER], second_normal, spin)
        tangent_impulse += second_tangent
        normal_impulse += second_normal
    else:
        normal_impulse = _accumulate(first, _unclamped(first, sinking, spin), active)
        spin = fma(inverse_inertia * first[at.NORMAL_LEVER], normal_impulse, spin)
    linear = along(velocity.linear, inverse_mass * tangent_impulse, clockwise(normal))
    return Motion(along(linear, inverse_mass * normal_impulse, normal), spin)


@inline
def solve_velocity(limb: Rows, points: int, velocity: Motion, active: Mask) -> Motion:
    """One solver iteration over the limb's contacts."""
    contact = limb + at.CONTACTS
    while points:
        if points & 1:
            velocity = _solve_contact(limb, contact, points & 2, velocity, active)
        contact, points = contact + at.CONTACT_ROWS, points >> 2
    return velocity


@inline
def _correction(overlap: Floats, rate: float) -> Floats:
    return clip(fma(overlap, rate, -rate * SLOP), 0.0, MAX_CORRECTION)


@inline
def solve_position(limb: Rows, points: int, rate: float, active: Mask) -> Floats:
    """Removes the share `rate` of each overlap beyond the slop. Returns the deepest that it met."""
    deepest = full(limb, 0.0)
    while points:
        index = lowest_bit(points)
        normal, arm, gap = _locate(limb, contact_of(limb, index), point_of(limb, index))
        overlap, lever = where(active & has_point(limb, index), SKIN - gap, 0.0), cross(arm, normal)
        impulse = _correction(overlap, rate) / _response(limb, lever, lever)
        apply_correction(limb, scaled(impulse, normal), impulse * lever)
        deepest = maximum(deepest, overlap)
        points &= points - 1
    return deepest


@inline
def linearise(limb: Rows, points: int) -> None:
    """Fixes each point's overlap, normal, lever and mass, for `solve_displacement`."""
    while points:
        index = lowest_bit(points)
        contact, point = contact_of(limb, index), point_of(limb, index)
        normal, arm, gap = _locate(limb, contact, point)
        lever, present = cross(arm, normal), has_point(limb, index)
        store(contact + at.NORMAL, normal)
        point[at.OVERLAP] = where(present, SKIN - gap, -math.inf)
        point[at.NORMAL_LEVER], point[at.NORMAL_MASS] = lever, _mass(limb, lever, present)
        points &= points - 1


@inline
def solve_displacement(
    limb: Rows, points: int, moved: Motion, rate: float, active: Mask
) -> tuple[Motion, Floats]:
    """As `solve_position`, for a limb that has `moved` a little since `linearise`."""
    deepest = full(limb, 0.0)
    while points:
        index = lowest_bit(points)
        normal, point = load(contact_of(limb, index) + at.NORMAL), point_of(limb, index)
        lever = point[at.NORMAL_LEVER]
        overlap = fma(-normal[0], moved.linear[0], point[at.OVERLAP])
        overlap = fma(-lever, moved.angular, fma(-normal[1], moved.linear[1], overlap))
        correction, mass = _correction(overlap, rate), where(active, point[at.NORMAL_MASS], 0.0)
        moved = Motion(
            along(moved.linear, correction, scaled(mass * limb[at.INVERSE_MASS], normal)),
            fma(correction, mass * limb[at.INVERSE_INERTIA] * lever, moved.angular),
        )
        deepest = maximum(deepest, overlap)
        points &= points - 1
    return moved, deepest
