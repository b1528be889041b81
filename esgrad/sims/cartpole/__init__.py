"""The cart-pole of Barto, Sutton and Anderson (1983), as Gymnasium's CartPole-v1 sets it."""

from typing import Any

from esgrad.policies.actions import ActionHead
from esgrad.sims.simulator import Physics, Simulator


def _physics() -> Physics:
    from esgrad.sims.cartpole.physics import ROWS, reset, step

    return Physics(ROWS, reset, step)


def _pose(env: Any, cells: Any) -> None:
    env.state = cells.astype(float)


SIMULATOR = Simulator(
    gym_id="CartPole-v1",
    observations=4,
    head=ActionHead("discrete", (), (0,), (1,), "int64"),
    horizon=500,
    physics=_physics,
    pose=_pose,
)
