"""The `esgrad` console script: each `python -m esgrad.NAME` as `esgrad NAME`."""

import importlib
import sys
from collections.abc import Sequence

from esgrad import __version__
from esgrad.errors import unknown
from esgrad.terminal.command import refuse, show

_COMMANDS = {
    "train": "train a policy",
    "evaluate": "score a policy, and watch it",
    "export": "write a policy as an ONNX file",
    "sweep": "run a grid of settings, and compare them",
    "plot": "draw the learning curves of runs",
    "diagnose": "find the best estimator for a run",
}


def main(argv: Sequence[str] | None = None) -> int:
    name, *rest = (sys.argv[1:] if argv is None else argv) or ["--help"]
    if name.lower() in _COMMANDS:
        return int(importlib.import_module(f"esgrad.{name.lower()}").main(rest))
    if name == "--version":
        return show(f"esgrad {__version__}")
    if name in ("-h", "--help", "help"):
        lines = (f"  {command:<10}{purpose}" for command, purpose in _COMMANDS.items())
        return show("\n".join(["usage: esgrad COMMAND [--help] key=value ...\n", *lines]))
    return refuse(unknown("command", name, _COMMANDS))


if __name__ == "__main__":
    raise SystemExit(main())
