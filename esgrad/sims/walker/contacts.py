"""Where a limb touches the ground: a normal impulse that only pushes, and Coulomb friction.

`points` has a bit for each point that some lane needs solved. A lane that lacks one gives it no
mass and no impulse, so that solving it changes nothing.

Impulses here are for each unit of the limb's mass, so that they add straight to its velocity.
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
    minimum,
    routine,
    where,
)
from esgrad.sims.walker import layout as at
from esgrad.sims.walker.bodies import Twist, rotate_by, set_velocity, velocity_of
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
    return fma(limb[at.INVERSE_GYRATION] * lever, other_lever, 1.0)


@inline
def _aim(direction: Rows, limb: Rows, lever: Floats, present: Mask) -> None:
    mass = where(present, 1 / _response(limb, lever, lever), 0.0)
    direction[at.MASS], direction[at.MASS_LEVER] = mass, mass * lever
    direction[at.LEVER], direction[at.SPIN_GAIN] = lever, limb[at.INVERSE_GYRATION] * lever


@routine
def prepare(limb: Rows, points: int, warm_start: Rows, saved: int) -> None:
    """Works out levers and masses, and starts each point from its impulses in `warm_start`."""
    linear, spin = velocity_of(limb)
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
        _aim(point + at.ALONG_NORMAL, limb, levers[0], present)
        _aim(point + at.ALONG_TANGENT, limb, levers[1], present)

        impulses = full(limb, 0.0), full(limb, 0.0)
        for entry in range(0, 3 * saved, 3):
            same = present & (warm_start.ints[entry] == point.ints[at.FEATURE])
            impulses = choose(same, load(warm_start + (entry + 1)), impulses)
        point[at.NORMAL_IMPULSE], point[at.TANGENT_IMPULSE] = impulses
        linear = along(along(linear, impulses[0], normal), impulses[1], clockwise(normal))
        spin = fma(limb[at.INVERSE_GYRATION], dot(impulses, levers), spin)
        points &= points - 1
    set_velocity(limb, Twist(linear, spin))


@inline
def _couple(limb: Rows, contact: Rows, second: Floats, present: Mask) -> Mask:
    """Stores how two points act on each other, given the second's lever along the normal.

    Tells where they are distinct enough to be solved as a block.
    """
    first = contact[at.FIRST + at.ALONG_NORMAL + at.LEVER]
    k11, k22 = _response(limb, first, first), _response(limb, second, second)
    k12 = _response(limb, first, second)
    determinant = k11 * k22 - k12 * k12
    block = present & (k11 * k11 < MAX_CONDITION * determinant)
    store(contact + at.COUPLING, choose(block, (k12 / k11, k12 / k22), (0.0, 0.0)))
    masses = scaled(1 / determinant, (k11 - k12, k11 * second - k12 * first))
    store(contact + at.BLOCK_MASS, choose(block, masses, (0.0, 0.0)))
    return block


@inline
def _to_stop(direction: Rows, speed: Floats, spin: Floats) -> Floats:
    """The impulse to take away to stop a point, given the speed of the limb's centre that way."""
    return fma(direction[at.MASS_LEVER], spin, direction[at.MASS] * speed)


@inline
def _take(direction: Rows, impulse: Floats, spin: Floats, active: Mask) -> tuple[Floats, Floats]:
    """Takes an impulse away in the active lanes. Returns it, and the limb's spin after it."""
    impulse = where(active, impulse, 0.0)
    direction[at.IMPULSE] -= impulse
    return impulse, fma(-direction[at.SPIN_GAIN], impulse, spin)


@inline
def _solve_friction(
    point: Rows, slide: Floats, spin: Floats, active: Mask
) -> tuple[Floats, Floats]:
    pressure, before = point[at.NORMAL_IMPULSE], point[at.TANGENT_IMPULSE]
    least, most = fma(pressure, -FRICTION, before), fma(pressure, FRICTION, before)
    tangent = point + at.ALONG_TANGENT
    return _take(tangent, clip(_to_stop(tangent, slide, spin), least, most), spin, active)


