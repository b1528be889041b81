"""A function under an `Evaluator` keeps its thread's settings, its draws and its messages."""

import copy
import decimal
import random
import shutil
import signal
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from commands import python
from layouts import APART

import esgrad
from esgrad.evaluation.fitness_jobs import Fitness, FitnessJob

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

POINTS = np.arange(6.0)[:, None]


def drawn_from(function, data=None):
    """What a worker reports of two chunks, of a function that takes a seed."""
    fitness, job = Fitness(function), FitnessJob(None, seeded=True, watched=True)
    fitness.data, seeds = data, np.arange(6) + 1000
    reports = [job.run(fitness, range(6), POINTS, seeds + 6 * call)[1] for call in range(2)]
    return set(np.concatenate(reports))


class Simulator:
    shared = random.Random(1)

    def __init__(self):
        self.parts = {"sensors": [np.random.RandomState(2)]}

    def __call__(self, x, seed):
        return self.parts["sensors"][0].rand()

    def from_the_class(self, x, seed):
        return self.shared.random()


def test_draws_are_noticed_wherever_the_generator_is_kept():
    rng, env, late = np.random.default_rng(3), gymnasium.make("CartPole-v1"), {}
    stream = (rng.normal() for _ in range(100))
    env.reset(seed=0)
    for function in (
        lambda x, seed: rng.normal(size=10**6).sum(),
        lambda x, seed: rng.normal() if x[0] == 3 else 0,
        lambda x, seed: rng.spawn(1)[0].normal(),
        lambda x, seed, draw=rng.random: draw(),
        lambda x, seed: next(stream),
        lambda x, seed: late.setdefault("rng", np.random.default_rng(0)).normal(),
        lambda x, seed: env.reset()[0][0],
        partial(lambda own, x, seed: own.random(), np.random.Generator(np.random.Philox(4))),
        Simulator(),
    ):
        assert drawn_from(function) == {"a NumPy generator"}
    assert drawn_from(lambda x, seed, data: data[0].normal(), [rng]) == {"a NumPy generator"}
    assert drawn_from(Simulator().from_the_class) == {"a Python generator"}
    assert drawn_from(lambda x, seed: np.random.rand() + random.random()) == {  # noqa: NPY002
        "NumPy's global generator",
        "Python's global generator",
    }


def test_a_function_that_seeds_or_copies_its_generators_is_left_in_peace():
    rng, own, env = np.random.default_rng(3), random.Random(), gymnasium.make("CartPole-v1")
    system = random.SystemRandom()
    for function in (
        lambda x, seed: np.random.default_rng(seed).normal(),
        lambda x, seed: np.random.seed(seed) or np.random.rand(),  # noqa: NPY002
        lambda x, seed: own.seed(seed) or own.random(),
        lambda x, seed: copy.deepcopy(rng).normal(),
        lambda x, seed: env.reset(seed=seed)[0][0],
        lambda x, seed: system.random(),
    ):
        assert not drawn_from(function)


def test_the_generators_of_pytorch():
    torch = pytest.importorskip("torch")
    own, dropout = torch.Generator(), torch.nn.Dropout()
    assert drawn_from(lambda x, seed: torch.rand(1, generator=own).item()) == {
        "a PyTorch generator"
    }
    assert drawn_from(lambda x, seed: dropout(torch.ones(1)).item()) == {
        "PyTorch's global generator"
    }
    assert not drawn_from(lambda x, seed: torch.rand(1, generator=own.manual_seed(seed)).item())


def test_the_keys_of_jax():
    jax, nnx = pytest.importorskip("jax"), pytest.importorskip("flax.nnx")
    key, rngs = jax.random.key(0), nnx.Rngs(0)

    def splits(x, seed):
        nonlocal key
        key, own = jax.random.split(key)
        return jax.random.uniform(own)

    for function in (splits, lambda x, seed: jax.random.uniform(rngs())):
        assert drawn_from(function) == {"a JAX key that it keeps"}
    assert not drawn_from(lambda x, seed: jax.random.uniform(jax.random.fold_in(key, seed)))


def test_workers_warn_once_of_a_modules_generator_and_one_process_does_not(monkeypatch):
    Path("noisy_model.py").write_text(
        "import numpy as np\nRNG = np.random.default_rng(5)\ndef f(x): return RNG.normal()\n"
    )
    monkeypatch.syspath_prepend(Path.cwd())
    from noisy_model import f

    assert (esgrad.Evaluator(f, workers=1)(POINTS) == np.random.default_rng(5).normal(size=6)).all()
    with esgrad.Evaluator(f, workers=2) as evaluate:
        with pytest.warns(RuntimeWarning, match="a NumPy generator.*seeded=True") as caught:
            evaluate(POINTS)
        evaluate(POINTS)
    assert caught[0].filename == __file__


