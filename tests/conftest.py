import gc
import os
import sys
from pathlib import Path

import pytest

os.environ["SDL_VIDEODRIVER"] = "dummy"
os.environ["MPLBACKEND"] = "Agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Hundreds of interpreters are started, and each would compile esgrad's source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
os.environ.setdefault("ESGRAD_CACHE", str(Path(__file__).parent.parent / ".pytest_cache/kernels"))
# The mpich wheel puts mpirun beside the interpreter. Another MPI's comes from PATH.
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


def pytest_collection_finish():
    gc.freeze()  # Or the garbage collector would go through every imported module again and again.


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
