"""Resident memory, and how time and memory grow with the problem."""

from collections.abc import Iterator
from functools import partial
from statistics import median
from typing import Any

from benchmarks.probe import TRAINING_ONLY, WALKER, mpirun, train
from benchmarks.report import ABSENT, command_line, number, spread, table
from benchmarks.timing import Options, in_turns, pinned
from esgrad.rollout.registry import make_engine
from esgrad.rollout.task import Task

_RANK_TASKS = {"BipedalWalker": {}, "BipedalWalkerHardcore": {"popsize": 4096}, "Humanoid": {}}


def section(options: Options) -> Iterator[str]:
    tasks = options.size(list(_RANK_TASKS), [WALKER["env"]])
    with pinned(2):
        rows = [*(_rank(env, options) for env in tasks), _flatness(options), _largest(options)]
    yield f"Resident memory of {command_line(WALKER)} on two cores, with a warm cache."
    yield table(["", "with", "measured"], rows)
    with pinned(1):
        yield from _growth(options)


def _rank(env: str, options: Options) -> list[str]:
    label = "peak of a rank, under `mpirun -n 2`"
    keys = {"env": env, "generations": options.size(10, 1), "final_episodes": options.size(8, 2)}
    keys |= options.size(_RANK_TASKS[env], {"popsize": 32})
    task = Task.of(env)
    make_engine("compiled", task, task.network(()))  # Fills the cache.
    if not mpirun():
        return [label, "", f"mpirun is {ABSENT}"]
    peak = max(train(WALKER | keys, ranks=2).peaks)
    return [label, command_line(keys), f"{number(peak)} MB"]


def _flatness(options: Options) -> list[str]:
    last = options.size(1000, 50)
    keys = {"generations": last, "popsize": 32, "max_episode_steps": 20, "workers": 1}
    resident = train(WALKER | keys | {"final_episodes": 0, "target": None}).resident
    early, late = resident[last // 10 - 1], resident[-1]
    label = f"generation {last} against {last // 10}: {late:.1f} and {early:.1f} MB"
    return [label, command_line(keys), f"{number(late / early)}×"]


def _largest(options: Options) -> list[str]:
    width, popsize = options.size((986, 1024), (153, 128))
    keys = {"hidden": [width, width], "popsize": popsize, "max_episode_steps": 5}
    keys |= {"generations": 2, "workers": 2}
    run = train(WALKER | TRAINING_ONLY | keys)
    label = (
        f"{_parameters(keys):,} parameters, at {number(run.steady.seconds)} s a generation: "
        f"the sum of {len(run.peaks)} processes' peaks"
    )
    return [label, command_line(keys), f"{number(sum(run.peaks))} MB"]


def _growth(options: Options) -> Iterator[str]:
    # So short that hardly a walker falls, and every point is the same amount of work.
    common = {"generations": options.size(3, 2), "max_episode_steps": 40, "workers": 1}
    base = {"popsize": 256, "hidden": [40, 40]}
    sizes = {
        "base": base,
        "10× the points": base | {"popsize": 2560},
        "10× the parameters": base | {"hidden": [153, 153]},
    }
    contenders = {
        name: partial(train, WALKER | TRAINING_ONLY | common | keys) for name, keys in sizes.items()
    }
    runs = in_turns(contenders, options.size(3, 1))
    rows = []
    for name, keys in sizes.items():
        seconds = median(run.steady.seconds for run in runs[name])
        row = [name, f"{keys['popsize']:,}", f"{_parameters(keys):,}"]
        row += [number(seconds), number(median(max(run.peaks) for run in runs[name]))]
        if name != "base":
            pairs = list(zip(runs[name], runs["base"], strict=True))
            row.append(spread([a.steady.seconds / b.steady.seconds for a, b in pairs]))
            row.append(spread([max(a.peaks) / max(b.peaks) for a, b in pairs]))
        rows.append(row)
    yield f"Growth on one core, by wall time after the first generation: {command_line(common)}."
    header = ["", "points", "parameters", "seconds", "peak MB", "time", "memory"]
    yield table(header, rows)


def _parameters(keys: dict[str, Any]) -> int:
    return Task.of(WALKER["env"]).network(tuple(keys["hidden"])).size
