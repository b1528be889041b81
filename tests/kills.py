"""Kill runs with SIGKILL at random moments, resume them, and compare them with unbroken ones.

    python tests/kills.py 50

The test suite does a few of these. Each resume draws a new number of workers or ranks.
"""

import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from commands import command, finish, params, rows, start, wait_until
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

# A checkpoint every generation, so that most kills land in or near a write.
COMMON = """env=CartPoleSwingUp target=null normalize_obs=true eval_every=3 eval_episodes=4
    final_episodes=0 checkpoint_every=1"""
CASES = {
    "es": "estimator=trrg c=auto popsize=80",
    "es-gymnasium": "engine=gymnasium estimator=fd lr_sigma=0.1 popsize=8 max_episode_steps=50",
    "reinforce": "algo=reinforce baseline=value lr_sigma=0.01 popsize=40 max_episode_steps=100",
    "cma": "algo=cma popsize=40 episodes=2",
}
LAYOUTS = [(None, 1), (None, 2), (2, 1), (3, 1)]


def outcome(folder):
    """All that a run has stored, less what depends on the clock."""
    events = EventAccumulator(str(folder), {"scalars": 0}, purge_orphaned_data=False).Reload()
    curve = [(event.step, event.value) for event in events.Scalars("episodes/return_mean")]
    return params(folder).tobytes(), params(folder, "best.npz").tobytes(), rows(folder), curve


def kill_and_resume(case, kills, rng, where):
    """The outcomes of a run that was killed `kills` times, and of one that was not."""
    broken, whole = where / "broken", where / "whole"
    keys = [*COMMON.split(), *CASES[case].split()]
    first, config = [*keys, f"out={broken}"], broken / "config.yaml"
    for kill in range(kills):
        ranks, workers = LAYOUTS[rng.integers(len(LAYOUTS))]
        words = [f"resume={broken}"] if kill else first
        stamp = config.stat().st_mtime_ns if kill else 0
        process = start(
            "-m", "esgrad.train", *words, "generations=null", f"workers={workers}", ranks=ranks
        )
        # From when it first touches the folder: before that, there is nothing to lose.
        wait_until(lambda s=stamp: config.exists() and config.stat().st_mtime_ns > s, process)
        if rng.random() < 0.8:
            while "steps/s" not in (line := process.stdout.readline()):
                assert line, process.stderr.read()
        time.sleep(rng.uniform(0, 0.25))
        leader = psutil.Process(process.pid)
        for victim in [*leader.children(recursive=True), leader]:
            with suppress(psutil.NoSuchProcess):
                victim.kill()
        finish(process, status=None)
    logged = len(rows(broken)) if (broken / "metrics.csv").exists() else 0
    ending = [f"generations={logged + 5}", "workers=1"]
    command("train", f"resume={broken}", *ending)
    command("train", *keys, f"out={whole}", *ending)
    return outcome(broken), outcome(whole)


if __name__ == "__main__":
    total, failed = int(sys.argv[1]) if len(sys.argv) > 1 else 50, False
    generator = np.random.default_rng(0)
    for name, share in zip(CASES, np.array_split(range(total), len(CASES)), strict=True):
        with tempfile.TemporaryDirectory() as scratch:
            killed, unbroken = kill_and_resume(name, max(len(share), 1), generator, Path(scratch))
        failed |= killed != unbroken
        verdict = "the same bits" if killed == unbroken else "DIFFERENT"
        print(f"{name}: {len(share)} kills over {len(unbroken[2])} generations, {verdict}")
    sys.exit(failed)
