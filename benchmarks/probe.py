"""A training run in processes of its own, each of which reports on itself as it ends.

`train` starts this module as a program, under `mpirun` if asked.
"""

import json
import os
import re
import shutil
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from subprocess import DEVNULL, PIPE
from tempfile import TemporaryDirectory
from typing import Any
from unittest import mock

import psutil

import esgrad
from benchmarks.timing import Timing
from esgrad.rollout.kernel import loading

WALKER: dict[str, Any] = {"env": "BipedalWalker", "estimator": "trrg"}
TRAINING_ONLY: dict[str, Any] = {"eval_every": 0, "final_episodes": 0, "target": None}

# Open MPI needs leave to put more ranks than cores on a machine, and would pin them by itself.
_OPEN_MPI = {
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
}


@dataclass(frozen=True)
class Run:
    """Times are wall seconds, and memory is resident megabytes."""

    startup: float
    """From the launch to the start of the first generation."""
    first: Timing
    """The first generation, in which each process also does its lazy imports."""
    training: Timing
    """All generations."""
    resident: list[float]
    """Rank 0's memory after each generation."""
    peaks: list[float]
    """The most that each rank and each local worker ever held."""
    compiles: int
    """How many ranks ran the compiler."""
    output: str

    @property
    def steady(self) -> Timing:
        """The generations after the first."""
        return self.training - self.first


def mpirun() -> str | None:
    """The mpich wheel's, beside the interpreter, or else one on the path."""
    return shutil.which("mpirun", path=Path(sys.executable).parent) or shutil.which("mpirun")


def start(
    words: Sequence[object],
    ranks: int | None = None,
    variables: Mapping[str, str] | None = None,
    **streams: Any,
) -> psutil.Popen:
    """`python WORDS`, under `mpirun` if `ranks` is given."""
    launcher = [str(mpirun()), "-n", str(ranks)] if ranks else []
    return psutil.Popen(
        [*launcher, sys.executable, *map(str, words)],
        cwd=Path(__file__).parents[1],
        env=os.environ | _OPEN_MPI | dict(variables or {}),
        text=True,
        **streams,
    )


def launch(
    words: Sequence[object], ranks: int | None = None, variables: Mapping[str, str] | None = None
) -> str:
    """As `start`, but it waits, and returns what was printed."""
    with start(words, ranks, variables, stdin=DEVNULL, stdout=PIPE, stderr=PIPE) as process:
        output, errors = process.communicate()
    if process.returncode:
        raise RuntimeError(f"{words} failed:\n{errors}")
    return output


def train(keys: Mapping[str, Any], ranks: int | None = None, cache: str | None = None) -> Run:
    """`esgrad.run(**keys)` from a new interpreter, with its kernels in the folder `cache`."""
    with TemporaryDirectory() as folder:
        launched, words = time.time(), ["-m", __name__, folder, json.dumps(keys)]
        output = launch(words, ranks, {"ESGRAD_CACHE": cache} if cache else {})
        reports = [json.loads(path.read_text()) for path in Path(folder).glob("*.json")]
    (root,) = (report for report in reports if report["resident"])
    return Run(
        startup=root["began"] - launched,
        first=Timing(*root["first"]),
        training=Timing(root["steps"], root["seconds"]),
        resident=root["resident"],
        peaks=[peak for report in reports for peak in report["peaks"]],
        compiles=sum(report["compiled"] for report in reports),
        output=output,
    )


def _peak(process: psutil.Process) -> float:
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) * 1024 / 1e6


def _train_and_report(folder: str, keys: dict[str, Any]) -> None:
    me = psutil.Process()
    report: dict[str, Any] = {"resident": [], "peaks": []}

    def watch(progress: esgrad.Progress) -> None:
        if progress.generation == 1:
            steps, seconds = progress.metrics["env_steps"], progress.metrics["seconds"]
            report.update(began=time.time() - seconds, first=(steps, seconds))
        report["resident"].append(me.memory_info().rss / 1e6)
        if progress.generation == keys.get("generations"):  # Local workers are gone after the run.
            report["peaks"] += map(_peak, me.children())

    with mock.patch.object(loading, "compile_apart", wraps=loading.compile_apart) as compile_kernel:
        result = esgrad.run(**keys, out=f"{folder}/run", callbacks=watch)
    report["peaks"].append(_peak(me))
    report["compiled"] = compile_kernel.called
    report |= {"steps": result.env_steps, "seconds": result.seconds}
    Path(folder, f"{me.pid}.json").write_text(json.dumps(report))


if __name__ == "__main__":
    _train_and_report(sys.argv[1], json.loads(sys.argv[2]))
