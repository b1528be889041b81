"""Fields of a model that may differ from one episode to the next, for domain randomisation.

`varied` changes a `Model` as `set_fields` changes an `MjModel`. Neither implies all of
`mj_setConst`: constraints keep the softness that MuJoCo derived from the masses in the file.
"""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import mujoco
import numpy as np

from esgrad.sims.mujoco.model import GeomPair, Model
from esgrad.sims.mujoco.rows import least_pyramid_factor, pyramid_factor
from esgrad.sims.tracing import Floats, is_zero, maximum

FIELDS = (
    "body_mass",
    "geom_friction",
    "pair_friction",
    "actuator_gainprm",
    "actuator_biasprm",
    "dof_damping",
    "dof_armature",
    "dof_frictionloss",
)

Values = Mapping[str, np.ndarray]
"""Some of `FIELDS`, each in the shape that it has in an `MjModel`."""


def set_fields(mj: Any, values: Values) -> None:
    for name, value in values.items():
        getattr(mj, name)[:] = value
    if "body_mass" in values or "dof_armature" in values:
        # For the subtrees' masses, and the inertias that MuJoCo takes to be constant.
        names = ("body_invweight0", "dof_invweight0", "actuator_biasprm")
        kept = {name: getattr(mj, name).copy() for name in names}
        mujoco.mj_setConst(mj, mujoco.MjData(mj))
        set_fields(mj, kept)


def varied(model: Model, values: Values) -> Model:
    """The entries of `values` may be traced. Those that are not cost nothing."""
    if "body_mass" in values:
        model = _with_masses(model, values["body_mass"])
    actuators, frictions = model.actuators, model.frictions
    if (gains := values.get("actuator_gainprm")) is not None:
        actuators = tuple(a._replace(gain=gains[i, : len(a.gain)]) for i, a in enumerate(actuators))
    if (bias := values.get("actuator_biasprm")) is not None:
        actuators = tuple(a._replace(bias=bias[i, : len(a.bias)]) for i, a in enumerate(actuators))
    if (losses := values.get("dof_frictionloss")) is not None:
        frictions = tuple(each._replace(loss=losses[each.dof]) for each in frictions)
    return model._replace(
        armature=values.get("dof_armature", model.armature),
        damping=values.get("dof_damping", model.damping),
        actuators=actuators,
        frictions=frictions,
        ground_pairs=tuple(_with_friction(model, pair, values) for pair in model.ground_pairs),
        body_pairs=tuple(_with_friction(model, pair, values) for pair in model.body_pairs),
    )


def _with_masses(model: Model, masses: np.ndarray) -> Model:
    """As in MuJoCo, a body's moments about its own centre do not follow its mass."""
    bodies, links = list(model.bodies), {link.body: link for link in model.links}
    places = {link: (np.zeros(3), np.eye(3)) for link in links}
    for number, (body, mass) in enumerate(zip(model.bodies, masses, strict=True)):
        bodies[number] = body._replace(inertia=body.inertia._replace(mass=mass))
        if body.link and body.link != number:
            position, rotation = places[body.parent]
            places[number] = position + rotation @ body.position, rotation @ body.rotation
        if body.link and (isinstance(mass, Floats) or mass != body.inertia.mass):
            position, rotation = places[number]
            added = mass - body.inertia.mass, position + rotation @ body.inertia.centre
            link = links[body.link]
            links[body.link] = link._replace(payloads=(*link.payloads, added))
    return model._replace(bodies=tuple(bodies), links=tuple(links.values()))


def _with_friction(model: Model, pair: GeomPair, values: Values) -> GeomPair:
    """A friction too low for float32 gets the hardest contact that float32 can hold."""
    surface, (kind, number) = pair.surface, pair.surface.sources[0]
    table = values.get(f"{kind}_friction")
    if table is None or is_zero(surface.friction[0]):
        return pair
    greatest = reduce(maximum, [table[each, 0] for _, each in surface.sources])
    both = table[number, :2] if kind == "pair" else (greatest, greatest)
    friction = tuple(maximum(each, mujoco.mjMINMU) for each in both)
    old, new = (pyramid_factor(each[0], model.impratio) for each in (surface.friction, friction))
    softness = surface.softness
    inverse_mass = softness.inverse_mass / old * maximum(new, least_pyramid_factor(softness))
    softness = softness._replace(inverse_mass=inverse_mass)
    return pair._replace(surface=surface._replace(friction=friction, softness=softness))
