"""The `esgrad` console script: each `python -m esgrad.NAME` as `esgrad NAME`."""

import importlib
import sys
from collections.abc import Sequence

from esgrad import __version__
from esgrad.errors import unknown
from esgrad.parallel.world import is_root

_COMMANDS = {
    "train": "train a policy",
    "evaluate": "score a policy, and watch it",
    "sweep": "run a grid of settings, and compare them",
    "plot": "draw the learning curves of runs",
    "diagnose": "find the best estimator for a run",
}


def main(argv: Sequence[str] | None = None) -> int:
    name, *rest = (sys.argv[1:] if argv is None else argv) or ["--help"]
    if name.lower() in _COMMANDS:
        return int(importlib.import_module(f"esgrad.{name.lower()}").main(rest))
    known = name in ("-h", "--help", "help", "--version")
    if is_root() and name == "--version":
        print(f"esgrad {__version__}")
    elif is_root() and known:
        print("usage: esgrad COMMAND [--help] key=value ...\n")
        print(*(f"  {command:<10}{purpose}" for command, purpose in _COMMANDS.items()), sep="\n")
    elif is_root():
        print(f"error: {unknown('command', name, _COMMANDS)}", file=sys.stderr)
    return 0 if known else 2


if __name__ == "__main__":
    raise SystemExit(main())
