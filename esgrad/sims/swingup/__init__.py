"""The cart-pole swing-up of Parmas and Sugiyama's experiments.

The task is that of David Ha's estool, which follows PILCO's (Deisenroth and Rasmussen, 2011).
"""

from typing import Any

from esgrad.policies.actions import ActionHead
from esgrad.sims.simulator import Physics, Simulator


def _physics() -> Physics:
    from esgrad.sims.swingup.physics import ROWS, reset, step

    return Physics(ROWS, reset, step)


def _pose(env: Any, cells: Any) -> None:
    x, speed, _, _, spin, angle = cells.tolist()
    env.state = x, speed, angle, spin


SIMULATOR = Simulator(
    gym_id="CartPoleSwingUp-v0",
    observations=5,
    head=ActionHead("box", (1,), (-1.0,), (1.0,)),
    horizon=1000,
    physics=_physics,
    pose=_pose,
)
