"""esgrad under a real one-node Slurm. It takes minutes, mostly waiting for a time limit:

tests/clusters/one_node_slurm.sh .venv/bin/python -m pytest tests/clusters/slurm.py
"""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from commands import ROOT, TOYS, params, rows

import esgrad

TRAIN = f"{shlex.quote(sys.executable)} -m esgrad.train"
SHORT = "engine=gymnasium popsize=8 generations=2 final_episodes=0"
OPEN_MPI = "MPI4PY_LIBMPI=libmpi.so.40 OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1"
needs_open_mpi = pytest.mark.skipif(not shutil.which("mpirun.openmpi"), reason="no Open MPI")


def shell(line, status=0, typed=None):
    """What a command line prints, with `typed` as its input."""
    done = subprocess.run(
        f"exec 2>&1; {line}",
        shell=True,
        input=typed or "",
        stdout=subprocess.PIPE,
        text=True,
        timeout=300,
        env=os.environ | {"VIRTUAL_ENV": sys.prefix},
    )
    assert status is None or done.returncode == status, done.stdout
    return done.stdout


def test_the_script_is_stopped_at_its_time_limit_and_carries_on_when_resubmitted():
    # The episodes mostly sleep, so that a minute of them is quick to repeat without that.
    Path("slow.py").write_text(
        "import os, time\nfrom toy_envs import Reach\n"
        "class Slow(Reach):\n"
        "    def reset(self, **keys):\n"
        "        time.sleep(0.1 * ('SLURM_JOB_ID' in os.environ))\n"
        "        return super().reset(**keys)\n"
    )
    shutil.copy(TOYS, ".")
    keys = {"env": "slow.py:Slow", "popsize": 8, "eval_every": 0, "final_episodes": 0}
    keys |= {"checkpoint_seconds": 1000}
    script = f"{ROOT}/configs/slurm.sbatch run " + " ".join(f"{k}={v}" for k, v in keys.items())
    submit = f"sbatch --wait --ntasks-per-node=3 --time=1 --output=log {script}"

    shell(f"{submit} generations=100000", status=None)
    log, done = Path("log").read_text(), len(rows("run"))
    assert "3 MPI ranks" in log and "DUE TO TIME LIMIT" in log
    assert done > 10 and f"Generation {done} is saved" in log

    shell(f"{submit} generations={done + 3}")
    assert f"Resuming run after generation {done}" in Path("log").read_text()
    whole = esgrad.run(**keys, generations=done + 3, workers=1)
    assert params("run").tobytes() == whole.policy.params.tobytes()


@pytest.mark.parametrize("mpi", ["none", "pmix"])
def test_a_protocol_that_mpich_lacks_is_refused_with_the_one_that_works(mpi):
    said = shell(f"srun -n 2 --mpi={mpi} {TRAIN}", status=2)
    assert said.count("Use srun --mpi=pmi2 with MPICH") == 1


@pytest.mark.parametrize("mpi", ["none", "pmi2"])
def test_an_interactive_shell_uses_local_cores_unless_it_launches_ranks(mpi):
    lines = [
        f"{TRAIN} {SHORT} workers=2 > plain",
        f"mpirun -launcher fork -n 2 {TRAIN} {SHORT} > mpirun",
        f"srun --overlap --mpi=pmi2 -n 2 {TRAIN} {SHORT} > srun < /dev/null",
    ]
    typed = "; ".join([*lines, "exit"]) + "\n"
    shell(f"script -qec 'srun -n 2 --mpi={mpi} --pty bash --norc' /dev/null", None, typed)
    for name, pool in {
        "plain": "2 workers",
        "mpirun": "2 MPI ranks",
        "srun": "2 MPI ranks",
    }.items():
        said = Path(name).read_text()
        assert (said.count(pool), said.count("Saved in")) == (1, 1), (name, said)


@needs_open_mpi
def test_an_environment_may_import_mpi_under_open_mpi():
    Path("own.py").write_text("from mpi4py import MPI\nfrom toy_envs import Reach\n")
    shutil.copy(TOYS, ".")
    said = shell(f"{OPEN_MPI} srun -n 2 --mpi=pmix {TRAIN} env=own.py:Reach {SHORT}")
    assert "2 MPI ranks" in said and "Saved in" in said


def test_the_jobs_memory_is_the_limit():
    said = shell(f"salloc --mem=500M srun {TRAIN} algo=cma hidden=600 generations=0", status=2)
    assert "against a limit of 0.5 GiB" in said
