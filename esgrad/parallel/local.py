"""Workers on this machine: a thread of this process, and subprocesses."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from esgrad.machine import usable_cores
from esgrad.parallel.node import TreeNode
from esgrad.parallel.root import RootPool
from esgrad.parallel.shared_buffer import SharedBuffer


class LocalPool(RootPool):
    """`workers` workers, started when first needed. With `isolated`, all are subprocesses."""

    def __init__(self, workers: int, isolated: bool = False) -> None:
        super().__init__()
        self.ranks, self.one_a_core = range(workers), range(min(workers, usable_cores()))
        self._always_isolated = isolated
        self._node: TreeNode | None = None

    def start(
        self, context: Any, build: Callable[[], Any] | None = None, isolated: bool = False
    ) -> None:
        self.close()
        self.context, self._build = context, build
        self._isolated = isolated or self._always_isolated

    def launch(self) -> None:
        with self._working():
            pass

    def close(self) -> None:
        node, self._node = self._node, None
        if node is not None:
            node.close()

    @contextmanager
    def _working(self) -> Iterator[TreeNode]:
        try:
            if self._node is None:
                self._node = TreeNode(self.workers, SharedBuffer.create(self.workers))
                self._start_workers(self._node, self._build, self._isolated)
            yield self._node
        except BaseException:
            self.close()  # Some may be stuck.
            raise
