"""The MuJoCo tasks on one core: a Gymnasium and NumPy loop, EnvPool, the kernel, and training."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import esgrad
from benchmarks.probe import TRAINING_ONLY
from benchmarks.report import ABSENT, installed, number, spread, table
from benchmarks.timing import Options, Timing, pinned, rate, speedups, timed
from esgrad.config.resolve import resolve
from esgrad.policies.policy import Policy
from esgrad.rollout.engine import Episodes
from esgrad.rollout.registry import make_engine
from esgrad.rollout.task import Task

TRAINING_STEPS = {
    "InvertedPendulum": 2_000_000,
    "InvertedDoublePendulum": 5_000_000,
    "Swimmer": 3_000_000,
    "Hopper": 10_000_000,
    "HalfCheetah": 10_000_000,
    "Walker2d": 20_000_000,
    "Ant": 8_000_000,
    "Humanoid": 4_000_000,
}
"""Enough of each preset for a policy that moves. Its contacts decide what a step costs."""

_POOL_SIZE = 32


def section(options: Options) -> Iterator[str]:
    if not installed("mujoco"):
        yield f"MuJoCo is {ABSENT}."
        return
    with pinned(1):
        rows = [_row(name, options) for name in options.size(list(TRAINING_STEPS), ["Hopper"])]
    yield (
        "Steps a second on one core, by CPU time, with the policy included. Each task is first "
        "trained for a while with its preset. Further generations, with their noise, update and "
        "logging, then take turns with the others. The kernel plays a population around the "
        "policy of the moment, and the loop and EnvPool play that policy itself."
    )
    header = ["task", "Gymnasium and NumPy", "EnvPool", "kernel", "training"]
    yield table([*header, "kernel / Gymnasium", "training / Gymnasium"], rows)


def train(name: str, **keys: Any) -> Policy:
    """The task's preset, on one core and without evaluations."""
    with TemporaryDirectory() as folder:
        keys |= TRAINING_ONLY | {"out": f"{folder}/run", "quiet": True}
        return esgrad.run(env=name, engine="compiled", seed=100, workers=1, **keys).policy


def _row(name: str, options: Options) -> list[str]:
    timings = _train_in_turns(name, options)
    columns = ("loop", "envpool", "kernel", "training")
    rates = [number(rate(timings[each])) if each in timings else ABSENT for each in columns]
    ratios = [spread(speedups(timings[each], timings["loop"])) for each in columns[2:]]
    return [name, *rates, *ratios]


def _train_in_turns(name: str, options: Options) -> dict[str, list[Timing]]:
    """One run, whose callback lets the other contenders play."""
    config, timings = resolve({"env": name}), defaultdict(list)
    task, steps = Task.of(name, squash=config.squash), options.size(4000, 200)
    first = TRAINING_STEPS[name] // options.size(1, 100)
    turn_began: Timing | None = None

    def give_way(progress: esgrad.Progress) -> bool:
        nonlocal turn_began
        now = Timing(int(progress.metrics["env_steps"]), time.process_time())
        if now.work < (turn_began.work + first // 20 if turn_began else first):
            return False
        if turn_began:
            timings["training"].append(now - turn_began)
            act = _numpy_policy(progress.policy)
            timings["kernel"].append(_kernel(task, progress.policy, config.popsize, config.sigma))
            timings["loop"].append(_loop(task, act, steps))
            if installed("envpool"):
                timings["envpool"].append(_env_pool(f"{name}-v5", act, steps))
        turn_began = Timing(now.work, time.process_time())
        return len(timings["training"]) == options.size(5, 1)

    train(name, generations=10**6, callbacks=give_way)
    return timings


def _numpy_policy(policy: Policy) -> Callable[[np.ndarray], np.ndarray]:
    """For one observation or for a batch, on a task whose actions lie within ±`high`."""
    *body, (last_weights, last_biases) = policy.network.layers(policy.params)
    normalizer, high = policy.normalizer, np.array(policy.head.high)

    def act(x: np.ndarray) -> np.ndarray:
        if normalizer is not None:
            x = normalizer(x)
        for weights, biases in body:
            x = np.tanh(x.dot(weights) + biases)
        x = x.dot(last_weights) + last_biases
        return high * (np.tanh(x) if policy.head.squash == "tanh" else x.clip(-1, 1))

    return act


def _loop(task: Task, act: Callable[[np.ndarray], np.ndarray], steps: int) -> Timing:
    def play(env: Any) -> int:
        observation, _ = env.reset(seed=0)
        for _ in range(steps):
            observation, _, terminated, truncated, _ = env.step(act(observation))
            if terminated or truncated:
                observation, _ = env.reset()
        return steps

    with task.make() as env:
        return timed(play, env)


def _env_pool(env_id: str, act: Callable[[np.ndarray], np.ndarray], steps: int) -> Timing:
    """The step on which EnvPool resets an episode is counted as one of its steps."""
    import envpool

    pool = envpool.make_gymnasium(env_id, num_envs=_POOL_SIZE, num_threads=1, seed=0)

    def play() -> int:
        observations, _ = pool.reset()
        for _ in range(steps // _POOL_SIZE):
            observations = pool.step(act(observations))[0]
        return steps // _POOL_SIZE * _POOL_SIZE

    try:
        return timed(play)
    finally:
        pool.close()


def _kernel(task: Task, policy: Policy, popsize: int, sigma: float) -> Timing:
    engine, rows = make_engine("compiled", task, policy.network), np.arange(popsize)
    noise = np.random.default_rng(0).standard_normal((popsize, policy.network.size))
    points = (policy.params + sigma * noise).astype(np.float32)
    episodes = Episodes(points, rows, rows, policy.normalizer)
    return timed(lambda: engine.run(episodes).lengths.sum())
