"""From launching Python to the start of the walker's first generation."""

from collections.abc import Iterator
from tempfile import TemporaryDirectory

from benchmarks.probe import TRAINING_ONLY, WALKER, train
from benchmarks.report import command_line, spread, table
from benchmarks.timing import Options, pinned


def section(options: Options) -> Iterator[str]:
    keys = WALKER | TRAINING_ONLY | {"generations": 1}
    with pinned(2), TemporaryDirectory() as cache:
        cold, *warm = (train(keys, cache=cache) for _ in range(1 + options.size(3, 1)))
    yield f"Wall time to the first generation of {command_line(WALKER)}, on two cores."
    rows = [
        ["warm cache", spread([run.startup for run in warm], " s")],
        ["and to that generation's end", spread([r.startup + r.first.seconds for r in warm], " s")],
        ["cold cache", spread([cold.startup], " s")],
        ["peak memory of a process, on that cache", spread([max(cold.peaks)], " MB")],
    ]
    yield table(["", "measured"], rows)
