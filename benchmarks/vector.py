"""`make_vec` beside Gymnasium's and EnvPool's vector environments, with random actions."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from functools import partial
from typing import Any

import gymnasium
import numpy as np

import esgrad
from benchmarks.report import ABSENT, installed, number, spread, table
from benchmarks.timing import Options, Timing, in_turns, pinned, rate, speedups

_TASKS = (
    *("BipedalWalker-v3", "BipedalWalkerHardcore-v3", "Hopper-v5", "HalfCheetah-v5"),
    *("Walker2d-v5", "Ant-v5", "Humanoid-v5"),
)
_WARM_STEPS = 100
"""Before timing, so that robots have landed and episodes no longer end together."""
_MEMORY = """
import esgrad
envs = esgrad.make_vec("Humanoid", {count})
envs.reset(seed=0)
for _ in range(5):
    envs.step(envs.action_space.sample())
print(int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) * 1024 / 1e6)
"""


def section(options: Options) -> Iterator[str]:
    tasks, repeats = options.size((_TASKS, 5), (_TASKS[:1], 1))
    with pinned(1):
        rows = [
            _row(task, count, repeats) for count in options.size((256, 16), (4,)) for task in tasks
        ]
    yield "Steps a second on one core, by CPU time, in next-step mode, with resets."
    heads = ["SyncVectorEnv", "EnvPool", "esgrad", "× SyncVectorEnv", "× EnvPool"]
    yield table(["task", "environments", *heads], rows)

    count = options.size(1024, 64)
    with pinned(2):
        rows = [[task, _two_threads(task, count, 2 * repeats + 1)] for task in tasks]
    yield f"Two threads against one, with {count:,} environments, by the clock."
    yield table(["task", "speed"], rows)

    count = options.size(4096, 16)
    script = [sys.executable, "-c", _MEMORY.format(count=count)]
    peaks = [subprocess.run(script, capture_output=True, check=True).stdout for _ in range(2)]
    yield f"A process that steps {count:,} Humanoids peaks at {number(float(peaks[-1]))} MB."


def _row(task: str, count: int, repeats: int) -> list[str]:
    made = {"sync": gymnasium.make_vec(task, count, "sync"), "esgrad": esgrad.make_vec(task, count)}
    if installed("envpool"):
        import envpool

        made["envpool"] = envpool.make_gymnasium(task, num_envs=count, num_threads=1, seed=0)
    with ExitStack() as stack:
        space = made["sync"].action_space
        turns = {
            name: _turn(stack.enter_context(closing(envs)), space, time.process_time)
            for name, envs in made.items()
        }
        timings = in_turns(turns, repeats)
    rates = [
        number(rate(timings[name])) if name in timings else ABSENT
        for name in ("sync", "envpool", "esgrad")
    ]
    ratios = [
        spread(speedups(timings["esgrad"], timings[name])) if name in timings else ABSENT
        for name in ("sync", "envpool")
    ]
    return [task, str(count), *rates, *ratios]


def _two_threads(task: str, count: int, repeats: int) -> str:
    made = {threads: esgrad.make_vec(task, count, workers=int(threads)) for threads in "12"}
    turns = {name: _turn(envs, envs.action_space, time.perf_counter) for name, envs in made.items()}
    timings = in_turns(turns, repeats)
    for envs in made.values():
        envs.close()
    return spread(speedups(timings["2"], timings["1"]))


def _turn(envs: Any, space: Any, clock: Callable[[], float]) -> Callable[[], Timing]:
    """Makes the environments ready. The result steps them for a quarter of a second."""
    rng = np.random.default_rng(0)
    actions = rng.uniform(space.low, space.high, (61, *space.shape)).astype(space.dtype)
    envs.reset(**({"seed": 0} if hasattr(envs, "get_state") else {}))
    draw = partial(rng.integers, len(actions), size=4)
    for index in rng.integers(len(actions), size=_WARM_STEPS):
        envs.step(actions[index])

    def turn() -> Timing:
        start, steps = clock(), 0
        while clock() - start < 0.25:
            for index in draw().tolist():
                steps += len(envs.step(actions[index])[1])
        return Timing(steps, clock() - start)

    return turn
