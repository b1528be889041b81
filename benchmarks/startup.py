"""From launching Python to the start of the walker's first generation."""

from collections.abc import Iterator
from tempfile import TemporaryDirectory

from benchmarks.memory import RANK_MEGABYTES
from benchmarks.probe import TRAINING_ONLY, WALKER, train
from benchmarks.report import at_most, command_line, spread, table, verdict
from benchmarks.timing import Options, pinned


def section(options: Options) -> Iterator[str]:
    keys = WALKER | TRAINING_ONLY | {"generations": 1}
    with pinned(2), TemporaryDirectory() as cache:
        cold, *warm = (train(keys, cache=cache) for _ in range(1 + options.size(3, 1)))
    said = "compiling" in cold.output.lower()
    yield f"Wall time to the first generation of {command_line(WALKER)}, on two cores."
    rows = [
        ["warm cache", *at_most([run.startup for run in warm], 5, " s")],
        ["and to that generation's end", spread([r.startup + r.first.seconds for r in warm], " s")],
        ["cold cache", *at_most([cold.startup], 60, " s")],
        ["a line says that it is compiling", "yes" if said else "no", verdict(said)],
        [
            "peak memory of the process that compiles",
            *at_most([max(cold.peaks)], RANK_MEGABYTES, " MB"),
        ],
    ]
    yield table(["", "measured", "target"], rows)
