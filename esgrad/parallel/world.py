"""One way to run a program, whether or not `mpirun` started it."""

import sys
import time
from collections.abc import Callable
from contextlib import nullcontext
from functools import cache, partial
from typing import Any, TypeVar

from esgrad.errors import InputError, RunError
from esgrad.machine import usable_cores
from esgrad.parallel import connection
from esgrad.parallel.connection import is_root as is_root
from esgrad.parallel.launcher import launch
from esgrad.parallel.local import LocalPool
from esgrad.parallel.mailbox import duplicate
from esgrad.parallel.mpi import MpiPool
from esgrad.parallel.pool import Pool
from esgrad.parallel.signals import Interrupted, deferred
from esgrad.parallel.tree import grow_tree

T = TypeVar("T")

_SECONDS_FOR_THE_ROOT = 6
"""To save the run and name a failure, if rank 0 is still there."""


def exit_status(error: BaseException) -> int:
    if isinstance(error, KeyboardInterrupt):
        return 128 + getattr(error, "number", 2)
    return 2 if isinstance(error, InputError) else 1


def error_text(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return str(error) or "interrupted"
    return f"error: {error}"


class World:
    """The processes at a program's disposal: the ranks of the job, or else this machine's cores.

    With `alone`, any launcher is ignored.
    """

    def __init__(self, alone: bool = False) -> None:
        self._launch = None if alone else launch()
        self._comm = connection.connect(self._launch)
        self._ranks: MpiPool | None = None

    @property
    def uses_mpi(self) -> bool:
        return self._comm is not None

    def pool(self, workers: int | None = None, isolated: bool = False) -> Pool:
        """The ranks, or `workers` local ones. With `isolated`, even one is its own process."""
        if self._ranks is not None:
            return self._ranks
        workers = workers or (1 if self._launch else usable_cores())
        return LocalPool(workers, isolated) if workers > 1 or isolated else Pool()

    def lead(self, program: Callable[[], T], context: Any = None) -> T:
        """Run `program` on rank 0 while the others work for its pool.

        With a `context`, each rank works with its own and on the calling thread, whose settings
        a user's function may rely on. `program` then runs on another thread.
        Every rank returns the result or raises its error. If ranks are stuck when it fails, the
        error is printed and the job aborted.
        """
        if self._comm is None:
            return program()
        ranks = self._ranks = _all_ranks()
        leads = self._comm.rank == 0
        part = partial(partial(self._lead, program) if leads else self._follow, ranks, context)
        # Signals are for rank 0, which tells the others when it has saved.
        with nullcontext() if leads else deferred():
            return part() if context is None else ranks.work_here_during(part)

    def _lead(self, program: Callable[[], T], ranks: MpiPool, context: Any) -> T:
        ranks.lead(context)
        try:
            result = program()
        except BaseException as error:
            self._fail(ranks, error)
            raise
        ranks.share(result)
        return result

    def _follow(self, ranks: MpiPool, context: Any) -> Any:
        try:
            outcome = ranks.serve(context)
        except ConnectionError as error:  # Not every launcher ends a job that has lost a rank.
            time.sleep(_SECONDS_FOR_THE_ROOT)
            print(f"error: rank {self._comm.rank}: {error}", file=sys.stderr)
            connection.abort(self._comm, 1)
        if isinstance(outcome, BaseException):
            raise outcome
        return outcome

    def _fail(self, ranks: MpiPool, error: BaseException) -> None:
        expected = isinstance(error, InputError | RunError | KeyboardInterrupt)
        if not ranks.settle():
            if expected:
                print(error_text(error), file=sys.stderr)
            else:
                sys.__excepthook__(type(error), error, error.__traceback__)
            connection.abort(self._comm, exit_status(error))
        if isinstance(error, KeyboardInterrupt):
            ranks.share(Interrupted(getattr(error, "number", 2), str(error)))
        else:
            ranks.share(error if expected else RunError(f"rank 0 failed: {error!r}"))


@cache
def _all_ranks() -> MpiPool:
    """One tree serves all the programs of a process."""
    from mpi4py import MPI

    return MpiPool(grow_tree(duplicate(MPI.COMM_WORLD)))
