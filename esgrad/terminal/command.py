"""What every command shares: its arguments, one voice under `mpirun`, and its exit status."""

import os
import re
import sys
import time
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from esgrad.config import schema
from esgrad.config.arguments import read_arguments
from esgrad.config.help import keys_help
from esgrad.errors import InputError, RunError
from esgrad.parallel.signals import stopping_once
from esgrad.parallel.world import World, error_text, exit_status, is_root
from esgrad.terminal.streams import OutputError, guarded_streams

Program = Callable[[list[str], dict[str, Any], World], None]
"""Takes the plain words and the keys of the command line. It runs on rank 0 alone."""

_HELP = ("-h", "--help")


def run_command(
    program: Program,
    usage: str,
    schemas: Sequence[type],
    argv: Sequence[str] | None,
    flags: Collection[str] = (),
    topics: Callable[[str | None], str] | None = None,
) -> int:
    """Run `program`, or print `usage` and the keys of `schemas`. Returns the exit status.

    `flags` are further keys that need no value. If there are `topics`, the keys' help is what
    that function gives for the word after `--help`.
    """
    argv = sys.argv[1:] if argv is None else argv
    if any(word.partition("=")[0] in _HELP for word in argv):
        try:
            keys = topics(_help_topic(argv)) if topics else keys_help(schemas)
        except InputError as error:
            return refuse(error)
        return show(f"{usage.strip()}\n\n{keys}")
    # A console script, unlike `python -m`, does not look for `module:Name` in the current folder.
    if "" not in sys.path and os.getcwd() not in sys.path:  # noqa: PTH109
        sys.path.append("")
    flags = {*flags, *(name for each in schemas for name in schema.flag_names(each))}
    world = None
    with warnings.catch_warnings(), _without_arguments(), stopping_once(), guarded_streams():
        warnings.showwarning = _warn_once()
        try:
            world = World()
            world.lead(lambda: program(*read_arguments(argv, flags), world))
        except (InputError, RunError, KeyboardInterrupt) as error:
            if is_root():
                print(error_text(error), file=sys.stderr, flush=True)
            elif world is None:
                # A launcher ends the job at the first exit, and rank 0 must speak first.
                time.sleep(5)
            return exit_status(error)
    return 0


def show(text: str) -> int:
    """Print a help text or the like, on rank 0. Returns the exit status."""
    with guarded_streams():
        try:
            if is_root():
                print(text)
        except OutputError as error:
            print(error_text(error), file=sys.stderr)
            return exit_status(error)
    return 0


def refuse(error: InputError) -> int:
    """Print an error that every rank has met, on rank 0. Returns the exit status."""
    if is_root():
        print(error_text(error), file=sys.stderr)
    return exit_status(error)


def _help_topic(argv: Sequence[str]) -> str | None:
    """The plain word after `--help`, or else the name that `algo=` is given."""
    line = " ".join(argv)
    found = re.search(r"(?<!\S)(?:-h|--help)[ =](\w+)(?!\S)", line) or re.search(
        r"(?<!\S)(?:algo=|--algo[ =])(\w+)(?!\S)", line
    )
    return found[1] if found else None


@contextmanager
def _without_arguments() -> Iterator[None]:
    """A user's code may parse `sys.argv`, and must not find our keys there. Workers inherit it."""
    ours, sys.argv = sys.argv, sys.argv[:1]
    try:
        yield
    finally:
        sys.argv = ours


def _warn_once() -> Callable[..., None]:
    seen: set[str] = set()

    def say(message: Warning | str, *_: Any, **__: Any) -> None:
        if is_root() and str(message) not in seen:
            seen.add(str(message))
            print(f"warning: {message}", file=sys.stderr, flush=True)

    return say
