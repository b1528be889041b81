"""A worker on a thread of this process, and the limit on the threads of BLAS."""

import queue
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import Any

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
        self._interruption: BaseException | None = None
        self._bell, self._ringer = socket.socketpair()
        arguments = worker, self._inbox, self._reports, self._ringer
        threading.Thread(target=_work, args=arguments, daemon=True).start()

    def fileno(self) -> int:
        return self._bell.fileno()

    def send(self, message: WorkOrder | Reset) -> None:
        self._inbox.put(message)

    def exchange(self) -> Report | None:
        self._bell.recv(1)
        self._raise_interruption()
        return None if self._reports.empty() else self._reports.get()

    def stand_in(self, task: Callable[[], Any]) -> Any:
        """The result of `task`, which runs on a new thread while the calling one does the work.

        What a signal raises on the calling thread is raised in `task`, from its next `exchange`.
        """
        usual, inbox = self._inbox, queue.SimpleQueue[WorkOrder | Reset | None]()
        outcome = Future[Any]()
        outcome.add_done_callback(lambda _: inbox.put(None))
        self._inbox = inbox
        try:
            threading.Thread(target=_fulfil, args=(outcome, task), daemon=True).start()
            while True:
                try:
                    self._work_until(outcome)
                    break
                except BaseException as error:
                    self._interruption = error
                    self._ringer.send(b"..")  # It may have come between a report and its ring.
        finally:
            self._inbox = usual
        self._raise_interruption()
        return outcome.result()

    def close(self) -> None:
        """It ends after the chunk that it is at: a thread cannot be killed."""
        self._inbox.put(None)
        self._bell.close()

    __del__ = close

    def _work_until(self, outcome: Future[Any]) -> None:
        while not outcome.done():
            with suppress(queue.Empty):
                # A signal that another thread takes does not end the wait, so that is kept short.
                if (message := self._inbox.get(timeout=0.5)) is not None:
                    is_root = self.worker.number == 0
                    with one_blas_thread():
                        self._reports.put(self.worker.answer(message, heeds_ctrl_c=is_root))
                    self._ringer.send(b".")

    def _raise_interruption(self) -> None:
        if (error := self._interruption) is not None:
            self._interruption = None
            raise error


def _fulfil(outcome: Future[Any], task: Callable[[], Any]) -> None:
    try:
        outcome.set_result(task())
    except BaseException as error:
        outcome.set_exception(error)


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
