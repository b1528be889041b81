"""Worker processes on this machine."""

import pickle
import time
from collections.abc import Callable, Sequence
from multiprocessing.connection import wait
from typing import Any

from esgrad.machine import usable_cores
from esgrad.parallel.child import Child
from esgrad.parallel.pool import Job, Pool, Replies, pickled
from esgrad.parallel.signals import interruptible


class LocalPool(Pool):
    """`workers` processes, started when first needed. This process only dispatches."""

    def __init__(self, workers: int) -> None:
        super().__init__()
        self.ranks, self.cores = range(workers), min(workers, usable_cores())
        self._children: list[Child] = []

    def start(
        self, context: Any, build: Callable[[], Any] | None = None, isolated: bool = False
    ) -> None:
        self.context, self._build = context, build or (lambda: context)

    def replies(self, job: Job, chunks: Sequence[Any], timeout: float | None = None) -> Replies:
        try:
            self.launch()
            yield from self._dispatch(job, chunks, timeout)
        except BaseException:
            self.close()  # Busy workers would answer the next job with this one's results.
            raise

    def launch(self) -> None:
        if not self._children:
            self._children.extend(Child() for _ in self.ranks)
            self._start_all(self.ranks, self._build)

    def close(self) -> None:
        while self._children:
            self._children.pop().close()
        self._busy.clear()

    def _send(self, rank: int, message: tuple[Any, ...]) -> None:
        self._children[rank].send(pickled(message))

    def _receive(self, deadline: float | None) -> tuple[int, Any] | None:
        links = {child.link: rank for rank, child in enumerate(self._children) if not child.died}
        with interruptible():
            ready = wait(list(links), deadline and max(0.0, deadline - time.monotonic()))
        if not ready:
            return None
        rank = links[ready[0]]  # type: ignore[index]
        return rank, pickle.loads(self._children[rank].receive())
