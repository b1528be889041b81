"""The interface of a pool of workers, and the pool that is this process alone."""

import time
from collections.abc import Callable, Generator, Sequence
from typing import Any

from esgrad.errors import RunError
from esgrad.parallel.messages import Failure
from esgrad.parallel.signals import interruptible
from esgrad.parallel.work import SINGLY, Chunking, ItemRows, Job, join

Replies = Generator[tuple[int, Any], None, None]


class Pool:
    """Runs jobs in this process. Subclasses spread them over workers, numbered from 0.

    Attributes:
        ranks: the rank of each worker.
        one_a_core: as many of the workers as can run at once.
        context: what this process's own jobs are given: see `start`.
        busy_seconds: the time spent on jobs so far, summed over the workers.
    """

    noun = "worker"
    ranks: Sequence[int] = (0,)
    one_a_core: Sequence[int] = (0,)

    def __init__(self) -> None:
        self.context: Any = None
        self.busy_seconds = 0.0

    def __str__(self) -> str:
        return f"{len(self.ranks)} {self.noun}{'s' if len(self.ranks) > 1 else ''}"

    @property
    def workers(self) -> range:
        return range(len(self.ranks))

    def start(
        self, context: Any, build: Callable[[], Any] | None = None, isolated: bool = False
    ) -> None:
        """Give each worker a context: the state that its jobs use, such as its environments.

        `build` makes an equal of `context` in each worker, which later calls its `close`.

        With `isolated`, workers are subprocesses, so that work may crash or block.
        """
        self.context = context

    def launch(self) -> None:
        """Start any workers that would otherwise start with the first job."""

    def run(
        self,
        job: Job,
        count: int,
        rows: Sequence[ItemRows],
        chunking: Chunking,
        workers: Sequence[int],
    ) -> Any:
        """The joined result of `count` items. The first failure raises `RunError`.

        `workers` are in order, and no more than there are grains of items.
        """
        return self.run_here(job, count, rows, chunking)

    def run_on_each(self, job: Job, workers: Sequence[int]) -> Any:
        """The joined result of one item for each of `workers`: for work on what they hold."""
        return self.run(job, len(workers), (), SINGLY, workers)

    def run_here(self, job: Job, count: int, rows: Sequence[ItemRows], chunking: Chunking) -> Any:
        """As `run`, in this process: for work too small to be worth sending."""
        results = []
        for chunk in chunking.even_chunks(range(count)):
            reply = self._reply_here(job, chunk, [each.of(chunk).table for each in rows])
            if isinstance(reply, Failure):
                raise self._error(reply, job)
            results.append(reply)
        return join(results)

    def replies(self, job: Job, rows: Sequence[Any]) -> Replies:
        """(index, result or `Failure`) as each item ends. Each goes to the first free worker.

        A worker whose subprocess dies is given a new one, without a context.
        """
        for index in range(len(rows)):
            yield index, self._reply_here(job, range(index, index + 1), [rows[index : index + 1]])

    def close(self) -> None:
        pass

    def _reply_here(self, job: Job, chunk: range, tables: list[Any]) -> Any:
        start = time.perf_counter()
        try:
            with interruptible():
                return job.run(self.context, chunk, *tables)
        except (Exception, SystemExit) as error:
            return Failure.of(0, chunk, error)
        finally:
            self.busy_seconds += time.perf_counter() - start

    def _error(self, failure: Failure, job: Job) -> RunError:
        where = (
            f"in {job.describe(failure.chunk)}" if failure.chunk else "between two chunks of work"
        )
        return RunError(f"rank {self.ranks[failure.worker]} failed {where}: {failure}")
