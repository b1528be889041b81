"""Joining an MPI job, and ending it."""

import os
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

from esgrad.errors import InputError
from esgrad.parallel.launcher import Launch

_MEND = (
    "Use the mpirun that belongs to the MPI library. For the mpich wheel (pip install mpich) it is "
    "in the environment's bin folder. For a cluster's own MPI, uninstall that wheel and load the "
    "cluster's module; with srun, set --mpi=pmi2 or pmix."
)


def connect(launch: Launch) -> Any:
    """COMM_WORLD, after checking that MPI sees the job that the launcher started."""

    def refusal(problem: str) -> InputError:
        return InputError(f"{launch.launcher} started {launch.size} ranks, but {problem}. {_MEND}")

    try:
        import mpi4py

        if "mpi4py.MPI" not in sys.modules:  # So that there is a chance to look before MPI_Init.
            mpi4py.rc(initialize=False, finalize=True)
        with warnings.catch_warnings(action="ignore"):  # Of a mismatch, on every rank.
            from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        raise refusal(f"no MPI library loads ({str(error).splitlines()[0]})") from None
    library = f"the MPI library ({MPI.get_vendor()[0]}) does not match it"
    if not MPI.Is_initialized():
        build = MPI.Get_library_version().lower()
        # Such an MPICH would abort in MPI_Init, with no word of how to mend it.
        if "PMIX_RANK" in os.environ and "mpich configure" in build and "pmix" not in build:
            raise refusal(f"{library}: it was built without PMIx")
        MPI.Init_thread(MPI.THREAD_FUNNELED)
    if MPI.COMM_WORLD.size != launch.size:
        raise refusal(f"{library}: it sees {MPI.COMM_WORLD.size}")
    if not isinstance(sys.excepthook, _AbortAfter):
        sys.excepthook = _AbortAfter(sys.excepthook, MPI.COMM_WORLD)
    return MPI.COMM_WORLD


class _AbortAfter:
    """A rank that exits on its own would wait in MPI_Finalize for ranks that are waiting for it."""

    def __init__(self, hook: Callable[..., Any], comm: Any) -> None:
        self._hook, self._comm = hook, comm

    def __call__(self, *exception: Any) -> None:
        self._hook(*exception)
        abort(self._comm, 1)


def abort(comm: Any, status: int) -> None:
    sys.stdout.flush()
    sys.stderr.flush()
    time.sleep(0.1)  # The launcher drops output that it has not yet forwarded.
    comm.Abort(status)
