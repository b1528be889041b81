"""Reads from an `MjModel` which geoms can touch, and how soft their contacts are."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import mujoco
import numpy as np
from mujoco import mjtGeom

from esgrad.sims.mujoco.model import Geom, GeomPair, Softness, Surface
from esgrad.sims.mujoco.refusals import Element, Refusals
from esgrad.sims.mujoco.rows import least_pyramid_factor, pyramid_factor
from esgrad.sims.mujoco.spatial import rotation_of
from esgrad.sims.mujoco.support import is_disabled


def snap_zeros(values: np.ndarray) -> np.ndarray:
    """With exact zeros in place of rounding errors, so that tracing can make use of them."""
    return np.where(abs(values) < 1e-10, 0.0, values)


def rotation(quaternion: np.ndarray) -> np.ndarray:
    return snap_zeros(rotation_of(quaternion).astype(float))


def geom_pairs(mj: Any, refusals: Refusals) -> Iterator[GeomPair]:
    if is_disabled(mj, "CONTACT", "CONSTRAINT"):
        return
    geoms = [_geom(mj, number) for number in range(mj.ngeom)]
    # MuJoCo puts the geom of the lower type first, and the tangents follow the normal's sign.
    order = np.argsort(mj.geom_type, kind="stable").tolist()
    colliding = [geom for geom in order if mj.geom_contype[geom] or mj.geom_conaffinity[geom]]
    explicit = np.column_stack([mj.pair_geom1, mj.pair_geom2]).tolist()
    for a, b in combinations(colliding, 2):
        if _can_touch(mj, a, b) and [a, b] not in explicit and [b, a] not in explicit:
            _check_shapes(geoms[a], geoms[b], None, refusals)
            yield GeomPair(geoms[a], geoms[b], _mixed_surface(mj, a, b, refusals))
    for number, pair in enumerate(explicit):
        a, b = sorted(pair, key=lambda geom: mj.geom_type[geom])
        if mj.body_weldid[geoms[a].body] != mj.body_weldid[geoms[b].body]:
            _check_shapes(geoms[a], geoms[b], number, refusals)
            yield GeomPair(geoms[a], geoms[b], _explicit_surface(mj, number, refusals))


def softness_of(
    mj: Any,
    solref: np.ndarray,
    solimp: np.ndarray,
    inverse_mass: float,
    refusals: Refusals,
    *elements: Element,
) -> Softness:
    """Converts `solref` and `solimp`, by "Solver parameters" in MuJoCo's documentation."""
    least, greatest, midpoint = np.clip(solimp[[0, 1, 3]], mujoco.mjMINIMP, mujoco.mjMAXIMP)
    width, power, positive = solimp[2], solimp[4], (solref > 0).all()
    for condition, feature, remedy in (
        (power in (1, 2), "solimp with a power other than 1 or 2", "set its fifth number to 2"),
        (width > 1e-12, "solimp with no width", "set its third number to 0.001"),
        (inverse_mass > 1e-12, "a constraint on a body whose centre of mass cannot move", ""),
        (positive or (solref <= 0).all(), "solref with numbers of both signs", ""),
    ):
        refusals.require(condition, feature, remedy, *elements)
    if positive:
        time, ratio = max(solref[0], 2 * mj.opt.timestep), solref[1]
        stiffness, damping = (time * ratio) ** -2, 2 / time
    else:
        stiffness, damping = -solref
    response = stiffness / greatest**2, damping / greatest
    shape = least, greatest, width, midpoint, power - 1
    return Softness(*map(float, (*response, *shape, inverse_mass)))


def _can_touch(mj: Any, a: int, b: int) -> bool:
    if not (mj.geom_contype[[a, b]] & mj.geom_conaffinity[[b, a]]).any():
        return False
    bodies = sorted(mj.geom_bodyid[[a, b]].tolist())
    links = mj.body_weldid[bodies]
    parents = mj.body_weldid[mj.body_parentid[links]]
    adjacent = links.all() and (links == parents[::-1]).any()
    excluded = (bodies[0] << 16) + bodies[1] in mj.exclude_signature
    return links[0] != links[1] and not adjacent and not excluded


