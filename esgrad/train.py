"""Train a policy.

    python -m esgrad.train [FILE.yaml] key=value ...
    python -m esgrad.train env=HalfCheetah algo=ppo
    mpirun -n 32 python -m esgrad.train env=BipedalWalker estimator=trrg

Later wins: the defaults, the algorithm's and the task's presets, the file, the command line.
"""

import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from typing import Any

from esgrad import checks
from esgrad.config.algorithms import unused_keys
from esgrad.config.help import train_help
from esgrad.config.keys import Config, as_dict
from esgrad.config.resolve import resolve_files
from esgrad.config.schema import flag, to_yaml
from esgrad.errors import InputError
from esgrad.experiment.plan import config_for_task, make_task
from esgrad.experiment.training import train
from esgrad.parallel.world import World
from esgrad.terminal.command import run_command

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    return run_command(_train, __doc__, [Config], argv, flags=["print_config"], topics=train_help)


def _train(files: list[str], keys: dict[str, Any], world: World) -> None:
    only_prints = flag("--print-config", keys.pop("print_config", False))
    for file in files:
        path = checks.path("the config file", file)
        if not path.exists():
            raise InputError(f"{file!r} is neither a config file that exists nor a key=value")
        if path.is_dir():
            raise InputError(
                f"{file} is a folder. To carry a run on, use resume={path}. To repeat it, give "
                f"{path / 'config.yaml'}."
            )
    config = resolve_files(files, keys)
    if only_prints:
        print(_in_force(config), end="")
    else:
        train(config, world)


def _in_force(config: Config) -> str:
    """A config file for the same run. The task is made, since it may rule out a preset's keys."""
    with redirect_stdout(sys.stderr), make_task(config) as task:
        config, _ = config_for_task(config, task)
        unused = unused_keys(config.algo)
    return to_yaml({name: value for name, value in as_dict(config).items() if name not in unused})


if __name__ == "__main__":
    raise SystemExit(main())
