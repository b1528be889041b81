"""One run on two cores, and many more ranks than cores."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.probe import TRAINING_ONLY, WALKER, Run, mpirun, train
from benchmarks.report import ABSENT, command_line, installed, number, spread, table
from benchmarks.timing import Options, in_turns, pinned
from esgrad.machine import usable_cores

_TWICE = "two separate runs"


def section(options: Options) -> Iterator[str]:
    if usable_cores() < 2:
        yield "This needs two cores, and only one is usable."
        return
    short = options.size({}, {"generations": 2})
    runs = [WALKER, WALKER | {"engine": "gymnasium", "popsize": 64, "max_episode_steps": 200}]
    runs[1] |= {"generations": 6}
    if installed("mujoco"):
        runs.append({"env": "Hopper", "generations": 100, "target": None})
    yield (
        "One run on two cores, as a share of what two separate runs with `workers=1` get done on "
        "them. The time is the wall time of all generations, with their evaluations and "
        "checkpoints. `busy` is the mean of that column of the log."
    )
    repeats = options.size(3, 1)
    rows = [row for keys in runs for row in two_cores(keys | short, repeats)]
    yield table(["keys", "", "seconds", "steps a second", "share", "busy"], rows)
    if mpirun():
        yield from _many_ranks(options.size(32, 4))
    else:
        yield f"Many ranks on two cores: mpirun is {ABSENT}."


def two_cores(keys: dict[str, Any], repeats: int) -> list[list[str]]:
    shown, keys = command_line(keys), keys | {"final_episodes": 0}
    contenders = {
        _TWICE: partial(_twice, keys | {"workers": 1}),
        "`workers=2`": lambda: [_on(2, keys | {"workers": 2})],
    }
    if mpirun():
        contenders["`mpirun -n 2`"] = lambda: [_on(2, keys, ranks=2)]
    turns = in_turns(contenders, repeats)
    if len({run.training.work for each in turns.values() for runs in each for run in runs}) > 1:
        raise RuntimeError(f"the runs with {keys} did not take the same steps")
    rates = {
        name: [sum(run.training.rate for run in runs) for runs in each]
        for name, each in turns.items()
    }
    rows = []
    for name, each in turns.items():
        shares = [100 * ours / both for ours, both in zip(rates[name], rates[_TWICE], strict=True)]
        seconds = median(runs[0].training.seconds for runs in each)
        cells = [spread(shares, "%"), f"{median(runs[0].busy for runs in each):.0%}"]
        figures = [number(seconds), number(median(rates[name])), *(cells if rows else ["", ""])]
        rows.append(["" if rows else shown, name, *figures])
    return rows


def _many_ranks(many: int) -> Iterator[str]:
    keys = WALKER | {"generations": 3}
    with TemporaryDirectory() as cache:  # Empty, so the first run has to compile.
        on = partial(_on, 2, keys | TRAINING_ONLY, cache=cache)
        crowded, two = on(ranks=many), on(ranks=2)
    slowdown, compiles = crowded.training.seconds / two.training.seconds, crowded.compiles
    yield f"`mpirun -n {many}` on two cores, one run of each: {command_line(keys)}."
    rows = [
        ["wall time against `-n 2`, without start-up", spread([slowdown])],
        ["ranks that compile, on a cold cache", str(compiles)],
        ["start-up, on that cold cache", f"{number(crowded.startup)} s"],
    ]
    yield table(["", "measured"], rows)


def _twice(keys: dict[str, Any]) -> list[Run]:
    """Two equal runs that share nothing but the machine."""
    with pinned(2), ThreadPoolExecutor(2) as threads:
        return list(threads.map(train, [keys, keys]))


def _on(cores: int, keys: dict[str, Any], **how: Any) -> Run:
    with pinned(cores):
        return train(keys, **how)
