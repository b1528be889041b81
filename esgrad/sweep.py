"""Run a grid of settings, and compare them.

    python -m esgrad.sweep [FILE.yaml] env=CartPoleSwingUp estimator=glr,trrg lr=0.03,0.1 seeds=10

Any key of train may be a list: a,b,c here, or [a, b, c] in a file. Networks go in brackets:
hidden=[32],[64,64]. A file may also list `cases`, each with keys and lists of its own.

With tune=sigma,lr those lists are first tried on other seeds, and only the best values go on. A
sweep over several tasks ends with one comparison across them.

The same command, started again, skips the finished runs and carries on the others.
"""

from collections.abc import Sequence
from typing import Any

from esgrad import checks
from esgrad.analysis.grid import SweepConfig, make_grid
from esgrad.analysis.sweeping import run_sweep
from esgrad.config.text import read_file
from esgrad.errors import InputError
from esgrad.parallel.world import World
from esgrad.terminal.command import run_command

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    usage = f"{__doc__}For the keys of a run, see python -m esgrad.train --help."
    return run_command(_sweep, usage, [SweepConfig], argv)


def _sweep(files: list[str], keys: dict[str, Any], world: World) -> None:
    for file in files:
        if not checks.path("a sweep file", file).is_file():
            raise InputError(
                f"{file!r} is neither a sweep file that exists nor a key=value. "
                "Lists have no spaces: lr=1,2"
            )
    grid = make_grid([read_file(file) for file in files], keys)
    sweep = run_sweep(grid, world)
    if sweep.runs:
        text = sweep.report()
        if not grid.options.quiet:
            print(f"\n{text}", flush=True)
    sweep.raise_failures()


if __name__ == "__main__":
    raise SystemExit(main())
