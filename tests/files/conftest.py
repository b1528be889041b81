import shutil
import sys
from pathlib import Path

import pytest
from folders import KEYS, contents

from esgrad import sweep, train


@pytest.fixture(autouse=True)
def _own_import_path(monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path[:])


@pytest.fixture(scope="session")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    assert train.main([*KEYS, f"out={folder / 'r'}"]) == 0
    assert sweep.main([*KEYS, "lr=0.1,0.3", f"out={folder / 's'}"]) == 0
    return folder


@pytest.fixture
def run(originals):
    """A finished run of three generations, in r."""
    return shutil.copytree(originals / "r", Path("r"))


@pytest.fixture
def swept(originals):
    """A finished sweep of lr=0.1,0.3, in s."""
    return shutil.copytree(originals / "s", Path("s"))


@pytest.fixture
def refused(capsys):
    """Check that a command ends with one error, and changes no byte here. Give what it said."""

    def check(command, *words, status=2):
        before = contents()
        capsys.readouterr()
        assert command.main(list(map(str, words))) == status
        said = capsys.readouterr().err
        assert contents() == before
        assert sum(line.startswith("error: ") for line in said.splitlines()) == 1
        return said

    return check
