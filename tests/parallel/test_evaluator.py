"""An `Evaluator` gives what a plain loop would, wherever the fitness runs."""

import pickle
import threading
from pathlib import Path

import numpy as np
import pytest
from commands import python
from layouts import APART

import esgrad
from esgrad.parallel.mirror import Receiver, Sender
from esgrad.parallel.module_data import module_data

MODULE = """
import numpy as np
import settings

BATCH, WEIGHTS = np.zeros(10_000), np.zeros(2)
FIRST = WEIGHTS[:1]

def helper():
    return BATCH[-1] + 10 * settings.STEP

def imported(x):
    WEIGHTS[:] = x
    return helper() + FIRST[0]
"""
CHANGING = """
import sys, numpy as np, esgrad, model, settings

def own(x):
    return batch[0] + x[0]

workers, points = int(sys.argv[1]), np.array([[0, 0], [100, 0], [200, 0]])
seen = []
with (
    esgrad.Evaluator(own, workers=workers) as by_global,
    esgrad.Evaluator(model.imported, workers=workers) as by_module,
    esgrad.Evaluator(lambda x, seed, d: d["y"].sum() + seed, workers=workers, seeded=True) as given,
):
    for step in range(3):
        batch, settings.STEP = [step], step + 1
        model.BATCH[:] = step
        model.imported(points[2])
        data = {"y": np.full(2**13, step if esgrad.is_root() else np.nan) / 2**13}
        by_argument = given(points, seeds=[0, 5, 9], data=data)
        seen.append([by_global(points), by_module(points), by_argument])
sys.stdout.write(f"{np.array(seen).tolist()}\\n")
"""


@pytest.mark.parametrize(("ranks", "workers"), [(None, 1), (None, 2), (3, 1)])
def test_data_that_change_between_calls(ranks, workers):
    Path("model.py").write_text(MODULE)
    Path("settings.py").write_text("STEP = 0\n")
    lines = python("-c", CHANGING, workers, ranks=ranks).stdout.splitlines()
    first = np.array([[0, 100, 200], [10, 110, 210], [0, 5, 9]])
    expected = [(first + step * np.array([[1], [11], [1]])).tolist() for step in range(3)]
    assert list(map(eval, lines)) == [expected] * (ranks or 1)


def test_equal_arrays_of_a_module_stay_apart_and_its_files_stay_where_they_are(monkeypatch):
    np.save("file.npy", np.ones(3))
    Path("twins.py").write_text(
        "import numpy as np\n"
        "A = B = None\n"
        "FILE = np.load('file.npy', mmap_mode='r')\n"
        "def f(x): return A[0] + 10 * B[0] + 100 * FILE[0]\n"
    )
    monkeypatch.syspath_prepend(Path.cwd())
    import twins

    assert {place.name for place in module_data(twins.f)} == {"A", "B"}
    with esgrad.Evaluator(twins.f, workers=2) as evaluate:
        for name, expected in (("A", 101), ("B", 110)):
            twins.A, twins.B = np.zeros(10**4), np.zeros(10**4)
            assert evaluate([[0]]) == 100
            getattr(twins, name)[0] = 1
            assert evaluate([[0]]) == expected


def test_large_data_are_sent_only_when_they_change():
    sender, receiver = Sender(), Receiver()
    images, first, second = np.arange(10.0**5), np.zeros(10**4), np.zeros(10**4)

    def send(step):
        update = sender.update({"data": (images, first, second, first, step)})
        return len(pickle.dumps(update)), update and receiver.changed_values(update)["data"]

    size, copy = send(0)
    assert size > images.nbytes
    assert copy[1] is copy[3]
    assert copy[1] is not copy[2]
    assert send(0)[1] is None
    size, copy = send(1)
    assert size < 1000
    assert (copy[0] == images).all()
    assert copy[4] == 1
    images[77] = -1
    assert send(1)[1][0][77] == -1


def test_a_worker_keeps_its_cache_and_unsendable_work_is_named():
    cache = {}

    def calls(x):
        cache["calls"] = cache.get("calls", 0) + 1
        return cache["calls"]

    with esgrad.Evaluator(calls, workers=2) as evaluate:
        assert [evaluate([[0]])[0] for _ in range(2)] == [1, 2]
        cache["lock"] = threading.Lock()
        with pytest.warns(RuntimeWarning, match="can no longer be sent"):
            assert evaluate([[0]])[0] == 3
        with pytest.raises(esgrad.InputError, match=r"cannot be sent.*workers=1"):
            evaluate([[0]], data=threading.Lock())


BLAS = """
import sys, numpy as np, esgrad, threadpoolctl

threadpoolctl.threadpool_limits(2)
points = np.random.default_rng(0).normal(size=(6, 200_000))
threads = lambda x: max(each["num_threads"] for each in threadpoolctl.threadpool_info())
values = [esgrad.Evaluator(f, workers=int(sys.argv[1]))(points) for f in (lambda x: x @ x, threads)]
assert (values[1] == 1).all() and threads(None) == 2
sys.stdout.write(values[0].tobytes().hex() + "\\n")
"""


def test_blas_has_one_thread_everywhere():
    free = {"OPENBLAS_NUM_THREADS": "2"}
    alone = python("-c", BLAS, 1, env=free).stdout
    assert python("-c", BLAS, 2, env=free).stdout == alone
    assert python("-c", BLAS, 1, env=free, ranks=3).stdout == 3 * alone


SEARCHES = """
import sys, zlib, numpy as np, esgrad
from esgrad.algorithms.searches.population import Noise
from esgrad.algorithms.searches.snes import SNES

f, workers, tellers = lambda x: -np.abs(x - 1).sum(), int(sys.argv[1]), sys.argv[2]
sum_here, sums_here = Noise.sum_here, []
Noise.sum_here = lambda *arguments: sums_here.append(1) or sum_here(*arguments)
searches = [
    esgrad.ES(np.zeros(5000), estimator="trrg", popsize=46),
    esgrad.ES(np.zeros(5000), estimator="fd", popsize=46, lr_sigma=0.1),
    esgrad.ES(np.zeros(50_000), popsize=46, dtype="float32"),
    esgrad.ES(np.zeros(300), popsize=700, noise="orthogonal", bounds=(-0.1, 0.1)),
    SNES(np.zeros(5000), popsize=46),
]
with esgrad.Evaluator(f, workers=workers or 1) as evaluate:
    for _ in range(3):
        values = [evaluate(each) if workers else list(map(f, each.ask())) for each in searches]
        for search, own in zip(searches, values):
            if tellers == "all" or esgrad.is_root():
                search.tell(2 * np.array(own, float))
if tellers == "all" or esgrad.is_root():
    sys.stdout.write(f"{[zlib.crc32(each.mean) for each in searches]} | {len(sums_here)}\\n")
"""


def test_tell_has_the_same_bits_when_the_workers_sum_its_gradient():
    bits, sums_here = python("-c", SEARCHES, 0, "all").stdout.split("|")
    assert int(sums_here) == 15
    assert python("-c", SEARCHES, 3, "all").stdout == f"{bits}| 0\n"
    assert python("-c", APART + SEARCHES, 1, "all", ranks=5).stdout == 5 * f"{bits}| 5\n"
    assert python("-c", SEARCHES, 1, "root", ranks=2).stdout == f"{bits}| 15\n"
