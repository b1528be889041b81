"""What `mpirun` or `srun` told this process, read without loading MPI."""

import os
from collections.abc import Mapping
from dataclasses import dataclass

_VARIABLES = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE", "Open MPI's mpirun"),
    ("PMI_RANK", "PMI_SIZE", "an MPICH-style launcher"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS", "Slurm's srun"),
)


@dataclass(frozen=True)
class Launch:
    rank: int
    size: int
    launcher: str


def launch() -> Launch | None:
    """This process's place in the job, or None if no launcher started it."""
    for rank, size, launcher in _VARIABLES:
        if os.environ.get(rank, "").isdigit() and os.environ.get(size, "").isdigit():
            found = Launch(int(os.environ[rank]), int(os.environ[size]), launcher)
            # `srun -n 1 -c 32` asks for one process with many cores, not for MPI.
            by_srun = "SLURM_STEP_NUM_TASKS" in os.environ and "MPI_LOCALNRANKS" not in os.environ
            return None if found.size == 1 and by_srun else found
    return None


def without_launcher(environment: Mapping[str, str]) -> dict[str, str]:
    """`environment` for a child process, which may read its parent's rank but is not in the job."""
    ranks, sizes, _ = zip(*_VARIABLES, strict=True)
    return {
        name: value
        for name, value in environment.items()
        if name in ranks or not (name in sizes or name.startswith(("PMI_", "PMIX_", "OMPI_")))
    }
