"""Messages between the ranks of an MPI job.

MPI's blocking calls spin, which starves the ranks that have work when cores are shared. So every
wait here polls, and sleeps longer the longer it has waited.
"""

import time
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")

_TAG = 25971


class Mailbox:
    """Messages between ranks. MPI is left to block only on one that has begun to arrive."""

    def __init__(self, comm: Any) -> None:
        from mpi4py import MPI

        self._comm, self._status = comm, MPI.Status()
        self._outgoing: list[tuple[Any, bytes]] = []
        self._posts = 0

    def post(self, rank: int, data: bytes) -> None:
        self._outgoing.append((self._comm.Isend(data, rank, _TAG), data))
        self._posts += 1

    def flushed(self) -> bool:
        self._outgoing = [sent for sent in self._outgoing if not sent[0].Test()]
        return not self._outgoing

    def poll(self) -> tuple[int, bytearray] | None:
        # The first probe may only move a message that has arrived to where the second finds it.
        for _ in range(2):
            if message := self._comm.Improbe(tag=_TAG, status=self._status):
                data = bytearray(self._status.Get_count())
                message.Recv(data)
                return self._status.source, data
        return None

    def wait(
        self,
        ready: Callable[[], T | None],
        longest_nap: float,
        deadline: float | None = None,
        nap: Callable[[float], Any] = time.sleep,
    ) -> T | None:
        """Poll `ready` until it gives something. Naps add about 3% to the wait."""
        start = time.monotonic()
        while not (found := ready()):
            now = time.monotonic()
            if deadline is not None and now > deadline:
                return None
            posts = self._posts
            # A large message moves only while its sender keeps calling MPI.
            nap(min((now - start) / 30, longest_nap if self.flushed() else 2e-4))
            if self._posts != posts:  # The nap posted a message, and an answer may be near.
                start = time.monotonic()
        return found
