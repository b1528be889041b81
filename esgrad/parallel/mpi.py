"""The ranks of an MPI job as a pool. Rank 0 leads, and the others serve until it is done."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from esgrad.parallel.messages import Reset, Shutdown
from esgrad.parallel.node import TreeNode
from esgrad.parallel.root import RootPool
from esgrad.parallel.tree import Tree
from esgrad.parallel.work import Payload

_GRACE_SECONDS = 3.0
"""How long busy ranks get to finish after a failure, before the job is aborted."""


class MpiPool(RootPool):
    """Each rank is a worker, on a thread or in a subprocess."""

    noun = "rank"

    def __init__(self, tree: Tree) -> None:
        super().__init__()
        self._node, self.ranks, self.hosts = tree.node, tree.ranks, len(tree.hosts)
        self.work_here_during = tree.node.work_here_during
        self.one_a_core = [worker for host in tree.hosts for worker in host.workers[: host.cores]]

    def __str__(self) -> str:
        hosts = f" of {self.hosts} hosts" if self.hosts > 1 else ""
        return f"{len(self.ranks)} MPI ranks on {len(self.one_a_core)} cores{hosts}"

    def start(
        self, context: Any, build: Callable[[], Any] | None = None, isolated: bool = False
    ) -> None:
        self.context = context
        self._start_workers(self._node, build, isolated)

    def lead(self, context: Any) -> None:
        """Until `start`, each rank works with the context that it brought."""
        self.context = context
        self._node.give(context)

    def serve(self, context: Any) -> Any:
        """On any other rank: work until rank 0 shares an outcome, and return that."""
        self._node.give(context)
        return self._node.serve()

    def share(self, outcome: Any) -> None:
        """End every rank's `serve` with `outcome`."""
        self._node.shut_down(Shutdown(Payload(outcome).sealed()))

    def settle(self) -> bool:
        """After a failure, call off the work that is still going. True if every rank came back."""
        self._node.pass_down(Reset(next(self._serials)))
        report = self._node.receive(time.monotonic() + _GRACE_SECONDS)
        return report is not None and report.failure is None

    @contextmanager
    def _working(self) -> Iterator[TreeNode]:
        yield self._node
