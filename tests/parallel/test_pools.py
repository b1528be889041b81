import multiprocessing
import os
import signal
import time
from pathlib import Path

import numpy as np
import pytest
from commands import command, python

import esgrad
from esgrad.records.metrics import read_metrics

SCRIPT = """
import sys, numpy as np, esgrad

def fitness(x, seed):
    if "fail" in sys.argv and x[0] > 1:
        raise ValueError("too far")
    return -((x - 2) ** 2).sum() + np.random.default_rng(seed).normal()

es = esgrad.ES(np.zeros(5), popsize=12, lr=0.2, estimator="trrg")
with esgrad.Evaluator(fitness, seeded=True, workers=int(sys.argv[1])) as evaluate:
    for generation in range(20):
        es.tell(evaluate(es) if generation % 2 else evaluate(es.ask(), seeds=es.seeds))
        if "script" in sys.argv and not esgrad.is_root():
            raise KeyError("the script's own")
sys.stdout.write(f"{es.mean.tolist()}\\n")
"""


def test_a_script_gives_one_answer_with_and_without_mpi():
    Path("agent.py").write_text(SCRIPT)
    alone = python("agent.py", 1).stdout
    assert np.mean(eval(alone)) == pytest.approx(2, abs=0.5)
    assert python("agent.py", 2).stdout == alone
    assert python("agent.py", 1, ranks=3).stdout == 3 * alone


@pytest.mark.parametrize(
    ("ranks", "fault", "message"),
    [(None, "fail", "too far"), (3, "fail", "too far"), (3, "script", "the script's own")],
)
def test_an_error_anywhere_ends_the_script(ranks, fault, message):
    Path("agent.py").write_text(SCRIPT)
    assert message in python("agent.py", 2, fault, ranks=ranks, status=1).stderr


def test_an_evaluator_outlives_an_error():
    with esgrad.Evaluator(lambda x: 1 / int(x[0]), workers=2) as evaluate:
        with pytest.raises(esgrad.RunError, match=r"point 2: ZeroDivisionError"):
            evaluate([[1], [2], [0], [4]])
        assert evaluate([[4], [2], [1]]).tolist() == [0.25, 0.5, 1]


def test_a_bad_key_under_mpirun_prints_one_message():
    done = command("train", "popsiez=8", ranks=4, status=2)
    assert done.stderr.count("Did you mean 'popsize'") == 1
    assert "Traceback" not in done.stderr
    assert not Path("runs").exists()


def test_a_launcher_that_mpi_does_not_see_is_named():
    """What a rank finds under the wrong mpirun: a job in its variables, and none in MPI."""
    alien = {"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "4"}
    message = command("train", env=alien, status=2).stderr
    assert "started 4 ranks" in message
    assert "sees 1" in message
    assert "Use srun --mpi=pmi2 with MPICH" in message


def test_without_an_mpi_library_only_mpirun_fails():
    missing = {"MPI4PY_LIBMPI": "no-such-library.so"}
    command("train", "generations=1", "workers=2", "final_episodes=2", env=missing)
    message = command("train", ranks=2, env=missing, status=2).stderr
    assert message.count("no MPI library loads") == 1


def test_many_ranks_on_a_cold_cache_compile_once(tmp_path):
    cold = {"ESGRAD_CACHE": str(tmp_path / "cache")}
    count = (
        "import sys, esgrad.train\n"
        "from esgrad.rollout.kernel import loading\n"
        "real, calls = loading.compile_apart, []\n"
        "loading.compile_apart = lambda *order: calls.append(1) or real(*order)\n"
        "status = esgrad.train.main(['generations=2', 'popsize=200', 'final_episodes=0'])\n"
        "sys.stdout.write(f'compiles={len(calls)} numba={\"numba\" in sys.modules}\\n')\n"
    )
    out = python("-c", count, ranks=4, env=cold).stdout
    assert out.count("Compiling") == 1
    assert (out.count("compiles=1 numba=False"), out.count("compiles=0 numba=False")) == (1, 3)


def test_a_run_says_when_workers_will_idle_and_logs_how_busy_they_are():
    keys = ["engine=gymnasium", "popsize=2", "episodes=1", "generations=2", "final_episodes=0"]
    out = command("train", *keys, "workers=3", "out=run").stdout
    assert "2 episodes keep at most 2 of the 3 workers busy. popsize=12 would use them all" in out
    assert all(0 < row["busy"] < 2 / 3 for row in read_metrics(Path("run")))
    assert "busy" not in command("train", *keys, "workers=1").stdout


def test_a_forked_helper_can_be_terminated_and_does_not_hide_its_workers_death():
    def fitness(x):
        helper = multiprocessing.get_context("fork").Process(target=time.sleep, args=(600,))
        helper.start()
        if x[0]:
            os._exit(3)
        while helper.is_alive():  # The first signal may come before the fork has set itself up.
            helper.terminate()
            helper.join(0.1)
        return helper.exitcode

    with esgrad.Evaluator(fitness, workers=2) as evaluate:
        assert evaluate([[0]]) == -signal.SIGTERM
        with pytest.raises(esgrad.RunError, match=r"point 0: its process died \(exit status 3\)"):
            evaluate([[1]])
