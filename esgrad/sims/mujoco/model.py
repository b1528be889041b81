"""An articulated body as plain data: all that the simulator knows of an `MjModel`.

Lengths, masses and angles are in MuJoCo's units, and bodies keep its numbers. Body 0 is the world,
body 1 is the root of the one tree, and each body's descendants come straight after it.
"""

from typing import Literal, NamedTuple

import numpy as np

from esgrad.sims.tracing import Number

Bounds = tuple[float, float] | None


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
    inverse_mass: Number
    """MuJoCo's estimate of how far a unit force accelerates the constraint."""


class Limit(NamedTuple):
    dof: int
    qpos: int
    low: float
    high: float
    """`low` and `high` are where the limit starts to act, so its margin is in them."""
    softness: Softness


class Friction(NamedTuple):
    dof: int
    loss: Number
    """The greatest force. Where it is 0 the dof has no friction."""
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

    mass: Number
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
    payloads: tuple[tuple[Number, np.ndarray], ...] = ()
    """Point masses on top of `inertia`, and where they are. A mass may be negative."""


class Geom(NamedTuple):
    number: int
    kind: str
    """MJCF's name for its type."""
    body: int
    centre: np.ndarray
    rotation: np.ndarray
    """`centre` and `rotation` are in the body's frame."""
    size: np.ndarray

    @property
    def radius(self) -> float:
        return float(self.size[0])

    @property
    def half_length(self) -> float:
        """A sphere is a capsule with no length and no axis."""
        return 0.0 if self.kind == "sphere" else float(self.size[1])

    @property
    def axis(self) -> np.ndarray:
        return np.zeros(3) if self.kind == "sphere" else self.rotation[:, 2]


class Surface(NamedTuple):
    """How two geoms act on each other."""

    margin: float
    friction: tuple[Number, ...]
    """Along each of the two tangents. 0 for a contact that has only a normal."""
    softness: Softness
    sources: tuple[tuple[str, int], ...] = ()
    """Whose parameters these are: ("pair", its number), or ("geom", its number) once or twice."""


class GeomPair(NamedTuple):
    """Two geoms that may meet. A plane comes first."""

    first: Geom
    second: Geom
    surface: Surface


class Actuator(NamedTuple):
    """Its force is gain·control + bias. Each of the two is affine in its length and velocity."""

    dof: int
    qpos: int
    gear: float
    gain: np.ndarray
    bias: np.ndarray
    """`gain` and `bias` have the coefficients of 1, length and velocity, or only the first few."""
    control_range: Bounds
    force_range: Bounds


class Medium(NamedTuple):
    density: float
    viscosity: float
    wind: np.ndarray


class Model(NamedTuple):
    timestep: float
    integrator: Literal["Euler", "implicitfast", "RK4"]
    eulerdamp: bool
    impratio: float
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
    frictions: tuple[Friction, ...]
    actuators: tuple[Actuator, ...]
    actuation_ranges: tuple[Bounds, ...]
    """For each dof, of the force of all its actuators."""
    ground_pairs: tuple[GeomPair, ...]
    body_pairs: tuple[GeomPair, ...]
    senses_forces: bool
    """Whether a sensor makes MuJoCo fill in `cfrc_ext` whenever it evaluates the dynamics."""

    @property
    def geom_pairs(self) -> list[tuple[int, int]]:
        """The numbers of the geoms that can touch."""
        pairs = self.ground_pairs + self.body_pairs
        return [(pair.first.number, pair.second.number) for pair in pairs]

    @property
    def joints(self) -> list[Joint]:
        return [joint for body in self.bodies for joint in body.joints]
