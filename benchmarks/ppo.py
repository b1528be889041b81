"""PPO beside Stable-Baselines3's, SBX's and RLtools', with equal networks, batches and epochs."""

import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import ExitStack
from functools import cache, partial
from multiprocessing import get_context
from statistics import median
from typing import Any

import gymnasium
import numpy as np

import esgrad
from benchmarks.report import ABSENT, command_line, installed, number, spread, table
from benchmarks.timing import Options, Timing, in_turns, pinned, rate, speedups, timed
from esgrad.fused.job import SQUARED_ERROR, RowObjective
from esgrad.fused.model import TrainedMLP
from esgrad.native.threads import ThreadTeam
from esgrad.policies.mlp import MLP

_TASK, _ENVS = "HalfCheetah-v5", 128
_SHARED: dict[str, Any] = {"n_steps": 32, "batch_size": 1024, "n_epochs": 3}
_NETWORKS = {"hidden": [64, 64], "value_hidden": [64, 64], "activation": "tanh"}
_OURS = {"env": _TASK, "n_envs": _ENVS, **_SHARED, **_NETWORKS}
_GENERATION = _ENVS * _SHARED["n_steps"]
_SOLVED = 280
_ZOO: dict[str, Any] = {"n_steps": 2048, "gamma": 0.999, "clip_range": 0.18}
"""Where RL Zoo's settings for the walker differ from the defaults. It has 32 environments."""


def section(options: Options) -> Iterator[str]:
    with pinned(1):
        yield from _beside_peers(options)
        yield from _beside_matrix_products(options)
    with pinned(2):
        yield from _two_cores(options)


def walker_section(options: Options) -> Iterator[str]:
    """It takes Stable-Baselines3 up to half an hour."""
    seeds, steps = options.size((range(5), 5e6), (range(1), 1e4))
    with pinned(1):
        ours = [_our_walker(seed, steps) for seed in seeds]
        theirs = (
            _their_walker(steps) if installed("stable_baselines3") and not options.quick else None
        )
    yield (
        f"CPU time on one core until the policy without its noise scores {_SOLVED} on "
        "BipedalWalker, over 32 episodes on the compiled engine. Only esgrad's time includes those."
    )
    rows = [
        [
            "esgrad's preset, five seeds",
            spread([t.work / 1e6 for t in ours], ""),
            spread([t.seconds for t in ours], ""),
        ]
    ]
    if theirs:
        rows.append(
            [
                "Stable-Baselines3 with RL Zoo's settings",
                number(theirs.work / 1e6),
                number(theirs.seconds),
            ]
        )
    yield table(["", "million steps", "seconds"], rows)


def _run(**keys: Any) -> esgrad.RunResult:
    with tempfile.TemporaryDirectory() as folder:
        return esgrad.run(algo="ppo", final_episodes=0, quiet=True, out=f"{folder}/run", **keys)


