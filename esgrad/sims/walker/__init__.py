"""BipedalWalker on normal terrain: a rigid-body solver for this one mechanism.

| module | holds |
| --- | --- |
| `layout`, `plane` | the rows of the state, and plane vectors |
| `terrain` | the ground, drawn from the seed |
| `bodies` | the hull and four limbs, and their free motion |
| `joints` | motorised revolute joints with limits |
| `collision` | the geometry of a limb against an edge of the ground |
| `touch` | which edges each limb touches, and the feet's flags |
| `contacts` | normal and tangent impulses where they touch |
| `solver` | sequential impulses over joints and contacts |
| `convergence` | ending the solver's iterations early, and extrapolating them |
| `time_of_impact` | when a moving limb first meets the ground |
| `roots` | the root finder that it uses |
| `impact` | sub-steps that keep a fast limb out of the ground |
| `sensors` | observations and lidar |
| `task` | reset, step and reward |
"""

from esgrad.policies.actions import ActionHead
from esgrad.sims.simulator import Physics, Simulator

__all__ = ["SIMULATOR"]


def _physics() -> Physics:
    from esgrad.sims.walker import layout, task

    return Physics(layout.ROWS, task.reset, task.step)


SIMULATOR = Simulator(
    gym_id="BipedalWalker-v3",
    observations=24,
    head=ActionHead("box", (4,), (-1.0,) * 4, (1.0,) * 4),
    horizon=1600,
    physics=_physics,
    lanes=16,
    settle_steps=1,
)
