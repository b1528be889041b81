"""Worker processes on this machine."""

import pickle
import time
from collections.abc import Callable, Sequence
from multiprocessing.connection import wait
from typing import Any

from esgrad.parallel.child import Child
from esgrad.parallel.pool import Job, Pool, pickled, usable_cores
from esgrad.parallel.signals import interruptible


class LocalPool(Pool):
    """`workers` processes, started when first needed. This process only deals."""

    def __init__(self, workers: int) -> None:
        super().__init__()
        self.ranks, self.cores = range(workers), min(workers, usable_cores())
        self._children: list[Child] = []

    def start(
        self, context: Any, build: Callable[[], Any] | None = None, fragile: bool = False
    ) -> None:
        self.context, self._build = context, build or (lambda: context)

    def map(self, job: Job, pieces: Sequence[Any], timeout: float | None = None) -> list[Any]:
        try:
            self.launch()
            return self._deal(job, pieces, timeout)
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
        links = [child.link for child in self._children]
        with interruptible():
            ready = wait(links, deadline and max(0.0, deadline - time.monotonic()))
        if not ready:
            return None
        rank = links.index(ready[0])  # type: ignore[arg-type]
        return rank, pickle.loads(self._children[rank].receive())
