"""BipedalWalker and its Hardcore course: a rigid-body solver for this one mechanism.

| module | holds |
| --- | --- |
| `layout`, `plane` | the rows of the state, and plane vectors |
| `terrain`, `fixtures` | the ground as the seed draws it, and its edges and boxes as shapes |
| `bodies`, `mechanism` | the hull and four limbs, their free motion, and how they are linked |
| `broad_phase` | which fixtures are near each body |
| `collision` | the geometry of a body against a fixture |
| `touch` | which fixtures each body touches, and the feet's flags |
| `joints` | motorised revolute joints with limits |
| `contacts` | normal and tangent impulses where a limb touches |
| `solver`, `velocities`, `positions` | sequential impulses over joints and contacts |
| `convergence` | ending the velocity iterations early, and extrapolating them |
| `time_of_impact` | when a moving limb first meets the ground |
| `impact` | sub-steps that keep a fast limb out of the ground |
| `sensors`, `lidar` | observations |
| `task` | reset, step and reward |
| `pose` | Gymnasium's walker in this one's place, for pictures |
"""

from dataclasses import replace

from esgrad.policies.actions import ActionHead
from esgrad.sims.simulator import Physics, Simulator
from esgrad.sims.walker.pose import pose


def _plain() -> Physics:
    from esgrad.sims.walker import task

    return task.physics(hardcore=False)


def _hardcore() -> Physics:
    from esgrad.sims.walker import task

    return task.physics(hardcore=True)


SIMULATOR = Simulator(
    gym_id="BipedalWalker-v3",
    observations=24,
    head=ActionHead("box", (4,), (-1.0,) * 4, (1.0,) * 4),
    horizon=1600,
    physics=_plain,
    lanes=16,
    settle_steps=1,
    pose=pose,
)

HARDCORE = replace(
    SIMULATOR,
    gym_id="BipedalWalkerHardcore-v3",
    horizon=2000,
    physics=_hardcore,
    has_difficulty=True,
)
