"""Sweeps, run for real."""

import csv
import signal
from pathlib import Path

import numpy as np
import psutil
import pytest
from commands import TOYS, command, finish, params, rows, start, wait_until

import esgrad
from esgrad import sweep

TOY = {"env": f"{TOYS}:Reach", "popsize": 4, "hidden": 2, "generations": 4, "eval_every": 2}
TOY |= {"eval_episodes": 2, "final_episodes": 2, "tensorboard": False}
WORDS = [f"{name}={value}" for name, value in TOY.items()]


def finished(folder):
    return {path.parent: path.stat().st_mtime_ns for path in Path(folder).rglob("summary.json")}


def test_a_sweep_gives_trains_bits_and_never_repeats_a_run(capsys):
    line = [*WORDS, "estimator=glr,trrg", "workers=2"]
    assert sweep.main([*line, "seeds=2"]) == 0
    [folder] = Path("runs").iterdir()
    before = finished(folder)
    alone = esgrad.run(**TOY, estimator="trrg", seed=1, workers=1, out="alone", quiet=True)
    assert np.array_equal(params(folder / "estimator-trrg" / "seed-1"), alone.policy.params)
    assert (folder / "results.png").read_bytes().startswith(b"\x89PNG")

    assert sweep.main([str(folder / "sweep.yaml")]) == 0
    assert "4 finished and nothing to do" in capsys.readouterr().out
    assert sweep.main([*line, "seeds=3", "workers=1"]) == 0
    assert len(finished("runs")) == 6
    assert before.items() <= finished(folder).items()
    with (folder / "results.csv").open() as file:
        table = [(row["estimator"], row["runs"]) for row in csv.DictReader(file)]
    assert table == [("glr", "3"), ("trrg", "3")]

    assert sweep.main([*line, "lr=0.5", f"out={folder}"]) == 2
    assert "where this sweep has 0.5" in capsys.readouterr().err
    assert sweep.main([*line, "out=alone"]) == 2
    assert not Path("alone/sweep.yaml").exists()


@pytest.mark.parametrize("ranks", [None, 2])
def test_failed_runs_are_named_and_tried_again(ranks):
    Path("armed").touch()
    faults = ["env_kwargs.fault=die,raise,null", "env_kwargs.trigger=armed", "env_kwargs.one_in=1"]
    line = [*WORDS, *faults, "out=s", "workers=1"]
    error = command("sweep", *line, ranks=ranks, status=1).stderr
    assert error.count("2 of 3 runs failed") == 1
    assert "fault-die/seed-0: its process died (killed by SIGKILL)" in error
    assert "the toy broke" in error and "Traceback" not in error
    assert "Traceback" in Path("s/failures.txt").read_text()
    assert len(finished("s")) == 1
    table = " ".join(Path("s/results.md").read_text().split())
    assert "env_kwargs.fault=null" in table and "Failed runs, 2 in all" in table
    if ranks is None:
        Path("armed").unlink()
        assert sweep.main(line) == 0
        assert len({params(folder).tobytes() for folder in finished("s")}) == 1
        assert len(finished("s")) == 3 and not Path("s/failures.txt").exists()


@pytest.mark.parametrize("ranks", [None, 2])
def test_ctrl_c_saves_the_runs_and_the_same_command_finishes_them(ranks):
    Path("armed").touch()
    fault = {"fault": "block", "trigger": "armed", "one_in": 1}
    line = [*WORDS, *(f"env_kwargs.{k}={v}" for k, v in fault.items()), "seeds=3", "out=s"]
    process = start("-m", "esgrad.sweep", *line, "workers=2", ranks=ranks)
    try:
        wait_until(lambda: len(list(Path().glob("blocked.*"))) == 2, process)
        children = psutil.Process(process.pid).children(recursive=True)
        assert sweep.main(line) == 2  # The folder is in use.
    finally:
        process.send_signal(signal.SIGINT)
    error = finish(process, status=130 if ranks is None else None).stderr
    assert error.count("with 0 of 3 runs finished") == 1
    assert "Traceback" not in error and "Abort" not in error
    wait_until(lambda: not any(map(is_alive, children)))
    if ranks is None:
        Path("armed").unlink()
        assert sweep.main([*line, "workers=1"]) == 0
        alone = esgrad.run(**TOY, seed=1, workers=1, quiet=True)
        assert rows("s/base/seed-1") == rows(alone.folder)


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
