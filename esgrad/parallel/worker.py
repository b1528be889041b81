"""The end of every branch: a worker, which does its share of each order."""

import time
from collections.abc import Iterator
from typing import Any

from esgrad.parallel.messages import Failure, Report, Reset, WorkOrder
from esgrad.parallel.shared_buffer import SharedBuffer


class Worker:
    """Works with the context that a `Reset` has it build, or else with `given`."""

    def __init__(self, number: int, buffer: SharedBuffer) -> None:
        self.number, self._buffer = number, buffer
        self.given: Any = None
        self._built: Any = None

    def answer(self, message: WorkOrder | Reset, heeds_ctrl_c: bool = False) -> Report:
        try:
            if isinstance(message, WorkOrder):
                return self._carry_out(message)
            self.close()
            self._built = message.build and message.build.open()()
            return Report(message.serial)
        except BaseException as error:
            if heeds_ctrl_c and isinstance(error, KeyboardInterrupt):
                raise
            chunk, _ = self._buffer.activity(self.number)
            return Report(message.serial, failure=Failure.of(self.number, chunk, error))
        finally:
            self._buffer.begin(self.number)

    def close(self) -> None:
        """Close the context that was built, if it is of a kind that can be."""
        built, self._built = self._built, None
        if hasattr(built, "close"):
            built.close()

    def _carry_out(self, order: WorkOrder) -> Report:
        start, buffer, chunk_results = time.perf_counter(), self._buffer, []
        job, context = order.job.open(), self.given if self._built is None else self._built
        for chunk in self._chunks(order):
            if buffer.is_cancelled(order.serial):
                break
            buffer.begin(self.number, chunk)
            tables = [
                buffer.read(rows, chunk) if order.stealing else rows.of(chunk).table
                for rows in order.rows
            ]
            chunk_results.append((chunk, job.run(context, chunk, *tables)))
        return Report.of(order.serial, chunk_results, time.perf_counter() - start)

    def _chunks(self, order: WorkOrder) -> Iterator[range]:
        if not order.stealing:
            return order.chunking.even_chunks(order.items)
        return iter(lambda: self._buffer.claim(self.number, order.chunking), range(0))
