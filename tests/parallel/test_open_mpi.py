"""Debian's Open MPI, beside the MPICH wheel that the other tests use."""

import shutil

import pytest
from commands import TOYS, command, params

import esgrad

MPIRUN = shutil.which("mpirun.openmpi")
LIBRARY = {"MPI4PY_LIBMPI": "libmpi.so.40"}

pytestmark = pytest.mark.skipif(MPIRUN is None, reason="apt install openmpi-bin")


@pytest.mark.parametrize("engine", ["compiled", "gymnasium"])
def test_same_bits(engine):
    keys = {"engine": engine, "popsize": 100, "generations": 3, "final_episodes": 2}
    words = [f"{key}={value}" for key, value in keys.items()]
    out = command("train", *words, "out=run", ranks=3, mpirun=MPIRUN, env=LIBRARY).stdout
    assert "3 MPI ranks" in out
    assert (params("run") == esgrad.run(workers=1, **keys).policy.params).all()


def test_an_error_on_one_rank_ends_the_job():
    words = [f"env={TOYS}:Reach", "env_kwargs.fault=raise_on_rank_2"]
    done = command("train", *words, ranks=3, mpirun=MPIRUN, env=LIBRARY, status=1)
    assert done.stderr.count("rank 2 failed in") == 1


@pytest.mark.parametrize(("mpirun", "library"), [(MPIRUN, {}), ("mpirun", LIBRARY)])
def test_one_mpis_launcher_with_the_others_library(mpirun, library):
    message = command("train", ranks=3, mpirun=mpirun, env=library, status=2).stderr
    assert message.count("does not match") == 1
    assert "Use the mpirun that belongs to the MPI library" in message
