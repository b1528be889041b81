"""Train a policy.

    python -m esgrad.train [FILE.yaml] key=value ...
    mpirun -n 32 python -m esgrad.train env=BipedalWalker estimator=trrg

Later wins: the defaults below, the task's preset, the file, the command line.
"""

from collections.abc import Sequence
from typing import Any

from esgrad import checks
from esgrad.config.keys import Config
from esgrad.config.resolve import resolve_files
from esgrad.errors import InputError
from esgrad.experiment.training import train
from esgrad.parallel.world import World
from esgrad.terminal.command import run_command

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    return run_command(_train, __doc__, [Config], argv)


def _train(files: list[str], keys: dict[str, Any], world: World) -> None:
    for file in files:
        path = checks.path("the config file", file)
        if not path.exists():
            raise InputError(f"{file!r} is neither a config file that exists nor a key=value")
        if path.is_dir():
            raise InputError(
                f"{file} is a folder. To carry a run on, use resume={path}. To repeat it, give "
                f"{path / 'config.yaml'}."
            )
    train(resolve_files(files, keys), world)


if __name__ == "__main__":
    raise SystemExit(main())
