"""Waiting, without spinning, for the next message on any of a process's links."""

import math
import select
import sys
import time
from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from esgrad.parallel.channel import Channel
from esgrad.parallel.mailbox import Address, Mailbox, nap_after
from esgrad.parallel.signals import interruptible
from esgrad.parallel.threads import WorkerThread

Link = Channel | WorkerThread | Address


class Poller:
    """Links on this host wake it when they are ready. Only a `mailbox` has to be polled.

    With `heeds_signals`, a deferred signal is raised while it waits.
    """

    def __init__(self, mailbox: Mailbox | None, heeds_signals: bool) -> None:
        self._mailbox = mailbox
        self._waiting: AbstractContextManager[None] = (
            interruptible() if heeds_signals else nullcontext()
        )
        self._last_traffic = time.monotonic()

    def send(self, link: Link, message: Any) -> None:
        link.send(message)
        self._last_traffic = time.monotonic()

    def has_unsent(self, links: Iterable[Link]) -> bool:
        in_transit = self._mailbox is not None and self._mailbox.in_transit
        return in_transit or any(isinstance(link, Channel) and link.has_unsent for link in links)

    def wait(
        self, links: Iterable[Link], seconds: float, is_working: bool = False
    ) -> list[tuple[Link, Any]]:
        """(link, message) for what arrives within `seconds`. It may end early with nothing."""
        # Each system call hands the interpreter to a working thread, for a whole switch interval.
        interval = sys.getswitchinterval()
        sys.setswitchinterval(1e-4)
        try:
            arrived = self._listen(links, min(seconds, self._nap(is_working)))
            arrived += self._mailbox.exchange() if self._mailbox else []
        finally:
            sys.setswitchinterval(interval)
        if arrived:
            self._last_traffic = time.monotonic()
        return arrived

    def _nap(self, is_working: bool) -> float:
        if self._mailbox is None:
            return math.inf
        quiet = 0 if self._mailbox.in_transit else time.monotonic() - self._last_traffic
        return nap_after(quiet, is_working)

    def _listen(self, links: Iterable[Link], seconds: float) -> list[tuple[Link, Any]]:
        poller, local = select.poll(), {}
        for link in links:
            if not isinstance(link, Address) and not link.is_lost:
                local[link.fileno()] = link
                poller.register(link, select.POLLIN | select.POLLOUT * link.has_unsent)
        with self._waiting:
            # A signal that another thread takes does not end the poll, so that is kept short.
            ready = poller.poll(int(1000 * min(max(seconds, 0), 0.5)))
            if not ready and 0 < seconds < 1e-3:  # Less than a poll can wait.
                time.sleep(seconds)
                ready = poller.poll(0)
        messages = [(local[descriptor], local[descriptor].exchange()) for descriptor, _ in ready]
        return [(link, message) for link, message in messages if message is not None]
