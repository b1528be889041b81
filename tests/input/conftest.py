import json
import sys
from pathlib import Path

import pytest

from esgrad import evaluate, train
from esgrad.terminal.display import COMPILING

QUICK = ["workers=1", "final_episodes=0", "tensorboard=false", "quiet=true"]


@pytest.fixture(autouse=True)
def _own_import_path(monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path[:])


@pytest.fixture
def trained():
    """Train into a folder, and give that folder."""

    def run(out, *words):
        assert train.main([*QUICK, f"out={out}", *map(str, words)]) == 0
        return Path(out)

    return run


@pytest.fixture
def scored(capsys):
    """Evaluate, and give the JSON report."""

    def run(*words):
        capsys.readouterr()
        assert evaluate.main(["workers=1", "json=true", *map(str, words)]) == 0
        return json.loads(capsys.readouterr().out)

    return run


@pytest.fixture
def refused(capsys):
    """Check that a command stops with status 2 and one message, and makes nothing. Give that."""

    def run(*words, command=train):
        before = set(Path().rglob("*"))
        capsys.readouterr()
        assert command.main(list(map(str, words))) == 2
        out, err = capsys.readouterr()
        out = out.replace(f"{COMPILING}\n", "")  # Whichever test comes first may meet a cold cache.
        made = set(Path().rglob("*")) - before
        assert not [path for path in made if "__pycache__" not in path.parts]
        assert not out and "Traceback" not in err and len(err) < 1000
        assert sum(line.startswith("error: ") for line in err.splitlines()) == 1
        return err

    return run
