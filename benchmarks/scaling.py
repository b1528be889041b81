"""One run on two cores, and many more ranks than cores."""

from collections.abc import Iterator
from contextlib import ExitStack, closing
from functools import partial
from statistics import mean
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.paused_run import PausedRun, Turn
from benchmarks.probe import TRAINING_ONLY, WALKER, mpirun, train
from benchmarks.report import ABSENT, command_line, installed, number, spread, table
from benchmarks.timing import Options, in_turns, pinned
from esgrad.machine import usable_cores

_TWICE = "two separate runs"


def section(options: Options) -> Iterator[str]:
    if usable_cores() < 2:
        yield "This needs two cores, and only one is usable."
        return
    on_gymnasium = WALKER | {"engine": "gymnasium", "popsize": 64, "max_episode_steps": 200}
    runs = [(WALKER, 10, 20), (on_gymnasium, 1, 12)]
    if installed("mujoco"):
        runs.append(({"env": "Hopper"}, 10, 40))
    yield (
        "One run on two cores, as a share of what two separate runs with `workers=1` get done on "
        "them. All of them play the same generations, a few at a time and in turns. The time is "
        "the wall time, with evaluations and logging. `busy` is the mean of that column of the log."
    )
    rows = [
        row
        for keys, generations, turns in runs
        for row in two_cores(keys, options.size(generations, 1), options.size(turns, 2))
    ]
    yield table(["keys", "turns", "", "steps a second", "share", "in total", "busy"], rows)
    if mpirun():
        yield from _many_ranks(options.size(32, 4))
    else:
        yield f"Many ranks on two cores: mpirun is {ABSENT}."


def two_cores(keys: dict[str, Any], generations: int, turns: int) -> list[list[str]]:
    played = _played_in_turns(keys, generations, turns)
    if len({tuple(turn.steps for turn in each) for each in played.values()}) > 1:
        raise RuntimeError(f"the runs with {keys} did not take the same steps")
    separate = played.pop(_TWICE)
    rows = [[command_line(keys), f"{turns} of {generations}", _TWICE, number(_rate(separate))]]
    rows[0] += [""] * 3
    for name, each in played.items():
        shares = [100 * b.seconds / a.seconds for a, b in zip(each, separate, strict=True)]
        total, busy = _rate(each) / _rate(separate), mean(turn.busy for turn in each)
        figures = [number(_rate(each)), spread(shares, "%"), f"{total:.1%}", f"{busy:.0%}"]
        rows.append(["", "", name, *figures])
    return rows


def _played_in_turns(keys: dict[str, Any], generations: int, turns: int) -> dict[str, list[Turn]]:
    with pinned(2), ExitStack() as stack:

        def paused(ranks: int | None = None, **more: Any) -> PausedRun:
            return stack.enter_context(closing(PausedRun(keys | more, generations, ranks)))

        contenders = {
            _TWICE: partial(_side_by_side, paused(workers=1), paused(workers=1)),
            "`workers=2`": paused(workers=2).play,
        }
        if mpirun():
            contenders["`mpirun -n 2`"] = paused(ranks=2).play
        return in_turns(contenders, turns)


def _side_by_side(*runs: PausedRun) -> Turn:
    """One turn, in the time that it would take at the sum of these runs' rates."""
    for run in runs:
        run.resume()
    turns = [run.pause() for run in runs]
    return turns[0]._replace(seconds=1 / sum(1 / turn.seconds for turn in turns))


def _rate(turns: list[Turn]) -> float:
    return sum(turn.steps for turn in turns) / sum(turn.seconds for turn in turns)


def _many_ranks(many: int) -> Iterator[str]:
    keys = WALKER | {"generations": 3}
    with pinned(2), TemporaryDirectory() as cache:  # Empty, so the first run has to compile.
        on = partial(train, keys | TRAINING_ONLY, cache=cache)
        crowded, two = on(ranks=many), on(ranks=2)
    slowdown, compiles = crowded.training.seconds / two.training.seconds, crowded.compiles
    yield f"`mpirun -n {many}` on two cores, one run of each: {command_line(keys)}."
    rows = [
        ["wall time against `-n 2`, without start-up", spread([slowdown])],
        ["ranks that compile, on a cold cache", str(compiles)],
        ["start-up, on that cold cache", f"{number(crowded.startup)} s"],
    ]
    yield table(["", "measured"], rows)
