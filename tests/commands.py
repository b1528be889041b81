"""esgrad's commands, run as a user runs them."""

import csv
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parent.parent
TOYS = ROOT / "tests" / "toy_envs.py"

# Open MPI needs leave to run as root and to share cores. MPICH ignores these.
_OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def start(*words, ranks=None, env=None, mpirun="mpirun", **options):
    """Start `python WORDS`, under mpirun if `ranks` is given."""
    launcher = [] if ranks is None else [mpirun, "-n", str(ranks)]
    return subprocess.Popen(
        [*launcher, sys.executable, *map(str, words)],
        env=os.environ | _OPEN_MPI | (env or {}),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )


def finish(process, status=0, timeout=240):
    """Wait for a process, and check its status. The timeout only turns a hang into a failure."""
    try:
        out, err = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        process.kill()
        raise
    assert status is None or process.returncode == status, out + err
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def python(*words, status=0, **options):
    return finish(start(*words, **options), status)


def command(name, *words, **options):
    """Run `python -m esgrad.NAME WORDS` to its end."""
    return python("-m", f"esgrad.{name}", *words, **options)


def wait_until(condition, process=None, timeout=120):
    deadline = time.monotonic() + timeout
    while not condition():
        assert process is None or process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.02)


def params(folder, file="policy.npz"):
    with np.load(Path(folder) / file) as saved:
        return saved["params"]


def rows(folder):
    """metrics.csv without the columns that depend on the clock."""
    with (Path(folder) / "metrics.csv").open() as file:
        table = list(csv.DictReader(file))
    return [row | {"seconds": None, "steps_per_second": None, "busy": None} for row in table]
