"""Launchers whose variables do not state the job's size. slurm.py has those that need a Slurm."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from commands import command, params

import esgrad
from esgrad.parallel.launcher import launch, without_launcher

KEYS = {"engine": "gymnasium", "popsize": 8, "generations": 2, "final_episodes": 0}
TRAIN = [sys.executable, "-m", "esgrad.train", *(f"{k}={v}" for k, v in KEYS.items())]


def assert_one_run_on_two_ranks(*line):
    done = subprocess.run(line, capture_output=True, text=True, timeout=240)
    assert (done.returncode, done.stdout.count("2 MPI ranks")) == (0, 1), done.stderr
    [folder] = Path("runs").iterdir()
    assert (params(folder) == esgrad.run(workers=1, **KEYS).policy.params).all()


def test_hydra_on_a_port():
    assert_one_run_on_two_ranks("mpirun", "-pmi-port", "-n", "2", *TRAIN)


def test_the_switch_turns_mpi_on_where_no_variable_tells_of_a_launcher():
    program = (
        "import os, sys, mpi4py.MPI, esgrad.train\n"
        "for name in [name for name in os.environ if 'PMI' in name]: del os.environ[name]\n"
        "os.environ['ESGRAD_MPI'] = '1'\n"
        "sys.exit(esgrad.train.main())"
    )
    assert_one_run_on_two_ranks("mpirun", "-n", "2", sys.executable, "-c", program, *TRAIN[3:])


def test_the_switch_turns_mpi_off_and_takes_nothing_else():
    alien = {"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "4"}
    assert "ESGRAD_MPI=0" in command("train", env=alien, status=2).stderr
    words = [*TRAIN[3:], "workers=2"]
    assert "2 workers" in command("train", *words, env=alien | {"ESGRAD_MPI": "0"}).stdout
    assert "must be 0" in command("train", env={"ESGRAD_MPI": "maybe"}, status=2).stderr


def test_a_launcher_of_unknown_size_that_mpi_does_not_see_is_named():
    pals = {"PALS_RANKID": "0", "PALS_LOCAL_SIZE": "2"}
    assert "HPE's PALS started this process" in command("train", env=pals, status=2).stderr


STEP = "SLURM_PROCID=0 SLURM_STEP_NUM_TASKS=1"


@pytest.mark.parametrize(
    ("variables", "place"),
    [
        ("", None),
        (f"{STEP} PMI_RANK=0 PMI_SIZE=1", None),
        (f"{STEP} PMIX_RANK=0 PMIX_NAMESPACE=slurm.pmix.3.0", None),
        (f"{STEP} PMI_RANK=1 PMI_SIZE=2 MPI_LOCALNRANKS=2", (1, 2)),
        (f"{STEP} PMIX_RANK=3 PMIX_NAMESPACE=prterun-host-9@1", (3, None)),
        ("SLURM_PROCID=5 SLURM_STEP_NUM_TASKS=8 PMIX_RANK=5 PMIX_NAMESPACE=slurm.pmix.3.0", (5, 8)),
        ("PALS_RANKID=3 PMI_RANK=3", (3, None)),
    ],
)
def test_variables(monkeypatch, variables, place):
    monkeypatch.setattr(os, "environ", dict(word.split("=") for word in variables.split()))
    found = launch()
    assert (found and (found.rank, found.size)) == place
    monkeypatch.setattr(os, "environ", without_launcher(os.environ))
    assert launch() is None