def _ours(
    keys: dict[str, Any], generations: int, workers: int, clock: Callable[[], float]
) -> Timing:
    """Whole generations of `train`, with its logs, after the first."""
    marks: list[float] = []
    keys = keys | {"generations": generations + 1, "eval_every": 0, "target": None}
    result = _run(**keys, workers=workers, callbacks=lambda _: marks.append(clock()))
    return Timing(result.env_steps // (generations + 1) * generations, marks[-1] - marks[0])


def _two_cores(options: Options) -> Iterator[str]:
    cases = [("the settings above", _OURS, 100)]
    for task, generations in options.size((("HalfCheetah", 40), ("Ant", 20), ("Humanoid", 10)), ()):
        cases.append((f"the preset of {task}", {"env": task}, generations))
    rows = []
    for name, keys, generations in cases:
        train = partial(_ours, keys, options.size(generations, 5), clock=time.perf_counter)
        turns = {str(workers): partial(train, workers) for workers in (1, 2)}
        one, two = in_turns(turns, options.size(7, 1)).values()
        rows.append([name, number(rate(one)), number(rate(two)), spread(speedups(two, one))])
    yield "Steps a second, by the clock."
    yield table(["", "one core", "two cores", "ratio"], rows)


def _beside_peers(options: Options) -> Iterator[str]:
    turns: dict[str, Callable[[], Timing]] = {
        "esgrad": partial(_ours, _OURS, options.size(200, 2), 1, time.process_time)
    }
    with ExitStack() as stack:
        for name, (package, _) in _PEERS.items():
            if installed(package) and not options.quick:
                # RLtools' MKL and PyTorch cannot share a process.
                process = stack.enter_context(ProcessPoolExecutor(1, get_context("spawn")))
                turns[name] = partial(_turn_in, process, name)
        timings = in_turns(turns, options.size(5, 1))
    rows = [["esgrad", number(rate(timings["esgrad"])), ""]]
    for name in _PEERS:
        ran = timings.get(name)
        rows.append(
            [name, number(rate(ran)), spread(speedups(timings["esgrad"], ran))]
            if ran
            else [name, ABSENT, ""]
        )
    yield f"Training on one core, by CPU time, with {command_line(_OURS)}."
    yield table(["", "steps a second", "esgrad is"], rows)


def _turn_in(process: Executor, peer: str) -> Timing:
    return process.submit(_turn, peer).result()


def _turn(peer: str) -> Timing:
    return timed(_warm(peer), 10)


@cache
def _warm(peer: str) -> Callable[[int], int]:
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # RLtools prints from C++.
    learn = _PEERS[peer][1]()
    learn(2)  # It compiles.
    return learn


def _sb3(library: str, is_compiled: bool = False) -> Callable[[int], int]:
    from importlib import import_module

    import torch
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.vec_env import VecNormalize

    torch.set_num_threads(1)
    envs = (
        esgrad.make_vec(_TASK, _ENVS, interface="sb3")
        if is_compiled
        else make_vec_env(_TASK, _ENVS)
    )
    layers = {"net_arch": [64, 64]}
    model = import_module(library).PPO(
        "MlpPolicy", VecNormalize(envs), **_SHARED, policy_kwargs=layers
    )

    def learn(generations: int) -> int:
        model.learn(generations * _GENERATION, reset_num_timesteps=False)
        return generations * _GENERATION

    return learn


def _rltools() -> Callable[[int], int]:
    import rltools

    def make() -> gymnasium.Env:
        env = gymnasium.make(_TASK)
        env.reset(seed=0)
        return env

    state = rltools.PPO(
        make,
        enable_evaluation=False,
        N_ENVIRONMENTS=_ENVS,
        ON_POLICY_RUNNER_STEPS_PER_ENV=_SHARED["n_steps"],
        BATCH_SIZE=_SHARED["batch_size"],
        N_EPOCHS=_SHARED["n_epochs"],
        TOTAL_STEP_LIMIT=10**7,
    ).State(0)

    def learn(generations: int) -> int:
        for _ in range(generations):
            state.step()
        return generations * _GENERATION

    return learn


_PEERS: dict[str, tuple[str, Callable[[], Callable[[int], int]]]] = {
    "Stable-Baselines3 on Gymnasium": ("stable_baselines3", partial(_sb3, "stable_baselines3")),
    "SBX on Gymnasium": ("sbx-rl", partial(_sb3, "sbx")),
    "RLtools on Gymnasium": ("rltools", _rltools),
    "Stable-Baselines3 on `make_vec`": (
        "stable_baselines3",
        partial(_sb3, "stable_baselines3", is_compiled=True),
    ),
    "SBX on `make_vec`": ("sbx-rl", partial(_sb3, "sbx", is_compiled=True)),
}
"""The package that each needs, and what makes a function that trains for so many generations."""


def _beside_matrix_products(options: Options) -> Iterator[str]:
    rng, rows = np.random.default_rng(0), []
    square = rng.random((options.size(1024, 64),) * 2, np.float32)

    def product() -> int:
        return sum(2 * (square @ square).size * len(square) for _ in range(3))

    for network, size in ((MLP(17, (64, 64), 6), 1024), (MLP(348, (256, 128), 17), 2048)):
        turns = {"ours": _steps(network, size, rng), "numpy": product}
        timings = in_turns({name: partial(timed, job) for name, job in turns.items()}, 9)
        shares = [100 * share for share in speedups(timings["ours"], timings["numpy"])]
        rates = [number(median(t.rate for t in timings[name]) / 1e9) for name in turns]
        rows.append([str(network), str(size), *rates, spread(shares, "%")])
    yield (
        "Steps of the learner, from gathering a minibatch to Adam, in GFLOP/s of their matrix "
        f"products alone. NumPy multiplies float32 matrices of {len(square):,} × {len(square):,}."
    )
    yield table(["network", "minibatch", "learner", "NumPy", "share"], rows)


def _steps(network: MLP, size: int, rng: np.random.Generator) -> Callable[[], int]:
    model = TrainedMLP(network, network.initial(rng, 1.0), ThreadTeam(1))
    inputs, targets = (
        rng.random((4 * size, n), np.float32) for n in (network.inputs, network.outputs)
    )
    model.aim(inputs, None, RowObjective(SQUARED_ERROR, targets))
    # Forwards, to the weights, and back to every layer but the first.
    each = 2 * size * (3 * network.size - (network.inputs + 1) * network.hidden[0])

    def run() -> int:
        for rows in rng.permutation(4 * size).reshape(4, size).repeat(8, axis=0):
            model.step(rows, 1e-4)
        return 32 * each

    return run


def _our_walker(seed: int, steps: float) -> Timing:
    start = time.process_time()
    keys = {"target": _SOLVED, "eval_every": 25, "eval_episodes": 32, "confirm_episodes": 0}
    result = _run(env="BipedalWalker", seed=seed, max_steps=steps, workers=1, **keys)
    return Timing(result.env_steps, time.process_time() - start)


def _their_walker(steps: float) -> Timing:
    import torch
    from stable_baselines3 import PPO
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.evaluation import evaluate_policy
    from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

    torch.set_num_threads(1)
    envs = VecNormalize(make_vec_env("BipedalWalker-v3", 32, seed=0), gamma=_ZOO["gamma"])
    model, seconds = PPO("MlpPolicy", envs, **_ZOO, seed=0), 0.0
    trial = VecMonitor(esgrad.make_vec("BipedalWalker", 32, interface="sb3"))
    scored = VecNormalize(trial, training=False, norm_reward=False)
    while model.num_timesteps < steps:
        start = time.process_time()
        model.learn(32 * _ZOO["n_steps"], reset_num_timesteps=False)
        seconds += time.process_time() - start
        scored.obs_rms = envs.obs_rms
        if evaluate_policy(model, scored, 32)[0] >= _SOLVED:
            break
    return Timing(model.num_timesteps, seconds)
