"""A worker in a process of its own.

It is a new interpreter, not a fork (unsafe beside threads and MPI) and not a `multiprocessing`
child (which runs the user's script again unless that guards its top level).
"""

import faulthandler
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from esgrad.imports import command_to_call
from esgrad.parallel.channel import Channel
from esgrad.parallel.launcher import without_launcher
from esgrad.parallel.shared_buffer import SharedBuffer
from esgrad.parallel.signals import defer_from_now_on
from esgrad.parallel.worker import Worker

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_CANCEL = signal.SIGUSR2
"""Breaks off a worker's chunk, so that it can close its context before it is killed."""
_SECONDS_TO_CLOSE, _SECONDS_IF_CANCELLED = 10, 2
_SECONDS_BEFORE_CANCELLING = 0.25
"""A busy child may be all but done, or already closing its environment after a failure."""


class Child(Channel):
    """The channel to a new process, in which worker `number` answers."""

    def __init__(self, number: int, buffer: SharedBuffer) -> None:
        ours, theirs = socket.socketpair()
        descriptors = [theirs.fileno(), buffer.descriptor]
        place = [*descriptors, number, buffer.workers.start, buffer.workers.stop]
        with theirs:
            self._process = subprocess.Popen(
                command_to_call(work, *place),
                env=without_launcher(os.environ) | _ONE_THREAD,
                stdin=subprocess.DEVNULL,
                pass_fds=descriptors,
                start_new_session=True,  # The terminal's Ctrl-C is the parent's business.
            )
        super().__init__(ours)
        self._is_busy = False

    def send(self, message: Any) -> None:
        self._is_busy = True
        super().send(message)

    def exchange(self) -> Any:
        report = super().exchange()
        self._is_busy &= report is None
        return report

    @staticmethod
    def end_all(children: Sequence["Child"]) -> None:
        """End them side by side, and with them whatever their environments started."""
        for child in children:
            child.close()
        deadline = time.monotonic() + _SECONDS_BEFORE_CANCELLING
        for child in children:
            if child._is_busy and not child._ends_by(deadline):
                child._process.send_signal(_CANCEL)
        start = time.monotonic()
        for child in children:
            child._ends_by(start + (_SECONDS_IF_CANCELLED if child._is_busy else _SECONDS_TO_CLOSE))
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(child._process.pid, signal.SIGKILL)
            child._process.wait()

    def cause_of_death(self) -> str:
        self._ends_by(time.monotonic() + 2)
        status = self._process.returncode
        if status is not None and status < 0:
            return f"killed by {signal.Signals(-status).name}"
        return f"exit status {status}"

    def _ends_by(self, deadline: float) -> bool:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(deadline - time.monotonic())
        return self._process.returncode is not None


def work(link: int, buffer: int, number: int, first_worker: int, end_worker: int) -> None:
    """The child's side: answer until the parent hangs up."""
    faulthandler.enable()
    defer_from_now_on()  # Slurm signals every process, and the parent stops us in good order.
    threading.Thread(target=_exit_when_orphaned, args=(os.getppid(),), daemon=True).start()
    for descriptor in (link, buffer):
        os.set_inheritable(descriptor, False)
    end = socket.socket(fileno=link)
    os.register_at_fork(after_in_child=end.close)  # Or a helper would hide this process's death.
    parent = Channel(end, blocking=True)
    worker = Worker(number, SharedBuffer(range(first_worker, end_worker), buffer))
    with suppress(KeyboardInterrupt):
        signal.signal(_CANCEL, signal.default_int_handler)
        while (message := parent.exchange()) is not None:
            parent.send(worker.answer(message))
        signal.signal(_CANCEL, signal.SIG_IGN)
    worker.close()
    sys.stdout.flush()
    os._exit(0)  # Tearing down the interpreter would only keep the parent waiting.


def _exit_when_orphaned(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os.kill(os.getpid(), _CANCEL)
    time.sleep(_SECONDS_IF_CANCELLED)
    os.killpg(0, signal.SIGKILL)
