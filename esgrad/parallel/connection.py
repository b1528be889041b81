"""Joining an MPI job, and ending it."""

import os
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

from esgrad.errors import InputError
from esgrad.parallel.launcher import SRUN, SWITCH, Launch, check_switch, launch

_MEND_MPIRUN = (
    "Use the mpirun that belongs to the MPI library. For the mpich wheel (pip install mpich) it is "
    "in the environment's bin folder. For a cluster's own MPI, uninstall that wheel and load the "
    "cluster's module."
)
_MEND_SRUN = (
    "Use srun --mpi=pmi2 with MPICH, such as the mpich wheel that make installs, and "
    "srun --mpi=pmix with Open MPI. For a cluster's own MPI, uninstall that wheel and load the "
    "cluster's module."
)


def is_root() -> bool:
    """Whether this process should print and save: True on rank 0, and without `mpirun`."""
    place = launch()
    if place is None or place.rank is not None:
        return place is None or place.rank == 0
    try:
        return bool(_start_mpi(place).COMM_WORLD.rank == 0)
    except InputError:  # Then someone has to say so.
        return True


def connect(place: Launch | None) -> Any:
    """COMM_WORLD, after checking that MPI sees the launcher's job. None if that is one process."""
    check_switch()
    if place is None or place.size == 1:
        return None
    mpi = _start_mpi(place)
    world = mpi.COMM_WORLD
    least = max(place.on_this_host or 1, (place.rank or 0) + 1)
    if place.size not in (None, world.size) or world.size < least:
        raise _refusal(place, f"{_mismatch(mpi)}: it sees {world.size}")
    if world.size == 1:
        return None
    if not isinstance(sys.excepthook, _AbortAfter):
        sys.excepthook = _AbortAfter(sys.excepthook, world)
    return world


def _start_mpi(place: Launch) -> Any:
    """The module `mpi4py.MPI`, initialised."""
    try:
        import mpi4py

        if "mpi4py.MPI" not in sys.modules:  # So that there is a chance to look before MPI_Init.
            mpi4py.rc(initialize=False, finalize=True)
        with warnings.catch_warnings(action="ignore"):  # Of a mismatch, on every rank.
            from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        raise _refusal(place, f"no MPI library loads ({str(error).splitlines()[0]})") from None
    if not MPI.Is_initialized():
        build = MPI.Get_library_version().lower()
        # Such an MPICH would abort in MPI_Init, with no word of how to mend it.
        if "PMIX_RANK" in os.environ and "mpich configure" in build and "pmix" not in build:
            raise _refusal(place, f"{_mismatch(MPI)}: it was built without PMIx")
        MPI.Init_thread(MPI.THREAD_MULTIPLE)  # As mpi4py does, if left to itself.
    return MPI


def _mismatch(mpi: Any) -> str:
    return f"the MPI library ({mpi.get_vendor()[0]}) does not match it"


def _refusal(place: Launch, problem: str) -> InputError:
    job = "this process" if place.size is None else f"{place.size} ranks"
    mend = _MEND_SRUN if place.launcher == SRUN else _MEND_MPIRUN
    return InputError(
        f"{place.launcher} started {job}, but {problem}. {mend} To run without MPI, on this "
        f"host's cores, set {SWITCH}=0."
    )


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
    os._exit(status)  # Under Hydra, MPICH's Abort returns, and the kill comes later.
