"""Two cores against one, and many more ranks than cores."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.probe import TRAINING_ONLY, WALKER, Run, mpirun, train
from benchmarks.report import (
    ABSENT,
    at_least,
    at_most,
    command_line,
    number,
    spread,
    table,
    verdict,
)
from benchmarks.timing import Options, in_turns, pinned, rate, speedups
from esgrad.machine import usable_cores

_ONE, _WORKERS, _RANKS = "`workers=1`", "`workers=2`", "`mpirun -n 2`"
_TWICE = "two separate runs"


def section(options: Options) -> Iterator[str]:
    if usable_cores() < 2:
        yield "This needs two cores, and only one is usable."
        return
    runs = (
        {"engine": "compiled", "generations": options.size(20, 2)},
        {"engine": "compiled", "generations": options.size(6, 2), "popsize": 2048},
        {"engine": "gymnasium", "generations": options.size(4, 2)}
        | {"popsize": options.size(64, 8), "max_episode_steps": 200},
    )
    for keys in runs:
        shown = command_line(WALKER | keys)
        yield f"Two cores against one, by wall time after the first generation: {shown}."
        yield _two_cores(WALKER | TRAINING_ONLY | keys, options.size(3, 1))
    if mpirun():
        yield from _many_ranks(options.size(32, 4))
    else:
        yield f"Many ranks on two cores: mpirun is {ABSENT}."


def _two_cores(keys: dict[str, Any], repeats: int) -> str:
    contenders = {
        _ONE: partial(_on, 1, keys | {"workers": 1}),
        _WORKERS: partial(_on, 2, keys | {"workers": 2}),
    }
    contenders[_TWICE] = partial(_twice, keys | {"workers": 1})
    if mpirun():
        contenders[_RANKS] = partial(_on, 2, keys, ranks=2)
    timings = {
        name: [run.steady for run in runs] for name, runs in in_turns(contenders, repeats).items()
    }
    if len({timing.work for each in timings.values() for timing in each}) > 1:
        raise RuntimeError(f"the runs did not take the same steps: {timings}")
    rows = [[_ONE, number(rate(timings[_ONE]))]]
    for name in (_WORKERS, _RANKS):
        if two := timings.get(name):
            rows.append([name, number(rate(two)), *at_least(speedups(two, timings[_ONE]), 1.8)])
        else:
            rows.append([name, ABSENT])
    both = [2 * ratio for ratio in speedups(timings[_TWICE], timings[_ONE])]
    rows.append([_TWICE, number(2 * rate(timings[_TWICE])), spread(both), "the machine's limit"])
    return table(["", "steps a second", "against one core", "target"], rows)


def _many_ranks(many: int) -> Iterator[str]:
    keys = WALKER | {"generations": 3}
    with TemporaryDirectory() as cache:  # Empty, so the first run has to compile.
        on = partial(_on, 2, keys | TRAINING_ONLY, cache=cache)
        crowded, two = on(ranks=many), on(ranks=2)
    slowdown, compiles = crowded.training.seconds / two.training.seconds, crowded.compiles
    yield f"`mpirun -n {many}` on two cores, one run of each: {command_line(keys)}."
    rows = [
        ["wall time against `-n 2`, without start-up", *at_most([slowdown], 3)],
        ["ranks that compile, on a cold cache", str(compiles), f"1: {verdict(compiles == 1)}"],
        ["start-up, on that cold cache", f"{number(crowded.startup)} s"],
    ]
    yield table(["", "measured", "target"], rows)


def _twice(keys: dict[str, Any]) -> Run:
    """The slower of two equal runs that share nothing but the machine."""
    with pinned(2), ThreadPoolExecutor(2) as threads:
        return min(threads.map(train, [keys, keys]), key=lambda run: run.steady.rate)


def _on(cores: int, keys: dict[str, Any], **how: Any) -> Run:
    with pinned(cores):
        return train(keys, **how)
