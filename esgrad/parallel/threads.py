"""A worker on a thread of this process."""

import queue
import socket
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from esgrad.parallel.blas import one_blas_thread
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
        self._wake_reader, self._wake_writer = socket.socketpair()
        arguments = worker, self._inbox, self._reports, self._wake_writer
        threading.Thread(target=_work, args=arguments, daemon=True).start()

    def fileno(self) -> int:
        return self._wake_reader.fileno()

    def send(self, message: WorkOrder | Reset) -> None:
        self._inbox.put(message)

    def exchange(self) -> Report | None:
        self._wake_reader.recv(1)
        self._raise_interruption()
        return None if self._reports.empty() else self._reports.get()

    def work_here_during(self, task: Callable[[], Any]) -> Any:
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
                    self._wake_writer.send(
                        b".."
                    )  # It may have come between a report and its wake-up.
        finally:
            self._inbox = usual
        self._raise_interruption()
        return outcome.result()

    def close(self) -> None:
        """It ends after its current chunk: a thread cannot be killed."""
        self._inbox.put(None)
        self._wake_reader.close()

    __del__ = close

    def _work_until(self, outcome: Future[Any]) -> None:
        while not outcome.done():
            with suppress(queue.Empty):
                # A signal that another thread takes does not end the wait, so that is kept short.
                if (message := self._inbox.get(timeout=0.5)) is not None:
                    is_root = self.worker.number == 0
                    with one_blas_thread():
                        self._reports.put(self.worker.answer(message, heeds_ctrl_c=is_root))
                    self._wake_writer.send(b".")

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
    wake_writer: socket.socket,
) -> None:
    with wake_writer, suppress(BrokenPipeError):
        while (message := inbox.get()) is not None:
            with one_blas_thread():
                reports.put(worker.answer(message))
            wake_writer.send(b".")
