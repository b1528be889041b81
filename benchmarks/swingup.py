"""Whole generations on the swing-up, on one core, beside evosax with the rollout in JAX."""

import time
from collections.abc import Iterator
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import esgrad
from benchmarks.probe import TRAINING_ONLY
from benchmarks.report import ABSENT, command_line, installed, number, spread, table
from benchmarks.timing import Options, Timing, in_turns, pinned, rate, speedups
from esgrad.rollout.engine import Episodes
from esgrad.rollout.registry import make_engine
from esgrad.rollout.task import Task

KEYS: dict[str, Any] = {
    "env": "CartPoleSwingUp",
    "estimator": "glr",
    "hidden": [10],
    "sigma": 0.5,
    "sigma_decay": 1,
    "lr": 0.1,
    "lr_decay": 1,
    "optimizer": "adam",
    "shaping": "rank",
    "normalize_obs": False,
    "episodes": 1,
}


def section(options: Options) -> Iterator[str]:
    task = Task.of(KEYS["env"])
    # Early episodes are short, so the length of a run changes the ratio.
    sizes = options.size([(32, 2000), (1024, 30), (1024, 150)], [(32, 100), (1024, 5)])
    with pinned(1):
        if installed("evosax"):
            yield _check_agreement(task)
        rows = [_compare(task, *size, options.size(3, 1)) for size in sizes]
    yield (
        f"Steps a second on one core, by CPU time, of {command_line(KEYS)} with "
        "its logging, and of the same method in evosax as one jitted scan. The ratio is to the "
        "faster of two ways to write its policy. A scan also steps the episodes that have "
        "ended, and the ratio credits evosax with those steps. The last column does not: it is "
        "what ending episodes early adds to esgrad's lead."
    )
    header = ["points", "generations", "esgrad", "evosax, matrices", "evosax, unrolled"]
    yield table([*header, "esgrad is", "in live steps alone"], rows)


def _compare(task: Task, popsize: int, generations: int, repeats: int) -> list[str]:
    contenders = {"esgrad": partial(_train, popsize, generations)}
    if installed("evosax"):
        from benchmarks.jax_peer import FORMS, swingup_training

        method = (
            task.network(tuple(KEYS["hidden"])),
            popsize,
            KEYS["sigma"],
            KEYS["lr"],
            generations,
        )
        contenders |= {name: swingup_training(form, *method) for name, form in FORMS.items()}
    ours, *forms = in_turns(contenders, repeats).values()
    theirs = max(forms, key=rate, default=None)
    row = [str(popsize), str(generations), number(rate(ours))]
    if theirs is None:
        return [*row, ABSENT]
    row += [number(rate(form)) for form in forms]
    padded = [Timing(generations * popsize * task.horizon, timing.seconds) for timing in theirs]
    return [*row, spread(speedups(ours, padded)), spread(speedups(ours, theirs))]


def _train(popsize: int, generations: int) -> Timing:
    """From the end of the first generation, which leaves start-up out, to the end of the last."""
    marks: list[tuple[int, float]] = []
    with TemporaryDirectory() as folder:
        esgrad.run(
            **KEYS | TRAINING_ONLY,
            popsize=popsize,
            generations=generations + 1,
            workers=1,
            out=f"{folder}/run",
            quiet=True,
            callbacks=lambda now: marks.append((now.metrics["env_steps"], time.process_time())),
        )
    (before, start), (after, end) = marks[0], marks[-1]
    return Timing(after - before, end - start)


def _check_agreement(task: Task, count: int = 256) -> str:
    """Raises unless the JAX rollout and ours give the same episodes from the same starts."""
    from benchmarks.jax_peer import FORMS, rollout

    network, seeds = task.network(tuple(KEYS["hidden"])), np.arange(count)
    points = np.random.default_rng(0).normal(0, 0.5, (count, network.size)).astype(np.float32)
    ours = make_engine("compiled", task, network).run(Episodes(points, seeds, seeds, record=True))
    x, speed, c, s, spin = ours.observations[:, 0].T
    starts, same = np.array([x, speed, np.arctan2(s, c), spin]), np.ones(count, bool)
    for form in FORMS.values():
        returns, lengths = map(np.asarray, rollout(form(network, points), starts))
        same &= (lengths == ours.lengths) & np.isclose(returns, ours.returns, rtol=0.01, atol=0.01)
    # A swinging pole is chaotic, so rounding is enough to part a few of the long episodes.
    if same.mean() < 0.9:
        raise RuntimeError(f"the JAX swing-up agrees with ours in only {same.sum()} of {count}")
    return (
        f"The JAX swing-up gives the same length as ours, and the return within 1%, for "
        f"{same.sum()} of {count} random policies."
    )
