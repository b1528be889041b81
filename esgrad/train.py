"""Train a policy.

    python -m esgrad.train [FILE.yaml] key=value ...
    mpirun -n 32 python -m esgrad.train env=BipedalWalker estimator=trrg

Later wins: the defaults below, the task's preset, the file, the command line.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from esgrad.errors import InputError
from esgrad.experiment.command import run_command
from esgrad.experiment.config import Config
from esgrad.experiment.resolve import resolve
from esgrad.experiment.text import read_file
from esgrad.experiment.training import train
from esgrad.parallel.world import World

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    return run_command(_train, __doc__, [Config], argv)


def _train(files: list[str], keys: dict[str, Any], world: World) -> None:
    for file in files:
        if not Path(file).expanduser().exists():
            raise InputError(f"{file!r} is neither a config file that exists nor a key=value")
    train(resolve(*map(read_file, files), keys), world)


if __name__ == "__main__":
    raise SystemExit(main())
