"""Worker processes on this machine.

They are new interpreters, not forks (unsafe beside threads) and not `multiprocessing` children
(which run the user's script again unless it guards its top level).
"""

import os
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any

import cloudpickle

from esgrad.errors import InputError
from esgrad.parallel.launcher import without_launcher
from esgrad.parallel.pool import Failure, Job, Pool, Worker, failure, usable_cores
from esgrad.parallel.signals import STOP_SIGNALS, interruptible

_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_PROGRAM = "import sys; sys.path[:] = sys.argv[2:]; from esgrad.parallel.local import work; work()"


class LocalPool(Pool):
    """`workers` processes, started when first needed. This process only deals."""

    def __init__(self, workers: int) -> None:
        super().__init__()
        self.ranks, self.cores = range(workers), min(workers, usable_cores())
        self._processes: list[subprocess.Popen[bytes]] = []
        self._links: list[Connection] = []

    def start(self, context: Any, build: Callable[[], Any] | None = None) -> None:
        self.context, self._build = context, build or (lambda: context)

    def map(self, job: Job, pieces: Sequence[Any], timeout: float | None = None) -> list[Any]:
        try:
            self.launch()
            return self._deal(job, pieces, timeout)
        except BaseException:
            self.close()  # Busy workers would answer the next job with this one's results.
            raise

    def launch(self) -> None:
        if self._processes:
            return
        environment = without_launcher(os.environ) | dict.fromkeys(_ONE_THREAD, "1")
        for _ in self.ranks:
            ours, theirs = socket.socketpair()
            with theirs:
                command = [sys.executable, "-c", _PROGRAM, str(theirs.fileno()), *sys.path]
                self._processes.append(
                    subprocess.Popen(
                        command,
                        env=environment,
                        stdin=subprocess.DEVNULL,
                        pass_fds=[theirs.fileno()],
                        start_new_session=True,  # The terminal's Ctrl-C is the dealer's business.
                    )
                )
            self._links.append(Connection(ours.detach()))
        self._start_all(self.ranks, self._build)

    def close(self) -> None:
        for rank, (process, link) in enumerate(zip(self._processes, self._links, strict=True)):
            link.close()
            if rank in self._busy:
                process.kill()
        for process in self._processes:
            with suppress(subprocess.TimeoutExpired):
                process.wait(2)
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)  # With whatever its environment started.
            process.wait()
        self._processes, self._links, self._busy = [], [], {}

    def _send(self, rank: int, message: tuple[Any, ...]) -> None:
        try:
            data = cloudpickle.dumps(message)
        except Exception as error:
            raise InputError(
                f"the work cannot be sent to other processes ({error}). Use workers=1."
            ) from error
        with suppress(OSError):  # The worker is dead, and `_receive` will say so.
            self._links[rank].send_bytes(data)

    def _receive(self, deadline: float | None) -> tuple[int, Any] | None:
        with interruptible():
            ready = wait(self._links, deadline and max(0.0, deadline - time.monotonic()))
        if not ready:
            return None
        rank = self._links.index(ready[0])  # type: ignore[arg-type]
        try:
            return rank, self._links[rank].recv()
        except (EOFError, OSError):
            return rank, Failure(f"its process died ({_cause_of_death(self._processes[rank])})")


def _cause_of_death(process: subprocess.Popen[bytes]) -> str:
    with suppress(subprocess.TimeoutExpired):
        process.wait(2)
    status = process.returncode
    if status is not None and status < 0:
        return f"killed by {signal.Signals(-status).name}"
    return f"exit status {status}"


def work() -> None:
    """A worker process: answer until the dealer hangs up."""
    for number in STOP_SIGNALS:  # Slurm signals every process; the dealer stops us in good order.
        signal.signal(number, lambda *_: None)
    threading.Thread(target=_exit_when_orphaned, args=(os.getppid(),), daemon=True).start()
    link, worker = Connection(int(sys.argv[1])), Worker()
    os.set_inheritable(link.fileno(), False)
    with suppress(EOFError, OSError):
        while True:
            data = link.recv_bytes()
            try:
                data = cloudpickle.dumps(worker.answer(cloudpickle.loads(data)))
            except Exception as error:
                data = cloudpickle.dumps(failure(error))
            link.send_bytes(data)
    sys.stdout.flush()
    os._exit(0)  # Tearing down the interpreter would only keep the dealer waiting.


def _exit_when_orphaned(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os.killpg(0, signal.SIGKILL)
