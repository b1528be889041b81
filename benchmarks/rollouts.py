"""A search in a user's own loop over `Rollouts`, beside the same search in `train`."""

import tempfile
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import esgrad
from benchmarks.report import number, spread, table
from benchmarks.timing import Options, Timing, in_turns, pinned, rate, speedups

POLICY = {"hidden": [40, 40], "episodes": 1, "init_gain": 0.5, "normalize_obs": True, "workers": 1}
SEARCH = {"popsize": 256, "sigma": 0.05, "lr": 0.03, "shaping": "rank"}
# Without these, presets would have the two play other episodes.
PLAIN = {"reward": "gymnasium", "sigma_decay": 1, "lr_decay": 1, "weight_decay": 0}
QUIET = {"target": None, "eval_every": 0, "final_episodes": 0, "quiet": True}
CASES = (
    ("BipedalWalker", "compiled", 6),
    ("CartPole", "compiled", 30),
    ("Pendulum", "gymnasium", 2),
)


def section(options: Options) -> Iterator[str]:
    rows = []
    with pinned(1):
        for env, engine, generations in CASES:
            keys = POLICY | {"env": env, "engine": engine}
            count = options.size(generations, 2)
            loops = {"train": partial(_train, keys, count), "own": partial(_own_loop, keys, count)}
            got = in_turns(loops, options.size(5, 1))
            if got["own"][0].work != got["train"][0].work:
                raise RuntimeError(f"the loops took different steps on {env}: {got}")
            ratio = spread(speedups(got["own"], got["train"]))
            rows.append([env, engine, number(rate(got["train"])), number(rate(got["own"])), ratio])
    yield (
        "Steps a second of ES with 256 candidates and a 40-40 network, on one core, by CPU time, "
        "after the first generation. Both play the same episodes, and `Rollouts` also gives their "
        "final and mean observations."
    )
    yield table(["task", "engine", "`train`", "`Rollouts`", "its speed is"], rows)


def _train(keys: dict[str, Any], generations: int) -> Timing:
    marks = []

    def mark(progress: esgrad.Progress) -> None:
        marks.append(Timing(int(progress.metrics["env_steps"]), time.process_time()))

    keys = keys | SEARCH | PLAIN | QUIET | {"algo_kwargs": {"dtype": "float32"}}
    with tempfile.TemporaryDirectory() as folder:
        esgrad.run(generations=generations, out=f"{folder}/run", callbacks=mark, **keys)
    return marks[-1] - marks[0]


def _own_loop(keys: dict[str, Any], generations: int) -> Timing:
    marks, steps = [], 0
    with esgrad.Rollouts(**keys) as play:
        es = esgrad.ES(play.x0, dtype="float32", **SEARCH)
        for _ in range(generations):
            result = play(es)
            es.tell(result.returns.mean(axis=1))
            steps += int(result.lengths.sum())
            marks.append(Timing(steps, time.process_time()))
    return marks[-1] - marks[0]
