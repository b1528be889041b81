"""A worker on a thread of this process, and the limit on the threads of BLAS."""

import queue
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache

from threadpoolctl import ThreadpoolController

from esgrad.parallel.messages import Report, Reset, WorkOrder
from esgrad.parallel.worker import Worker


class WorkerThread:
    """Answers like a `Channel`, and leaves the main thread free to pass messages on.

    A compiled kernel releases the interpreter's lock, so the two hardly meet.
    """

    is_lost = has_unsent = False

    def __init__(self, worker: Worker) -> None:
        self.worker = worker
        self._inbox: queue.SimpleQueue[WorkOrder | Reset | None] = queue.SimpleQueue()
        self._reports: queue.SimpleQueue[Report] = queue.SimpleQueue()
        self._bell, ringer = socket.socketpair()
        arguments = worker, self._inbox, self._reports, ringer
        threading.Thread(target=_work, args=arguments, daemon=True).start()

    def fileno(self) -> int:
        return self._bell.fileno()

    def send(self, message: WorkOrder | Reset) -> None:
        self._inbox.put(message)

    def exchange(self) -> Report:
        self._bell.recv(1)
        return self._reports.get()

    def close(self) -> None:
        """It ends after the chunk that it is at: a thread cannot be killed."""
        self._inbox.put(None)
        self._bell.close()

    __del__ = close


def _work(
    worker: Worker,
    inbox: queue.SimpleQueue[WorkOrder | Reset | None],
    reports: queue.SimpleQueue[Report],
    ringer: socket.socket,
) -> None:
    with ringer, suppress(BrokenPipeError):
        while (message := inbox.get()) is not None:
            with one_blas_thread():
                reports.put(worker.answer(message))
            ringer.send(b".")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """As in a worker's subprocess. The last bits of BLAS and PyTorch depend on their threads."""
    torch = sys.modules.get("torch")
    threads = torch.get_num_threads() if torch else 1
    with _libraries(len(sys.modules)).limit(limits=1):
        if torch is None or threads == 1:
            yield
            return
        torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(threads)


@lru_cache(maxsize=1)
def _libraries(modules_loaded: int) -> ThreadpoolController:
    """Finding them takes milliseconds, and only an import brings new ones."""
    return ThreadpoolController()
