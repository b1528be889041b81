"""Find the best estimator for a run.

    python -m esgrad.diagnose RUN key=value ...

At the run's last policy, this measures each estimator's gradient variance on an equal number of
episodes. It changes nothing in the run's folder.
"""

import sys
from collections.abc import Sequence
from functools import partial
from typing import Any

from esgrad import checks
from esgrad.analysis.diagnosis import DiagnoseConfig, diagnose
from esgrad.config.schema import parse_keys
from esgrad.errors import InputError
from esgrad.parallel.world import World
from esgrad.terminal.command import run_command

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    return run_command(_diagnose, __doc__, [DiagnoseConfig], argv)


def _diagnose(paths: list[str], keys: dict[str, Any], world: World) -> None:
    config = DiagnoseConfig(**parse_keys(DiagnoseConfig, keys))
    if len(paths) != 1:
        raise InputError(f"give one run folder, got {paths or 'none'}")
    folder = checks.path("the run folder", paths[0])
    print(diagnose(folder, config, world, partial(print, file=sys.stderr, flush=True)))


if __name__ == "__main__":
    raise SystemExit(main())
