"""A worker in a process of its own.

It is a new interpreter, not a fork (unsafe beside threads and MPI) and not a `multiprocessing`
child (which runs the user's script again unless that guards its top level).
"""

import faulthandler
import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from multiprocessing.connection import Connection

import cloudpickle

from esgrad.parallel.launcher import without_launcher
from esgrad.parallel.pool import Failure, Worker
from esgrad.parallel.signals import STOP_SIGNALS

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_PROGRAM = (
    "import json, sys; link, sys.path[:], sys.argv[:] = json.loads(sys.argv[1]); "
    "from esgrad.parallel.child import work; work(link)"
)


class Child:
    """Takes pickled messages and gives pickled replies. Its death reads as a `Failure`.

    A message after that goes to a new process, which knows nothing of the earlier ones.
    """

    def __init__(self) -> None:
        self._spawn()

    def _spawn(self) -> None:
        ours, theirs = socket.socketpair()
        inherited = json.dumps([theirs.fileno(), sys.path, sys.argv], default=str)
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-c", _PROGRAM, inherited],
                env=without_launcher(os.environ) | _ONE_THREAD,
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                start_new_session=True,  # The terminal's Ctrl-C is the dispatcher's business.
            )
        self.link = Connection(ours.detach())
        self.busy = self.died = False

    def send(self, message: bytes | bytearray) -> None:
        if self.died:
            self.close()
            self._spawn()
        self.busy = True
        with suppress(OSError):  # It is dead, and `receive` will say so.
            self.link.send_bytes(message)

    def receive(self) -> bytes:
        try:
            return self.link.recv_bytes()
        except (EOFError, OSError):
            self.died = True
            return cloudpickle.dumps(Failure(f"its process died ({self._cause_of_death()})"))
        finally:
            self.busy = False

    def close(self) -> None:
        """End it, at once if it is at work, and with it whatever its environment started."""
        if self.link.closed:
            return
        self.link.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(0 if self.busy else 2)
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()

    def _cause_of_death(self) -> str:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(2)
        status = self._process.returncode
        if status is not None and status < 0:
            return f"killed by {signal.Signals(-status).name}"
        return f"exit status {status}"


def work(descriptor: int) -> None:
    """The child's side: answer until the parent hangs up."""
    faulthandler.enable()
    for (
        number
    ) in STOP_SIGNALS:  # Slurm signals every process; the dispatcher stops us in good order.
        signal.signal(number, lambda *_: None)
    threading.Thread(target=_exit_when_orphaned, args=(os.getppid(),), daemon=True).start()
    link, worker = Connection(descriptor), Worker()
    os.set_inheritable(link.fileno(), False)
    with suppress(EOFError, OSError):
        while True:
            link.send_bytes(worker.answer_pickled(link.recv_bytes()))
    sys.stdout.flush()
    os._exit(0)  # Tearing down the interpreter would only keep the dispatcher waiting.


def _exit_when_orphaned(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os.killpg(0, signal.SIGKILL)