def test_workers_have_the_callers_settings_for_as_long_as_it_does():
    def settings(x):
        return decimal.getcontext().prec + 1000 * (np.geterr()["over"] == "raise")

    with esgrad.Evaluator(settings, workers=2) as evaluate:
        with np.errstate(over="raise"), decimal.localcontext(prec=7):
            assert set(evaluate(POINTS)) == {1007}
        assert set(evaluate(POINTS)) == {28}


def test_workers_have_the_settings_of_pytorch_and_jax():
    torch, jax = pytest.importorskip("torch"), pytest.importorskip("jax")
    layer = torch.nn.Linear(1, 1)

    def fitness(x, data):
        y = layer(torch.tensor(x, dtype=torch.float32) / 7)
        y = y * layer.weight  # Refused for a weight that was loaded in inference mode.
        return y.item() + y.requires_grad + 2 * y.is_inference() + float(data / 3)

    alone, seen = esgrad.Evaluator(fitness, workers=1), set()
    with esgrad.Evaluator(fitness, workers=2) as evaluate:
        autocast, x64 = partial(torch.autocast, "cpu"), partial(jax.enable_x64, True)
        for setting in (torch.inference_mode, torch.no_grad, autocast, x64, torch.enable_grad):
            with setting():
                data = jax.numpy.array(0.1)
                values = tuple(evaluate(POINTS, data=data))
                assert values == tuple(alone(POINTS, data=data))
            seen.add(values)
    assert len(seen) == 5


ON_RANKS = """
import contextvars, decimal, signal, sys, threading, time, warnings
import numpy as np, esgrad
from mpi4py import MPI

world, points = MPI.COMM_WORLD, np.arange(6.0)[:, None]
inbox = np.zeros(1)
pending = world.Irecv(inbox, source=MPI.ANY_SOURCE, tag=MPI.ANY_TAG)

local, variable = threading.local(), contextvars.ContextVar("variable")
local.value = 100
variable.set(10)
decimal.getcontext().prec = 5

def timed(x):
    signal.signal(signal.SIGALRM, lambda *_: 1 / 0)
    signal.setitimer(signal.ITIMER_REAL, 0.01)
    try:
        time.sleep(600)
    except ZeroDivisionError:
        return local.value + variable.get() + decimal.getcontext().prec + MPI.COMM_SELF.allreduce(1)

assert set(esgrad.Evaluator(timed)(points)) == {116}
np.random.seed(0)
with warnings.catch_warnings(record=True) as caught:
    esgrad.Evaluator(lambda x: np.random.rand())(points)
assert "seeded=True" in str(caught[0].message)

assert not pending.Test()
world.Barrier()
world.Send(np.array([7.0]), (world.rank + 1) % world.size)
pending.Wait()
sys.stdout.write(f"{inbox[0]}\\n")
"""


@pytest.mark.parametrize("prelude", ["", APART], ids=["a host", "hosts"])
def test_ranks_keep_their_thread_and_their_messages_and_warn_of_their_draws(prelude):
    assert python("-c", prelude + ON_RANKS, ranks=3).stdout.split() == ["7.0"] * 3


@pytest.mark.skipif(not shutil.which("mpirun.openmpi"), reason="apt install openmpi-bin")
def test_the_same_holds_with_open_mpi():
    how = {"mpirun": "mpirun.openmpi", "env": {"MPI4PY_LIBMPI": "libmpi.so.40"}}
    assert python("-c", APART + ON_RANKS, ranks=3, **how).stdout.split() == ["7.0"] * 3


def test_an_mpi_for_one_thread_is_kept_to_it():
    script = """
import mpi4py
mpi4py.rc.thread_level = "funneled"
from mpi4py import MPI
import esgrad
assert esgrad.Evaluator(lambda x: 2 * x)([[1], [2]]).tolist() == [2, 4]
"""
    assert "THREAD_MULTIPLE" in python("-c", APART + script, ranks=2).stderr


def test_ctrl_c_reaches_every_rank_whether_rank_0_works_or_waits():
    script = f"""
import os, sys, time, esgrad

def fitness(x, root):
    if x[0]:
        time.sleep(0.1)
        os.kill(root, {signal.SIGINT.value})
        time.sleep(600 if os.getpid() == root else 0.2)
    return 1

evaluate = esgrad.Evaluator(fitness)
for points in ([[1], [0]], [[0], [1]]):
    try:
        evaluate(points, data=os.getpid())
    except KeyboardInterrupt:
        sys.stdout.write(f"{{evaluate([[0], [0]], data=0).sum()}}\\n")
"""
    assert python("-c", script, ranks=2).stdout.split() == ["2.0"] * 4
