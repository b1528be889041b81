"""An articulated body as plain data: all that the simulator knows of an `MjModel`.

Lengths, masses and angles are in MuJoCo's units, and bodies keep its numbers. Body 0 is the world,
body 1 is the root of the one tree, and each body's descendants come straight after it.
"""

from typing import Literal, NamedTuple

import numpy as np


class Softness(NamedTuple):
    """How a constraint yields: `solref` and `solimp`, in the form in which they are used."""

    stiffness: float
    damping: float
    least: float
    """The impedance at no violation."""
    greatest: float
    """The impedance at a violation of `width` or more."""
    width: float
    midpoint: float
    curvature: float
    """0 if the impedance rises along a line, and 1 if along two parabolas."""
    inverse_mass: float
    """MuJoCo's estimate of how far a unit force accelerates the constraint."""


class Limit(NamedTuple):
    dof: int
    qpos: int
    low: float
    high: float
    """`low` and `high` are where the limit starts to act, so its margin is in them."""
    softness: Softness


class Joint(NamedTuple):
    """A free joint is three slides and a ball."""

    kind: Literal["slide", "hinge", "ball"]
    qpos: int
    """Where its entries of `qpos` start."""
    dofs: range
    anchor: np.ndarray
    axis: np.ndarray
    """`anchor` and `axis` are in the body's frame."""
    reference: float = 0.0
    """The position at which the body is where the model puts it."""
    stiffness: float = 0.0
    rest: float = 0.0
    """The position at which the spring is slack."""


class Inertia(NamedTuple):
    """In the body's frame."""

    mass: float
    centre: np.ndarray
    axes: np.ndarray
    """`(3, 3)`: a principal axis in each column."""
    moments: np.ndarray


class Body(NamedTuple):
    parent: int
    position: np.ndarray
    rotation: np.ndarray
    """`position` and `rotation` are in the parent's frame, before the joints move it."""
    joints: tuple[Joint, ...]
    inertia: Inertia
    link: int
    """The nearest body with joints, of this one and its ancestors, or 0 if there is none."""


class Link(NamedTuple):
    """A body with joints, together with the bodies that are welded to it."""

    body: int
    parent: int
    """The `link` of the body's parent."""
    last: int
    """The last of the body's descendants."""
    dofs: range
    inertia: Inertia


class Capsule(NamedTuple):
    """In its body's frame. A sphere is a capsule with no length."""

    body: int
    centre: np.ndarray
    axis: np.ndarray
    half_length: float
    radius: float


class Surface(NamedTuple):
    """How two geoms act on each other."""

    margin: float
    friction: float
    """0 for a contact that has only a normal."""
    softness: Softness


class GroundPair(NamedTuple):
    """A capsule that may meet the plane normal · x = level."""

    capsule: int
    normal: np.ndarray
    level: float
    surface: Surface


class BodyPair(NamedTuple):
    """Two capsules that may meet."""

    first: int
    second: int
    surface: Surface


class Motor(NamedTuple):
    dof: int
    gear: float
    low: float
    high: float
    """`low` and `high` bound the control."""


class Medium(NamedTuple):
    density: float
    viscosity: float
    wind: np.ndarray


class Site(NamedTuple):
    body: int
    position: np.ndarray


class Model(NamedTuple):
    timestep: float
    integrator: Literal["Euler", "RK4"]
    gravity: np.ndarray
    medium: Medium
    nq: int
    nv: int
    bodies: tuple[Body, ...]
    links: tuple[Link, ...]
    armature: np.ndarray
    damping: np.ndarray
    """`armature` and `damping` are `(nv,)`."""
    limits: tuple[Limit, ...]
    motors: tuple[Motor, ...]
    capsules: tuple[Capsule, ...]
    ground_pairs: tuple[GroundPair, ...]
    body_pairs: tuple[BodyPair, ...]
    sites: tuple[Site, ...]

    @property
    def joints(self) -> list[Joint]:
        return [joint for body in self.bodies for joint in body.joints]
