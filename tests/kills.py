"""Kill runs with SIGKILL at random moments, resume them, and compare them with unbroken ones.

    python tests/kills.py 50 [CASE ...]

The test suite does a few of these. Each resume draws a new number of workers or ranks. Under MPI
most kills strike one rank first, while it holds a message that the others are waiting for.
The job must then end by itself within ten seconds.
"""

import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from commands import finish, params, rows, start, wait_until
from layouts import APART, MANY_CORES
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from esgrad import train

# A checkpoint every generation, so that most kills land in or near a write.
COMMON = """env=CartPoleSwingUp target=null normalize_obs=true eval_every=3 eval_episodes=4
    final_episodes=0 checkpoint_every=1"""
CASES = {
    "es": "estimator=trrg c=auto popsize=160 hidden=[32,32]",
    "es-gymnasium": "engine=gymnasium estimator=fd lr_sigma=0.1 popsize=8 max_episode_steps=50",
    "reinforce": "algo=reinforce baseline=value lr_sigma=0.01 popsize=104 max_episode_steps=40",
    "cma": "algo=cma popsize=52 episodes=2",
    "ppo": "algo=ppo estimator=trrg n_envs=130 n_steps=16 max_episode_steps=40",
    "ppo-gymnasium": "algo=ppo engine=gymnasium n_envs=5 n_steps=16 max_episode_steps=40",
}
LAYOUTS = [(None, 1, ""), (None, 2, ""), (2, 1, ""), (3, 1, MANY_CORES), (4, 1, MANY_CORES + APART)]
TRAIN = "import esgrad.train; raise SystemExit(esgrad.train.main())"
DIE_IN_A_ROUND = """
import itertools, os, pathlib
from esgrad.parallel.poller import Poller

def send_or_die(*arguments, send=Poller.send, calls=itertools.count()):
    if os.environ["PMI_RANK"] == "{rank}" and next(calls) == {message}:
        pathlib.Path({mark!r}).touch()
        os.kill(os.getpid(), 9)
    send(*arguments)

Poller.send = send_or_die
"""


def outcome(folder):
    """All that a run has stored, less what depends on the clock."""
    events = EventAccumulator(str(folder), {"scalars": 0}, purge_orphaned_data=False).Reload()
    curve = [(event.step, event.value) for event in events.Scalars("episodes/return_mean")]
    return params(folder).tobytes(), params(folder, "best.npz").tobytes(), rows(folder), curve


def kill_everything(words, ranks, layout, config, rng):
    stamp = config.stat().st_mtime_ns if config.exists() else 0
    process = start("-c", layout + TRAIN, *words, ranks=ranks)
    # From when it first touches the folder: before that, there is nothing to lose.
    wait_until(lambda: config.exists() and config.stat().st_mtime_ns > stamp, process)
    if rng.random() < 0.8:
        while "steps/s" not in (line := process.stdout.readline()):
            assert line, process.stderr.read()
    time.sleep(rng.uniform(0, 0.25))
    leader = psutil.Process(process.pid)
    for victim in [*leader.children(recursive=True), leader]:
        with suppress(psutil.NoSuchProcess):
            victim.kill()
    finish(process, status=None)


def kill_in_a_round(words, ranks, layout, mark, rng):
    """Every case has work for ranks 0 and 1, and in a chain of hosts rank 1 also relays."""
    death = DIE_IN_A_ROUND.format(rank=rng.integers(2), message=rng.integers(40), mark=str(mark))
    done = finish(start("-c", layout + death + TRAIN, *words, ranks=ranks), status=None)
    assert done.returncode != 0
    assert mark.exists(), done.stdout + done.stderr
    assert time.time() - mark.stat().st_mtime < 10


def kill_and_resume(case, kills, rng, where):
    """The outcomes of a run that was killed `kills` times, and of one that was not."""
    broken, whole = where / "broken", where / "whole"
    keys = [*COMMON.split(), *CASES[case].split()]
    first = [*keys, f"out={broken}"]
    for kill in range(kills):
        ranks, workers, layout = LAYOUTS[rng.integers(len(LAYOUTS))]
        words = [
            *([f"resume={broken}"] if kill else first),
            "generations=null",
            f"workers={workers}",
        ]
        if ranks and rng.random() < 0.7:
            kill_in_a_round(words, ranks, layout, where / f"killed.{kill}", rng)
        else:
            kill_everything(words, ranks, layout, broken / "config.yaml", rng)
    logged = len(rows(broken)) if (broken / "metrics.csv").exists() else 0
    ending = [f"generations={logged + 5}", "workers=1", "quiet=true"]
    assert train.main([f"resume={broken}", *ending]) == 0
    assert train.main([*keys, f"out={whole}", *ending]) == 0
    return outcome(broken), outcome(whole)


if __name__ == "__main__":
    total, failed = int(sys.argv[1]) if len(sys.argv) > 1 else 50, False
    generator = np.random.default_rng(0)
    names = sys.argv[2:] or CASES
    for name, share in zip(names, np.array_split(range(total), len(names)), strict=True):
        with tempfile.TemporaryDirectory() as scratch:
            killed, unbroken = kill_and_resume(name, max(len(share), 1), generator, Path(scratch))
            in_rounds = len(list(Path(scratch).glob("killed.*")))
        failed |= killed != unbroken
        verdict = "the same bits" if killed == unbroken else "DIFFERENT"
        kills = f"{len(share)} kills, {in_rounds} of them within a round,"
        print(f"{name}: {kills} over {len(unbroken[2])} generations, {verdict}")
    sys.exit(failed)
