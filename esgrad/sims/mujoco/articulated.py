"""Solves H·a = f for the accelerations, by the articulated-body algorithm of Featherstone (2008).

H is the mass matrix, to which a caller may add on the diagonal and in any link's inertia. It is
never formed. Eliminating the dofs from the leaves inwards factors it as Lᵀ·diag(pivots)·L, in
time that is linear in their number.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from esgrad.sims.mujoco.model import Model
from esgrad.sims.mujoco.spatial import symmetric, zeros


class Load(NamedTuple):
    """A link's articulated-body inertia `(6, 6)`, and the wrench `(6,)` that pushes it."""

    inertia: np.ndarray
    wrench: np.ndarray


class Factors(NamedTuple):
    model: Model
    axes: np.ndarray
    couplings: np.ndarray
    """`(nv, 6)`: a dof's acceleration loses this times the acceleration of what carries it."""
    inverse_pivots: np.ndarray

    def reduce(self, forces: np.ndarray) -> np.ndarray:
        """L⁻ᵀ·forces: the pass from the leaves to the root."""
        reduced, wrenches = zeros(self.model.nv), [zeros(6) for _ in self.model.bodies]
        for link in reversed(self.model.links):
            wrench = wrenches[link.body]
            for dof in reversed(link.dofs):
                reduced[dof] = forces[dof] + self.axes[dof] @ wrench
                wrench = wrench - self.couplings[dof] * reduced[dof]
            wrenches[link.parent] += wrench
        return reduced

    def expand(self, reduced: np.ndarray) -> tuple[np.ndarray, dict[int, np.ndarray]]:
        """a = L⁻¹·reduced, from the root to the leaves, and the acceleration a gives each link."""
        qacc, accelerations = zeros(self.model.nv), {0: zeros(6)}
        for link in self.model.links:
            acceleration = accelerations[link.parent]
            for dof in link.dofs:
                qacc[dof] = reduced[dof] - self.couplings[dof] @ acceleration
                acceleration = acceleration + self.axes[dof] * qacc[dof]
            accelerations[link.body] = acceleration
        return qacc, accelerations


def eliminate(
    model: Model,
    axes: np.ndarray,
    inertias: dict[int, np.ndarray],
    diagonal: np.ndarray,
    forces: np.ndarray,
    loaded: Callable[[int, Load], Load] = lambda body, load: load,
) -> tuple[Factors, np.ndarray]:
    """The factors of H, and L·a, from which `Factors.expand` gives a.

    `loaded(body, load)` may add to the load on each link.
    """
    couplings, inverse_pivots, reduced = zeros(model.nv, 6), zeros(model.nv), zeros(model.nv)
    loads = {0: Load(zeros(6, 6), zeros(6))}
    loads |= {body: Load(inertia, zeros(6)) for body, inertia in inertias.items()}
    for link in reversed(model.links):
        inertia, wrench = loaded(link.body, loads[link.body])
        for dof in reversed(link.dofs):
            reaction = inertia @ axes[dof]
            inverse_pivots[dof] = 1 / (diagonal[dof] + axes[dof] @ reaction)
            couplings[dof] = reaction * inverse_pivots[dof]
            force = forces[dof] + axes[dof] @ wrench
            reduced[dof] = force * inverse_pivots[dof]
            inertia = symmetric(inertia - np.outer(couplings[dof], reaction))
            wrench = wrench - couplings[dof] * force
        parent = loads[link.parent]
        loads[link.parent] = Load(parent.inertia + inertia, parent.wrench + wrench)
    return Factors(model, axes, couplings, inverse_pivots), reduced
