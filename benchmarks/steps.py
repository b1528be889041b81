"""Put the compiled walker in Gymnasium's state before each step, and print how far it is after it.

    python -m benchmarks.steps walker --random 0.1
    python -m benchmarks.steps --hardcore estool.json --no-shortcuts
    python -m benchmarks.steps walker --box2d

An error is the largest over the five bodies. The step on which the walker falls is left out.
"""

import math
from collections.abc import Iterator
from types import SimpleNamespace

import numpy as np

from benchmarks import agreement
from benchmarks.report import table
from benchmarks.shadow import LANES, Compiled, Follower, Perturbed, Player, shadow
from esgrad.policies.mlp import MLP
from esgrad.rollout.engine import Episodes
from esgrad.sims.walker import convergence, positions, velocities

QUANTILES = 0.5, 0.99, 0.999, 1.0


def players(network: MLP, episodes: Episodes) -> Iterator[Player]:
    for member in episodes.member:
        policy, normalizer = network.start(episodes.params[member]), episodes.normalizer
        yield lambda x, f=policy, scale=normalizer: np.tanh(f(scale(x) if scale else x))


def errors_of(
    team: list[Player], horizon: int, hardcore: bool, kind: type[Follower]
) -> SimpleNamespace:
    parts = [
        vars(shadow(team[i : i + LANES], horizon, hardcore, kind=kind, first_seed=i))
        for i in range(0, len(team), LANES)
    ]
    return SimpleNamespace(**{key: np.concatenate([x[key] for x in parts]) for key in parts[0]})


def summary(errors: SimpleNamespace) -> list[str]:
    pose, motion, flags = (x[~errors.fell] for x in (errors.pose, errors.motion, errors.flags))
    quantiles = (" / ".join(f"{q:.0e}" for q in np.quantile(x, QUANTILES)) for x in (pose, motion))
    counts = (motion > 0.1).sum(), np.count_nonzero(flags), errors.ending.sum()
    return [f"{len(pose):,}", *quantiles, *map(str, counts)]


def main() -> None:
    parser = agreement.parser_for("steps", __doc__, episodes=LANES)
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--no-shortcuts", action="store_true", help="make every solver iteration")
    choice.add_argument(
        "--box2d", action="store_true", help="follow with Box2D, from a state one rounding away"
    )
    arguments, task, chosen = agreement.parse(parser)
    if arguments.no_shortcuts:  # These are read when the code is compiled, which is still to come.
        velocities.EXACT_STEPS = positions.EXACT_STEPS = math.inf
        convergence.TOLERANCE = -1.0
    kind, rows = Perturbed if arguments.box2d else Compiled, []
    for name, network, episodes in chosen:
        errors = errors_of(list(players(network, episodes)), task.horizon, arguments.hardcore, kind)
        rows.append([name, *summary(errors)])
    print("Errors are the median / 99th percentile / 99.9th percentile / largest.\n")
    header = ["policy", "steps", "position and angle", "velocity and spin"]
    print(table([*header, "velocity off by 0.1", "a flag differs", "the ending differs"], rows))


if __name__ == "__main__":
    main()
