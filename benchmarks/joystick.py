"""The joystick task: how policies do on MuJoCo itself, and how fast it runs, as Markdown tables.

python -m benchmarks.joystick score RUN ... [--episodes N]
python -m benchmarks.joystick speed RUN ...

Each RUN is a folder or a policy file that was trained on envs/joystick.py, with any robot.
"""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import esgrad
from benchmarks.report import machine, number, spread, table
from benchmarks.timing import in_turns, pinned, rate, speedups, timed
from esgrad.policies.policy import Policy
from esgrad.rollout.engine import Episodes
from esgrad.rollout.registry import make_engine
from esgrad.rollout.task import Task

JOYSTICK = f"{Path(__file__).parents[1]}/envs/joystick.py:Joystick"
AS_SHIPPED = {"randomized": False, "push_speed": 0.0, "commands": (1.0, 0.5, 1.0)}
"""The model is its file's, solver and all. The observations keep their noise."""

LEAST_SWING = 0.05
"""In seconds. A foot that is in the air for less has only bounced."""

SCORES = [
    *("run", "velocity error (m/s)", "turning error (rad/s)", "falls"),
    *("foot lift (cm)", "steps a second, each foot", "on one diagonal pair"),
]


def score_row(name: str, policy: Policy, episodes: int) -> list[str]:
    """The errors are means over all steps, those just after a new command too."""
    env = _task(policy, AS_SHIPPED).make()
    task, errors, falls, lifts, touching = env.unwrapped.task, [], 0, [], []
    radii = task.model.geom_size[task.foot_geoms, 0]
    for seed in range(episodes):
        (observation, _), (peaks, flights), is_over = env.reset(seed=seed), np.zeros((2, 4)), False
        while not is_over:
            is_moving = task.memory.command.any()
            observation, _, fell, truncated, info = env.step(policy(observation))
            errors.append((info["velocity_error"], info["turning_error"]))
            falls, is_over, contacts = falls + fell, fell or truncated, task.memory.contacts
            if is_moving:
                touching.append(contacts)
                lifts += peaks[contacts & (flights >= LEAST_SWING)].tolist()
            peaks = np.where(contacts, 0, np.maximum(peaks, task.memory.feet[:, 2] - radii))
            flights = np.where(contacts, 0, flights + task.dt)
    pair = task.foot_phases > 0
    trotting = np.mean([(each == pair).all() or (each != pair).all() for each in touching])
    return [
        name,
        *(f"{error:.3f}" for error in np.mean(errors, axis=0)),
        f"{falls} of {episodes}",
        f"{100 * np.median(lifts or [0]):.1f}",
        f"{len(lifts) / (4 * len(touching) * task.dt):.1f}",
        f"{trotting:.0%}",
    ]


def speed_row(name: str, policy: Policy, steps: int = 1000) -> list[str]:
    """Whole episodes on one core by CPU time, with the policy, randomisation and pushes."""
    task, contenders = _task(policy, {}), {}
    for engine, count in (("gymnasium", 2), ("compiled", 64)):
        members, seeds = np.zeros(count, int), np.arange(count)
        episodes = Episodes(
            policy.params[None], members, seeds, policy.normalizer, time_limit=steps
        )
        play = make_engine(engine, task, policy.network).run
        play(episodes)  # The first call also makes the environments.
        contenders[engine] = partial(timed, partial(_steps, play, episodes))
    with pinned(1):
        timings = in_turns(contenders, 5)
    theirs, ours = timings["gymnasium"], timings["compiled"]
    return [name, number(rate(theirs)), number(rate(ours)), spread(speedups(ours, theirs))]


def _steps(play: Any, episodes: Episodes) -> int:
    return int(play(episodes).lengths.sum())


def _task(policy: Policy, changes: dict[str, Any]) -> Task:
    return Task.of(JOYSTICK, policy.env.kwargs | changes, squash=policy.head.squash)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["score", "speed"])
    parser.add_argument("runs", nargs="+", metavar="RUN")
    parser.add_argument("--episodes", type=int, default=100)
    arguments = parser.parse_args()
    policies = [(name, esgrad.load_policy(name)) for name in arguments.runs]
    if arguments.table == "score":
        print(table(SCORES, [score_row(*each, arguments.episodes) for each in policies]))
    else:
        header = ["control steps a second", "on MuJoCo", "compiled", "ratio"]
        print(machine(), table(header, [speed_row(*each) for each in policies]), sep="\n\n")


if __name__ == "__main__":
    main()
