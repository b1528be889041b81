import os
import sys
from pathlib import Path

import pytest

TESTS = Path(__file__).parent


def put_first(variable, folder):
    rest = os.environ.get(variable)
    os.environ[variable] = f"{folder}{os.pathsep}{rest}" if rest else str(folder)


os.environ["SDL_VIDEODRIVER"] = "dummy"
os.environ["MPLBACKEND"] = "Agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Hundreds of interpreters are started, and each would compile esgrad's source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
put_first("PYTHONPATH", TESTS / "startup")
os.environ.setdefault("ESGRAD_CACHE", str(TESTS.parent / ".pytest_cache/kernels"))
# The mpich wheel puts mpirun beside the interpreter. Another MPI's comes from PATH.
put_first("PATH", Path(sys.executable).parent)


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
