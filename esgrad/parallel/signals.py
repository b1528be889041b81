"""Ctrl-C and SIGTERM, delivered only where stopping loses nothing.

Inside `deferred`, a signal is noted and raised as `Interrupted` at the next `interruptible` block.
Those blocks cover the waits for rollouts, never an update or a write.
"""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from types import FrameType
from typing import Any

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Interrupted(KeyboardInterrupt):
    """A stop signal arrived. As a KeyboardInterrupt, it passes through `except Exception`."""

    def __init__(self, number: int, message: str = "") -> None:
        super().__init__(number, message)
        self.number, self.message = number, message

    def __str__(self) -> str:
        return self.message or f"stopped by {signal.Signals(self.number).name}"


class _Gate(threading.local):
    """Signal handlers belong to the process, so this state has to as well."""

    open = False
    pending: int | None = None
    stops_once = False


_gate = _Gate()


def defer_from_now_on() -> dict[signal.Signals, Any]:
    """Returns the handlers that this has replaced."""
    _spare_forks()
    return {number: signal.signal(number, _on_signal) for number in STOP_SIGNALS}


@cache
def _spare_forks() -> None:
    """A helper that an environment forks would inherit the handler, and outlive `terminate`."""

    def restore_default() -> None:
        if signal.getsignal(signal.SIGTERM) is _on_signal:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)

    os.register_at_fork(after_in_child=restore_default)


@contextmanager
def deferred() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = defer_from_now_on()
    was_open, _gate.open = _gate.open, False
    try:
        yield
    except Interrupted:
        if _gate.stops_once:
            before = {}  # `stopping_once` puts the handlers back.
        raise
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        _gate.open, _gate.pending = was_open, None


@contextmanager
def stopping_once() -> Iterator[None]:
    """Once a signal has ended a `deferred` block, later ones are ignored until this block ends.

    Slurm sends SIGTERM twice at a time limit. The second must not kill a command that has saved
    its run, and has yet to say so and to release the other ranks.
    """
    before = {number: signal.getsignal(number) for number in STOP_SIGNALS}
    was, _gate.stops_once = _gate.stops_once, True
    try:
        yield
    finally:
        for number, handler in before.items():
            if signal.getsignal(number) is not handler:
                signal.signal(number, handler)
                _gate.pending = None
        _gate.stops_once = was


class interruptible:  # A class, because a generator costs too much for every generation.
    def __enter__(self) -> None:
        self._was_open, _gate.open = _gate.open, True
        if _gate.pending is not None:
            _on_signal(_gate.pending, None)

    def __exit__(self, *_: object) -> None:
        _gate.open = self._was_open


def _on_signal(number: int, _: FrameType | None) -> None:
    _gate.pending = number
    if _gate.open:
        _gate.open, _gate.pending = False, None
        raise Interrupted(number)
