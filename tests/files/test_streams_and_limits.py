"""Output that cannot be written, and grids past the limit, end in one line."""

import os
import resource
from pathlib import Path

import pytest
from commands import command, finish, python, start
from folders import KEYS, contents

from esgrad import train


def full(descriptor):
    return lambda: os.dup2(os.open("/dev/full", os.O_WRONLY), descriptor)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="no /dev/full")
@pytest.mark.parametrize(
    "words",
    [
        ["train", *KEYS],
        ["train", "resume=r", "generations=5"],
        ["sweep", *KEYS],
        ["evaluate", "r", "episodes=2", "workers=1"],
        ["plot", "--help"],
        ["--version"],
    ],
    ids=lambda words: words[0],
)
def test_a_full_output_gives_one_line(run, words):
    before = contents()
    [line] = python("-m", "esgrad", *words, status=1, preexec_fn=full(1)).stderr.splitlines()
    assert line.startswith("error: could not write standard output: No space left")
    assert contents() == before


def test_a_run_whose_reader_leaves_is_saved():
    process = start("-m", "esgrad.train", *KEYS, "generations=1000000", "out=r")
    while not process.stdout.readline().startswith("generation"):
        assert process.poll() is None
    process.stdout.close()
    [line] = finish(process, status=1).stderr.splitlines()
    assert "Broken pipe" in line and line.endswith("esgrad.train resume=r")
    assert train.main(["resume=r", "generations=1"]) == 0


@pytest.mark.parametrize("spoil", [lambda: os.close(1), full(2)], ids=["no output", "full errors"])
def test_a_run_needs_neither_stream(spoil):
    command("train", *KEYS, "momentum=0.5", "workers=2", "out=r", preexec_fn=spoil)
    assert Path("r/summary.json").exists()


@pytest.mark.parametrize(
    "files",
    [
        [dict.fromkeys(("tasks", "methods", "cases"), 250)],
        [{"cases": 100}] * 6,
    ],
)
def test_a_huge_grid_is_refused_before_it_is_built(files):
    for index, lists in enumerate(files):
        lines = (
            f"{name}: {[{'lr': n + 1} for n in range(size)]}\n" for name, size in lists.items()
        )
        Path(f"{index}.yaml").write_text("".join(lines))
    said = command(
        *("sweep", *sorted(Path().glob("*.yaml"))),
        status=2,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (1500 * 2**20,) * 2),
    ).stderr
    assert "runs or more; the limit is 100,000" in said
