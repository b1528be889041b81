"""Reads from an `MjModel` which geoms can touch, and with what parameters."""

from itertools import combinations
from typing import Any

import mujoco
import numpy as np
from mujoco import mjtGeom

from esgrad.sims.mujoco.model import BodyPair, Capsule, GroundPair, Surface
from esgrad.sims.mujoco.spatial import rotation_of
from esgrad.sims.mujoco.support import require, softness_of

_PLANE, _SPHERE, _CAPSULE = map(
    int, (mjtGeom.mjGEOM_PLANE, mjtGeom.mjGEOM_SPHERE, mjtGeom.mjGEOM_CAPSULE)
)

MAX_HARDNESS = 1e4
"""A contact's weight over its bodies' mass. Beyond this, float32 loses the mass beside it."""


def tidy(values: np.ndarray) -> np.ndarray:
    """With exact zeros in place of rounding errors, so that tracing can make use of them."""
    return np.where(abs(values) < 1e-10, 0.0, values)


def rotation(quaternion: np.ndarray) -> np.ndarray:
    return tidy(rotation_of(quaternion).astype(float))


def collisions(
    mj: Any,
) -> tuple[tuple[Capsule, ...], tuple[GroundPair, ...], tuple[BodyPair, ...]]:
    """The spheres and capsules that can touch something, and the pairs that they are in."""
    # MuJoCo puts the geom of the lower type first, and the tangents follow the normal's sign.
    order = np.argsort(mj.geom_type, kind="stable").tolist()
    pairs = [pair for pair in combinations(order, 2) if _can_touch(mj, *pair)]
    used = sorted({geom for pair in pairs for geom in pair})
    for geom in used:
        kind = mj.geom_type[geom]
        name = mjtGeom(kind).name.removeprefix("mjGEOM_").lower()
        require(kind in (_PLANE, _SPHERE, _CAPSULE), f"collisions of {name} geoms")
        require(kind != _PLANE or mj.geom_bodyid[geom] == 0, "a plane outside the world body")
    round_ones = [geom for geom in used if mj.geom_type[geom] != _PLANE]
    ground_pairs, body_pairs = [], []
    for first, second in pairs:
        surface = _surface(mj, first, second)
        if mj.geom_type[first] == _PLANE:
            normal = rotation(mj.geom_quat[first])[:, 2]
            level = float(normal @ mj.geom_pos[first])
            ground_pairs.append(GroundPair(round_ones.index(second), normal, level, surface))
        else:
            body_pairs.append(BodyPair(round_ones.index(first), round_ones.index(second), surface))
    return tuple(_capsule(mj, geom) for geom in round_ones), tuple(ground_pairs), tuple(body_pairs)


def _can_touch(mj: Any, a: int, b: int) -> bool:
    if not (mj.geom_contype[[a, b]] & mj.geom_conaffinity[[b, a]]).any():
        return False
    bodies = sorted(mj.geom_bodyid[[a, b]].tolist())
    links = mj.body_weldid[bodies]
    parents = mj.body_weldid[mj.body_parentid[links]]
    adjacent = links.all() and (links == parents[::-1]).any()
    excluded = (bodies[0] << 16) + bodies[1] in mj.exclude_signature
    return links[0] != links[1] and not adjacent and not excluded


def _capsule(mj: Any, geom: int) -> Capsule:
    radius, half_length = mj.geom_size[geom, :2].tolist()
    is_sphere = mj.geom_type[geom] == _SPHERE
    axis = np.zeros(3) if is_sphere else rotation(mj.geom_quat[geom])[:, 2]
    body, centre = int(mj.geom_bodyid[geom]), tidy(mj.geom_pos[geom])
    return Capsule(body, centre, axis, 0.0 if is_sphere else half_length, radius)


def _surface(mj: Any, a: int, b: int) -> Surface:
    """The geom of higher priority decides, or else the two are mixed."""
    priority = mj.geom_priority[[a, b]]
    deciding = np.array([a, b])[priority == priority.max()]
    dimensions, solrefs = mj.geom_condim[deciding].max(), mj.geom_solref[deciding]
    require(dimensions <= 3, f"torsional or rolling friction (condim={dimensions})")
    solref = solrefs.mean(axis=0) if (solrefs[:, 0] > 0).all() else solrefs.min(axis=0)
    inverse_mass = mj.body_invweight0[mj.geom_bodyid[[a, b]], 0].sum()
    friction, pyramid = 0.0, 1.0
    if dimensions == 3:
        friction = max(float(mj.geom_friction[deciding, 0].max()), mujoco.mjMINMU)
        pyramid = 2 * friction**2 * (1 + friction**2) / mj.opt.impratio
    solimp = mj.geom_solimp[deciding].mean(axis=0)
    softness = softness_of(solref, solimp, inverse_mass * pyramid, mj.opt.timestep)
    impedance = max(softness.least, softness.greatest)
    require(
        impedance / (1 - impedance) / pyramid <= MAX_HARDNESS,
        "a contact as hard as this solimp, impratio and low friction make it",
    )
    return Surface(float(mj.geom_margin[[a, b]].sum()), friction, softness)
