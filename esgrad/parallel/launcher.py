"""What `mpirun` or `srun` told this process, read without loading MPI."""

import os
from collections.abc import Mapping
from dataclasses import dataclass

from esgrad.errors import InputError

SWITCH = "ESGRAD_MPI"
"""0 ignores any launcher, and 1 joins MPI even if no launcher is recognised."""
SRUN = "Slurm's srun"

_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "SLURM_PROCID")
_OF_THE_JOB = ("PMI_", "PMIX_", "OMPI_", "PRTE_", "PALS_", "SLURM_STEP", "SLURM_MPI_TYPE")


@dataclass(frozen=True)
class Launch:
    """None stands for what the variables leave open, and only MPI can say."""

    launcher: str
    rank: int | None
    size: int | None
    on_this_host: int | None = None


def launch() -> Launch | None:
    """This process's place in the job, or None if no launcher started it."""
    switch = os.environ.get(SWITCH, "").strip()
    if switch == "0":
        return None
    if switch == "1":
        return _by_mpirun() or _by_srun() or Launch(f"The launcher ({SWITCH}=1)", None, None)
    # An mpirun inside a Slurm job inherits the variables of the step that it runs in.
    if by_mpirun := _by_mpirun():
        return by_mpirun
    by_srun = _by_srun()
    # `srun -n 1 -c 32` asks for one process with many cores, not for MPI.
    return None if by_srun is None or by_srun.size == 1 or _typed_into_a_shell() else by_srun


def check_switch() -> None:
    if (switch := os.environ.get(SWITCH, "").strip()) not in ("", "0", "1"):
        raise InputError(f"{SWITCH} must be 0 (never use MPI) or 1 (always), got {switch!r}")


def without_launcher(environment: Mapping[str, str]) -> dict[str, str]:
    """`environment` for a child process, which may read its parent's rank but is not in the job.

    If the child imports `mpi4py.MPI`, it must find itself alone, and Open MPI 4 must start no
    daemon for it.
    """
    return {
        name: value
        for name, value in environment.items()
        if name in _RANKS or not name.startswith(_OF_THE_JOB)
    } | {SWITCH: "0", "OMPI_MCA_ess_singleton_isolated": "1"}


def _by_mpirun() -> Launch | None:
    hydra_ranks = _number("MPI_LOCALNRANKS")
    pmi_is_slurms = "SLURM_STEP_NUM_TASKS" in os.environ and hydra_ranks is None
    pmix_is_slurms = os.environ.get("PMIX_NAMESPACE", "").startswith("slurm.")
    if (size := _number("OMPI_COMM_WORLD_SIZE")) is not None:
        return Launch("Open MPI's mpirun", _number("OMPI_COMM_WORLD_RANK"), size)
    if "PMI_PORT" in os.environ and (rank := _number("PMI_ID")) is not None:
        return Launch("An MPICH-style launcher", rank, None, hydra_ranks)
    if not pmi_is_slurms and (size := _number("PMI_SIZE")) is not None:
        return Launch("An MPICH-style launcher", _number("PMI_RANK"), size)
    if not pmi_is_slurms and (rank := _number("PALS_RANKID")) is not None:
        return Launch("HPE's PALS", rank, None, _number("PALS_LOCAL_SIZE"))
    if not pmix_is_slurms and (rank := _number("PMIX_RANK")) is not None:
        return Launch("A PMIx launcher", rank, None)
    return None


def _by_srun() -> Launch | None:
    rank, size = _number("SLURM_PROCID"), _number("SLURM_STEP_NUM_TASKS")
    return None if rank is None or size is None else Launch(SRUN, rank, size)


def _typed_into_a_shell() -> bool:
    """Whether this runs in the shell of `srun --pty bash`, which no other task is running it in.

    An interactive shell gives each command a process group of its own, and a job script does not.
    """
    if "SLURM_PTY_PORT" not in os.environ:
        return False
    try:
        return os.getpgrp() != os.getpgid(_number("SLURM_TASK_PID") or 0)
    except OSError:  # The shell has gone, and left this process behind.
        return True


def _number(variable: str) -> int | None:
    value = os.environ.get(variable, "")
    return int(value) if value.isdigit() else None
