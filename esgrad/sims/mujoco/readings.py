"""What tasks can read of an evaluation of the dynamics, under MuJoCo's names where it has them."""

from functools import cached_property
from typing import Any

import numpy as np

from esgrad.sims.mujoco.dynamics import Dynamics
from esgrad.sims.mujoco.kinematics import spatial_inertia
from esgrad.sims.mujoco.spatial import cross, motion_at, vector, wrench_at, zeros
from esgrad.sims.tracing import Mask, is_zero, where


class Readings:
    """MuJoCo does not bring what it derives up to date after a step. So all this comes from the
    integrator's last evaluation, whose `qpos` and `qvel` are a little behind the state's.

    Each array has a row for each body, the world too, unless it is named for dofs or actuators.
    """

    def __init__(self, qpos: np.ndarray, qvel: np.ndarray, dynamics: Dynamics, fresh: Mask) -> None:
        self.qpos, self.qvel, self.qacc = qpos, qvel, dynamics.qacc
        self.actuator_force, self.qfrc_actuator = dynamics.actuator_force, dynamics.qfrc_actuator
        self._dynamics, self._fresh = dynamics, fresh
        self._bodies, self._pose = dynamics.model.bodies, dynamics.pose

    def get(self, name: Any) -> np.ndarray:
        """An attribute by its name, or what a method gives by its name and arguments."""
        return getattr(self, name) if isinstance(name, str) else getattr(self, name[0])(*name[1:])

    @property
    def xpos(self) -> np.ndarray:
        return np.array([self._pose.origin + frame.position for frame in self._pose.frames])

    @property
    def xmat(self) -> np.ndarray:
        return np.array([frame.rotation.ravel() for frame in self._pose.frames], object)

    @property
    def velocities(self) -> np.ndarray:
        """The angular one, and that of the body's origin."""
        return self._at([frame.position for frame in self._pose.frames])

    @property
    def accelerations(self) -> np.ndarray:
        """Likewise, less gravity, as an accelerometer has it."""
        dynamics, rows = self._dynamics, []
        for body, frame, v in zip(self._bodies, self._pose.frames, self.velocities, strict=True):
            total = (
                dynamics.accelerations[body.link] + dynamics.motion.bias_accelerations[body.link]
            )
            linear = motion_at(frame.position, total) + cross(v[:3], v[3:])
            rows.append(vector(*total[:3], *(linear - dynamics.model.gravity)))
        return np.array(rows)

    @property
    def subtree_com(self) -> np.ndarray:
        return self._centres + self._pose.origin

    @property
    def cinert(self) -> np.ndarray:
        """Ixx, Iyy, Izz, Ixy, Ixz, Iyz, the mass times its offset, and the mass.

        This, `cvel` and `cfrc_ext` are about the robot's centre of mass.
        """
        rows, columns = [0, 1, 2, 0, 0, 1, 2, 0, 1, 3], [0, 1, 2, 1, 2, 2, 4, 5, 3, 3]
        centre = self._centres[1]
        inertias = [
            spatial_inertia(body.inertia, frame._replace(position=frame.position - centre))
            for body, frame in zip(self._bodies[1:], self._pose.frames[1:], strict=True)
        ]
        return np.array([zeros(10), *(inertia[rows, columns] for inertia in inertias)])

    @property
    def cvel(self) -> np.ndarray:
        return self._at([self._centres[1]] * len(self._bodies))

    @property
    def cfrc_ext(self) -> np.ndarray:
        """Zero for the world, and as an episode starts unless a sensor needs it then."""
        wrenches = self._dynamics.external_wrenches()[1:]
        moved = [vector(*w[:3], 0, 0, 0) + wrench_at(-self._centres[1], w[3:]) for w in wrenches]
        unknown = False if self._dynamics.model.senses_forces else self._fresh
        return where(unknown, 0.0, np.array([zeros(6), *moved]))

    @property
    def qfrc_constraint(self) -> np.ndarray:
        return self._dynamics.constraint_forces()

    def contacts(self, *geoms: int) -> np.ndarray:
        """How many contacts have all of `geoms`, and the sum of their normal forces."""
        pairs = {
            (*sorted(pair),) for pair in self._dynamics.model.geom_pairs if {*geoms} <= {*pair}
        }
        return sum((vector(*self._dynamics.contact(*pair)[:2]) for pair in sorted(pairs)), zeros(2))

    def _at(self, points: list[np.ndarray]) -> np.ndarray:
        """Each body's motion at a point of its own."""
        motions = [self._dynamics.motion.velocities[body.link] for body in self._bodies]
        pairs = zip(points, motions, strict=True)
        return np.array([vector(*v[:3], *motion_at(point, v)) for point, v in pairs])

    @cached_property
    def _centres(self) -> np.ndarray:
        """The centre of mass of each body together with all beyond it, from the pose's origin."""
        bodies, frames = self._bodies, self._pose.frames
        own = [frame.point(body.inertia.centre) for frame, body in zip(frames, bodies, strict=True)]
        masses = [body.inertia.mass for body in bodies]
        moments = [centre * mass for centre, mass in zip(own, masses, strict=True)]
        for number in reversed(range(1, len(bodies))):
            parent = bodies[number].parent
            masses[parent] = masses[parent] + masses[number]
            moments[parent] = moments[parent] + moments[number]
        parts = zip(own, moments, masses, strict=True)
        return np.array(
            [centre if is_zero(m) else moment / m for centre, moment, m in parts], object
        )
