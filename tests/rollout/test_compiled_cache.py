"""The kernel cache: real processes on a copy of the package, and its folders in this one."""

import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import pytest

import esgrad
from esgrad import sims
from esgrad.native import cache
from esgrad.native.machine import Binary
from esgrad.rollout.kernel.loading import description

SCRIPT = """
import sys
import numpy as np
from esgrad import sims
from esgrad.policies.mlp import MLP
from esgrad.rollout.compiled import CompiledEngine
from esgrad.rollout.engine import Episodes

task, compiles = sims.builtin("CartPoleSwingUp-v0"), []
engine = CompiledEngine(task, MLP(5, (), 1), task.head, 100, lambda: compiles.append(1))
played = engine.run(Episodes(np.ones((1, 6), "f4"), np.array([0]), np.array([0])))
assert "numba" not in sys.modules
print(len(compiles), played.returns[0])
"""


def launch(root, processes=1, **variables):
    """How many of the processes compiled, and the return on which they agree."""
    variables = {**os.environ, "ESGRAD_CACHE": str(root / "cache"), **variables}
    variables |= {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": str(root)}
    running = [
        subprocess.Popen(
            [sys.executable, "-c", SCRIPT], cwd=root, env=variables, stdout=subprocess.PIPE
        )
        for _ in range(processes)
    ]
    answers = [process.communicate(timeout=300)[0].split() for process in running]
    assert [process.returncode for process in running] == [0] * processes
    (score,) = {float(answer[1]) for answer in answers}
    return sum(int(answer[0]) for answer in answers), score


def test_one_process_compiles_and_none_runs_a_stale_kernel(tmp_path):
    shutil.copytree(Path(esgrad.__file__).parent, tmp_path / "esgrad")
    compiles, score = launch(tmp_path, 4)
    assert compiles == 1
    assert launch(tmp_path) == (0, score)

    callee = tmp_path / "esgrad/sims/swingup/model.py"
    callee.write_text(callee.read_text().replace("GRAVITY = 9.82", "GRAVITY = 1.625"))
    compiles, on_the_moon = launch(tmp_path)
    assert compiles == 1
    assert on_the_moon != pytest.approx(score, rel=0.01)

    # Another CPU gets its own kernel. This one has the narrowest vectors of its family.
    compiles, elsewhere = launch(tmp_path, NUMBA_CPU_NAME="generic")
    assert compiles == 1
    assert elsewhere == pytest.approx(on_the_moon, rel=1e-3)


class Compiler:
    def __init__(self, tied_to=None):
        self.calls, self.binary = 0, Binary(b"code\nand more", {"rows": 3}, ["sin"], tied_to)

    def __call__(self):
        self.calls += 1
        return self.binary

    def calls_after_fetching(self):
        assert cache._fetch("key", self) == self.binary
        return self.calls


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.delenv("ESGRAD_CACHE", raising=False)
    monkeypatch.setattr(cache, "_user_cache", lambda: tmp_path / "home")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return tmp_path / "home"


@pytest.mark.parametrize("damage", [lambda x: b"", lambda x: x[:-3], lambda x: x[:-1] + b"!"])
def test_a_damaged_entry_is_compiled_again(home, damage):
    compiler = Compiler()
    assert compiler.calls_after_fetching() == compiler.calls_after_fetching() == 1
    entry = home / "esgrad/key.kernel"
    entry.write_bytes(damage(entry.read_bytes()))
    assert compiler.calls_after_fetching() == compiler.calls_after_fetching() == 2


def test_falls_back_to_a_private_folder_and_then_to_none(home):
    home.write_text("A file where the folder should be stops even root.")
    compiler = Compiler()
    assert compiler.calls_after_fetching() == compiler.calls_after_fetching() == 1
    (private,) = home.parent.glob("esgrad-kernels-*")
    assert private.stat().st_mode & 0o777 == 0o700
    private.chmod(0o777)
    assert [compiler.calls_after_fetching() for _ in range(2)] == [2, 3]


def test_a_read_only_folder_is_read_and_new_kernels_go_elsewhere(home, monkeypatch):
    compiler = Compiler()
    compiler.calls_after_fetching()
    (home / "esgrad").chmod(0o555)
    if os.getuid() == 0:  # Root may write anywhere.
        monkeypatch.setattr(os, "access", lambda path, mode: path.stat().st_mode & 0o200)
    assert compiler.calls_after_fetching() == 1
    cache._fetch("other", compiler)
    assert list(home.parent.glob("esgrad-kernels-*/other.kernel"))


def test_a_failed_compile_frees_the_lock(home):
    with pytest.raises(ZeroDivisionError):
        cache._fetch("key", lambda: 1 / 0)
    assert Compiler().calls_after_fetching() == 1


def test_code_that_holds_addresses_of_this_process_is_not_kept(home):
    compiler = Compiler(tied_to=object())
    assert [compiler.calls_after_fetching() for _ in range(2)] == [1, 2]


def test_a_process_that_outlives_an_upgrade_stores_nothing(home, monkeypatch):
    monkeypatch.setattr(cache.sources, "AT_IMPORT", "the files before the upgrade")
    compiler = Compiler()
    assert [compiler.calls_after_fetching() for _ in range(2)] == [1, 2]


def test_the_key_covers_the_simulator_and_the_libraries(monkeypatch):
    def key(simulator):
        return cache._key(description(simulator))

    task = sims.builtin("CartPole-v1")
    keys = [key(x) for x in (task, replace(task, lanes=16), replace(task, settle_steps=1))]
    monkeypatch.setattr(cache, "version", lambda name: "99")
    assert len({*keys, key(task), None}) == 5
    assert key(replace(task, physics=lambda: task.physics())) is None
