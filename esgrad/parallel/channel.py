"""Messages between two processes of one host."""

import pickle
import socket
from collections import deque
from contextlib import suppress
from typing import Any

_HEADER_BYTES = 8


class Channel:
    """Pickled messages over a socket.

    Unless it is `blocking`, no call waits: two ends that both had much to send would wait for each
    other. The owner then calls `exchange` whenever the socket is ready.
    """

    def __init__(self, end: socket.socket, blocking: bool = False) -> None:
        end.setblocking(blocking)
        end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2**21)
        self._socket = end
        self._unsent: deque[memoryview] = deque()
        self._missing: memoryview
        self._expect(_HEADER_BYTES, is_header=True)
        self.is_lost = False
        """Whether the other end has gone."""

    def fileno(self) -> int:
        return self._socket.fileno()

    @property
    def has_unsent(self) -> bool:
        return bool(self._unsent)

    def send(self, message: Any) -> None:
        data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        self._unsent.append(memoryview(len(data).to_bytes(_HEADER_BYTES) + data))
        self._write()

    def exchange(self) -> Any:
        """Move what can be moved. Returns the next message, or None if it is not all here."""
        self._write()
        while not self.is_lost:
            try:
                count = self._socket.recv_into(self._missing)
            except BlockingIOError:
                break
            except OSError:
                count = 0
            self.is_lost, self._missing = count == 0, self._missing[count:]
            if self._missing:
                continue
            data = self._buffer
            if not self._is_header:
                self._expect(_HEADER_BYTES, is_header=True)
                return pickle.loads(data)
            self._expect(int.from_bytes(data), is_header=False)
        return None

    def close(self) -> None:
        with suppress(OSError):  # Closing alone says nothing while a fork holds a copy.
            self._socket.shutdown(socket.SHUT_RDWR)
        self._socket.close()

    def _expect(self, size: int, is_header: bool) -> None:
        self._buffer, self._is_header = bytearray(size), is_header
        self._missing = memoryview(self._buffer)

    def _write(self) -> None:
        try:
            while self._unsent:
                self._unsent[0] = self._unsent[0][self._socket.send(self._unsent[0]) :]
                if not self._unsent[0]:
                    self._unsent.popleft()
        except BlockingIOError:
            pass
        except OSError:  # Reading will find the other end gone, after what it had still sent.
            self._unsent.clear()
