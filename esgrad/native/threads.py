"""Threads that share the items of a kernel's entry.

A step of a thousand environments can take less time than it takes to wake a sleeping thread. So
after each call the helpers wait in native code for a moment, and only then go to sleep.
"""

import threading
import weakref
from typing import NamedTuple

import numpy as np

from esgrad.native.arguments import Arguments, Count, Int64At
from esgrad.native.cache import load_kernel
from esgrad.native.compiler import compile_apart
from esgrad.native.machine import Entry, failure

CHUNKS_A_THREAD = 16
LINE = 8
"""Words in a cache line. Words that different threads write are kept this far apart."""
FUNCTION, ARGUMENTS, ITEMS, FAILED, STOPPED = range(5)
POSTED, FINISHED, CLAIMS = LINE, 2 * LINE, 3 * LINE


class Schedule(NamedTuple):
    """The memory that a team's threads share."""

    threads: Count
    words: Int64At
    """The job, and from `CLAIMS` on, the last job that claimed each chunk."""


class ThreadTeam:
    """The calling thread and `threads - 1` helpers. One thread at a time may call `run`.

    The caller never waits for a helper to wake: it does whatever they have not claimed.
    """

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self._words = np.zeros(CLAIMS + LINE * CHUNKS_A_THREAD * threads, np.int64)
        self._cells = self._words.data  # Quicker to write than an array.
        self._schedule = Arguments(Schedule(threads, self._words))
        self._alarms = [threading.Lock() for _ in range(threads - 1)]
        helpers = []
        if threads > 1:
            kernel = load_kernel("scheduler", lambda: compile_apart("esgrad.native.scheduler"))
            self._lead = kernel.entry("lead")
            for number, alarm in enumerate(self._alarms, 1):
                parts = kernel.entry("serve"), self._schedule, number, alarm
                helpers.append(threading.Thread(target=_help, args=parts, daemon=True))
                helpers[-1].start()
        self.close = weakref.finalize(self, _stop, self._words, self._alarms, helpers)

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return ThreadTeam, (self.threads,)

    def run(self, entry: Entry, arguments: Arguments, items: int) -> None:
        """Calls `entry` for each item. A thread's number tells it which scratch is its own."""
        if items < 2 or self.threads == 1:
            entry(arguments, items)
            return
        cells = self._cells
        cells[FUNCTION], cells[ARGUMENTS], cells[ITEMS] = entry.address, arguments.address, items
        _wake(self._alarms)
        self._lead(self._schedule)
        if cells[FAILED]:
            cells[FAILED] = 0
            raise failure()


def _help(serve: Entry, schedule: Arguments, number: int, alarm: threading.Lock) -> None:
    words = schedule.fields[1]
    while alarm.acquire() and not words[STOPPED]:
        serve(schedule, thread=number)


def _wake(alarms: list[threading.Lock]) -> None:
    for alarm in alarms:
        if alarm.locked():
            alarm.release()


def _stop(words: np.ndarray, alarms: list[threading.Lock], helpers: list[threading.Thread]) -> None:
    """Also at exit, so that no helper runs code that has been unloaded."""
    words[STOPPED] = 1
    _wake(alarms)
    for helper in helpers:
        if helper is not threading.current_thread():  # The garbage collector runs anywhere.
            helper.join()
