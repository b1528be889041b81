"""The fields of `MjData` that tasks read after a step, under MuJoCo's names."""

from functools import cached_property

import numpy as np

from esgrad.sims.mujoco.dynamics import Dynamics
from esgrad.sims.mujoco.kinematics import spatial_inertia
from esgrad.sims.mujoco.spatial import motion_at, vector, wrench_at, zeros
from esgrad.sims.tracing import Mask, where


class Readings:
    """MuJoCo does not bring what it derives up to date after a step. So all but `qpos` and `qvel`
    come from the integrator's last evaluation, which is a little behind them.

    Each array has a row for each body, the world too, unless it is named for dofs or sites.
    """

    def __init__(
        self,
        qpos: np.ndarray,
        qvel: np.ndarray,
        qfrc_actuator: np.ndarray,
        dynamics: Dynamics,
        fresh: Mask,
    ) -> None:
        self.qpos, self.qvel, self.qfrc_actuator = qpos, qvel, qfrc_actuator
        self._dynamics, self._fresh = dynamics, fresh
        self._bodies, self._pose = dynamics.model.bodies, dynamics.pose

    @property
    def xpos(self) -> np.ndarray:
        return np.array([self._pose.origin + frame.position for frame in self._pose.frames])

    @property
    def site_xpos(self) -> np.ndarray:
        origin, frames, sites = self._pose.origin, self._pose.frames, self._dynamics.model.sites
        return np.array([origin + frames[site.body].point(site.position) for site in sites])

    @property
    def centre_of_mass(self) -> np.ndarray:
        """`(3,)`. The three arrays that follow are about this point."""
        return self._pose.origin + self._centre

    @property
    def cinert(self) -> np.ndarray:
        """Ixx, Iyy, Izz, Ixy, Ixz, Iyz, the mass times its offset, and the mass."""
        rows, columns = [0, 1, 2, 0, 0, 1, 2, 0, 1, 3], [0, 1, 2, 1, 2, 2, 4, 5, 3, 3]
        inertias = [
            spatial_inertia(body.inertia, frame._replace(position=frame.position - self._centre))
            for body, frame in zip(self._bodies[1:], self._pose.frames[1:], strict=True)
        ]
        return np.array([zeros(10), *(inertia[rows, columns] for inertia in inertias)])

    @property
    def cvel(self) -> np.ndarray:
        velocities = [self._dynamics.motion.velocities[body.link] for body in self._bodies]
        return np.array([vector(*v[:3], *motion_at(self._centre, v)) for v in velocities])

    @cached_property
    def cfrc_ext(self) -> np.ndarray:
        """Zero for the world, and as an episode starts unless a sensor needs it then."""
        wrenches = self._dynamics.external_wrenches()[1:]
        moved = [vector(*w[:3], 0, 0, 0) + wrench_at(-self._centre, w[3:]) for w in wrenches]
        unknown = False if self._dynamics.model.senses_forces else self._fresh
        return where(unknown, 0.0, np.array([zeros(6), *moved]))

    @property
    def qfrc_constraint(self) -> np.ndarray:
        return self._dynamics.constraint_forces()

    @cached_property
    def _centre(self) -> np.ndarray:
        inertias = [body.inertia for body in self._bodies[1:]]
        masses = np.array([inertia.mass for inertia in inertias])
        frames = self._pose.frames[1:]
        centres = [frame.point(each.centre) for frame, each in zip(frames, inertias, strict=True)]
        return masses / masses.sum() @ np.array(centres, object)