@inline
def _solve_block(contact: Rows, rise: Floats, spin: Floats, active: Mask) -> tuple[Floats, Floats]:
    """The normal impulse to take away from both points, found together, and the spin after it.

    This 2 × 2 complementarity problem needs no cases. Clamp the second impulse of the unconstrained
    answer, and one Gauss-Seidel iteration from there is exact.
    """
    first, second = contact + (at.FIRST + at.ALONG_NORMAL), contact + (at.SECOND + at.ALONG_NORMAL)
    coupling, masses = load(contact + at.COUPLING), load(contact + at.BLOCK_MASS)
    alone = _to_stop(first, rise, spin), _to_stop(second, rise, spin)
    guess = minimum(fma(masses[1], spin, masses[0] * rise), second[at.IMPULSE])
    wanted = fma(-coupling[0], guess, alone[0])
    from_first, spin = _take(first, minimum(wanted, first[at.IMPULSE]), spin, active)
    wanted = fma(-coupling[1], from_first, alone[1])
    from_second, spin = _take(second, minimum(wanted, second[at.IMPULSE]), spin, active)
    return from_first + from_second, spin


@inline
def _solve_contact(contact: Rows, both: int, velocity: Twist, active: Mask) -> Twist:
    """Friction at the first point or at `both`, then the normal impulses, which never pull."""
    (linear, spin), normal = velocity, load(contact + at.NORMAL)
    slide, rise = dot(linear, clockwise(normal)), dot(linear, normal)
    braking, spin = _solve_friction(contact + at.FIRST, slide, spin, active)
    if both:
        more_braking, spin = _solve_friction(contact + at.SECOND, slide - braking, spin, active)
        braking += more_braking
        release, spin = _solve_block(contact, rise, spin, active)
    else:
        first = contact + (at.FIRST + at.ALONG_NORMAL)
        wanted = minimum(_to_stop(first, rise, spin), first[at.IMPULSE])
        release, spin = _take(first, wanted, spin, active)
    return Twist(along(along(linear, -braking, clockwise(normal)), -release, normal), spin)


@inline
def solve_velocity(limb: Rows, points: int, velocity: Twist, active: Mask) -> Twist:
    """One solver iteration over the limb's contacts."""
    contact = limb + at.CONTACTS
    while points:
        if points & 1:
            velocity = _solve_contact(contact, points & 2, velocity, active)
        contact, points = contact + at.CONTACT_ROWS, points >> 2
    return velocity


@inline
def total_impulse(limb: Rows, points: int) -> Vec:
    total = full(limb, 0.0), full(limb, 0.0)
    while points:
        index = lowest_bit(points)
        normal, point = load(contact_of(limb, index) + at.NORMAL), point_of(limb, index)
        total = along(total, point[at.NORMAL_IMPULSE], normal)
        total = along(total, point[at.TANGENT_IMPULSE], clockwise(normal))
        points &= points - 1
    return total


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
        store(limb + at.POSITION, along(load(limb + at.POSITION), impulse, normal))
        rotate_by(limb, limb[at.INVERSE_GYRATION] * lever * impulse)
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
        present = has_point(limb, index)
        store(contact + at.NORMAL, normal)
        point[at.OVERLAP] = where(present, SKIN - gap, -math.inf)
        _aim(point + at.ALONG_NORMAL, limb, cross(arm, normal), present)
        points &= points - 1


@inline
def solve_displacement(limb: Rows, points: int, moved: Twist, rate: float) -> tuple[Twist, Floats]:
    """As `solve_position`, for a limb that has `moved` a little since `linearise`."""
    deepest = full(limb, 0.0)
    while points:
        index = lowest_bit(points)
        normal, point = load(contact_of(limb, index) + at.NORMAL), point_of(limb, index)
        direction, (linear, angle) = point + at.ALONG_NORMAL, moved
        overlap = fma(-normal[0], linear[0], point[at.OVERLAP])
        overlap = fma(-direction[at.LEVER], angle, fma(-normal[1], linear[1], overlap))
        impulse = _correction(overlap, rate) * direction[at.MASS]
        moved = Twist(along(linear, impulse, normal), fma(direction[at.SPIN_GAIN], impulse, angle))
        deepest = maximum(deepest, overlap)
        points &= points - 1
    return moved, deepest