def _geom(mj: Any, number: int) -> Geom:
    kind = mjtGeom(mj.geom_type[number]).name.removeprefix("mjGEOM_").lower()
    place = snap_zeros(mj.geom_pos[number]), rotation(mj.geom_quat[number])
    return Geom(number, kind, int(mj.geom_bodyid[number]), *place, mj.geom_size[number].copy())


def _check_shapes(first: Geom, second: Geom, pair: int | None, refusals: Refusals) -> None:
    on_ground = first.kind in ("plane", "hfield")
    for geom in (first, second):
        element = ("geom", geom.number)
        if geom.kind == "plane":
            feature, remedy = "a plane outside the world body", "move it into <worldbody>"
            refusals.require(geom.body == 0, feature, remedy, element)
        elif geom.kind == "hfield":
            refusals.require(False, "height fields", "use a plane", element)
        elif geom.kind in ("box", "cylinder"):
            feature = "a box or cylinder that can touch anything but a plane"
            remedy = 'use a capsule, or give all geoms but the plane conaffinity="0"'
            if pair is not None:
                remedy, element = "remove the <pair>", ("pair", pair)
            refusals.require(on_ground, feature, remedy, element)
        elif geom.kind not in ("sphere", "capsule"):
            remedy = 'use a sphere, capsule or box, or set contype="0" conaffinity="0"'
            refusals.require(False, f"collisions of {geom.kind} geoms", remedy, element)


def _mixed_surface(mj: Any, a: int, b: int, refusals: Refusals) -> Surface:
    """The geom of higher priority decides, or else the two are mixed."""
    priority = mj.geom_priority[[a, b]]
    deciding = np.array([a, b])[priority == priority.max()]
    dimensions, solrefs = mj.geom_condim[deciding], mj.geom_solref[deciding]
    elements = [("geom", geom) for geom in deciding.tolist()]
    for element, each in zip(elements, dimensions, strict=True):
        _check_dimensions(each, element, refusals)
    solref = solrefs.mean(axis=0) if (solrefs[:, 0] > 0).all() else solrefs.min(axis=0)
    solimp = mj.geom_solimp[deciding].mean(axis=0)
    inverse_mass = mj.body_invweight0[mj.geom_bodyid[[a, b]], 0].sum()
    softness = softness_of(mj, solref, solimp, inverse_mass, refusals, *elements)
    friction = np.full(2, mj.geom_friction[deciding, 0].max())
    surface = Surface(float(mj.geom_margin[[a, b]].sum()), (0.0, 0.0), softness, tuple(elements))
    return _with_friction(mj, surface, friction if dimensions.max() > 1 else None, refusals)


def _explicit_surface(mj: Any, pair: int, refusals: Refusals) -> Surface:
    element, solref, solimp = ("pair", pair), mj.pair_solref[pair], mj.pair_solimp[pair]
    _check_dimensions(mj.pair_dim[pair], element, refusals)
    bodies = mj.geom_bodyid[[mj.pair_geom1[pair], mj.pair_geom2[pair]]]
    inverse_mass = mj.body_invweight0[bodies, 0].sum()
    softness = softness_of(mj, solref, solimp, inverse_mass, refusals, element)
    surface = Surface(float(mj.pair_margin[pair]), (0.0, 0.0), softness, (element,))
    friction = mj.pair_friction[pair, :2] if mj.pair_dim[pair] > 1 else None
    return _with_friction(mj, surface, friction, refusals)


def _check_dimensions(condim: int, element: Element, refusals: Refusals) -> None:
    feature = f"torsional or rolling friction, condim={condim}"
    refusals.require(condim <= 3, feature, 'set condim="3"', element)


def _with_friction(
    mj: Any, surface: Surface, friction: np.ndarray | None, refusals: Refusals
) -> Surface:
    softness, factor = surface.softness, 1.0
    if friction is not None:
        surface = surface._replace(friction=tuple(np.maximum(friction, mujoco.mjMINMU).tolist()))
        factor = pyramid_factor(surface.friction[0], mj.opt.impratio)
    refusals.require(
        factor >= least_pyramid_factor(softness),
        "a contact as hard as this solimp, impratio and low friction make it",
        'lower solimp or impratio, raise the friction, or set condim="1"',
        *surface.sources,
    )
    return surface._replace(softness=softness._replace(inverse_mass=softness.inverse_mass * factor))
