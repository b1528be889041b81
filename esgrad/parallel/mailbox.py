"""Messages between hosts, through MPI.

MPI's blocking calls spin, which starves the workers when cores are shared. So nothing here blocks,
and whoever waits polls, and sleeps longer the longer nothing has happened.
"""

import pickle
import time
from collections import deque
from dataclasses import dataclass
from typing import Any

_TAG = 25971
_SHORTEST_NAP, _LONGEST_NAP = 1e-4, 0.02
_SEGMENT_BYTES = 2**30
"""MPI counts in 32 bits. A message ends with its first shorter segment."""
_GATHERED_BYTES = 2**10


def nap_after(quiet_seconds: float, is_working: bool = False) -> float:
    """How long to sleep before the next poll: 1% of the wait, or 5% beside a worker at work."""
    return min(max(quiet_seconds / (20 if is_working else 100), _SHORTEST_NAP), _LONGEST_NAP)


def duplicate(comm: Any) -> Any:
    """The same ranks in a communicator of our own, whose messages never meet the script's."""
    own, request = comm.Idup()
    _wait_for(request)
    return own


def gather_all(comm: Any, value: Any) -> list[Any]:
    """Every rank's small `value`, on every rank."""
    own = pickle.dumps(value).ljust(_GATHERED_BYTES)
    everyone = bytearray(comm.size * _GATHERED_BYTES)
    _wait_for(comm.Iallgather(own, everyone))
    view = memoryview(everyone)
    return [pickle.loads(view[rank * _GATHERED_BYTES :]) for rank in range(comm.size)]


def _wait_for(request: Any) -> None:
    start = time.monotonic()
    while not request.Test():
        time.sleep(nap_after(time.monotonic() - start))


class Mailbox:
    """A message moves only while both its ends keep calling `exchange`."""

    def __init__(self, comm: Any) -> None:
        from mpi4py import MPI

        self._comm, self._status = comm, MPI.Status()
        self.suits_any_thread = MPI.Query_thread() >= MPI.THREAD_SERIALIZED
        self._outgoing: list[Any] = []
        self._incoming: deque[tuple[Any, int, bytearray]] = deque()
        self._segments: dict[int, list[bytearray]] = {}

    @property
    def in_transit(self) -> bool:
        return bool(self._outgoing or self._incoming)

    def send(self, rank: int, message: Any) -> None:
        data = memoryview(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
        for start in range(0, len(data) + 1, _SEGMENT_BYTES):
            segment = data[start : start + _SEGMENT_BYTES]
            self._outgoing.append(self._comm.Isend(segment, rank, _TAG))

    def exchange(self) -> list[tuple["Address", Any]]:
        """Move what can be moved. Returns the messages that have arrived, with their senders."""
        self._outgoing = [request for request in self._outgoing if not request.Test()]
        while probed := self._probe() or self._probe():  # One may only fetch what the next finds.
            data = bytearray(self._status.Get_count())
            self._incoming.append((probed.Irecv(data), self._status.source, data))
        arrived = []
        while self._incoming and self._incoming[0][0].Test():
            _, rank, data = self._incoming.popleft()
            self._segments.setdefault(rank, []).append(data)
            if len(data) < _SEGMENT_BYTES:
                message = pickle.loads(b"".join(self._segments.pop(rank)))
                arrived.append((Address(self, rank), message))
        return arrived

    def _probe(self) -> Any:
        return self._comm.Improbe(tag=_TAG, status=self._status)


@dataclass(frozen=True)
class Address:
    """A rank on another host. If it dies, the launcher ends the job."""

    mailbox: Mailbox
    rank: int
    is_lost = False

    def send(self, message: Any) -> None:
        self.mailbox.send(self.rank, message)
