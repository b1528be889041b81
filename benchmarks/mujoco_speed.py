"""The MuJoCo tasks on one core: a Gymnasium and NumPy loop, EnvPool, the kernel, and training."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

import esgrad
from benchmarks.probe import TRAINING_ONLY
from benchmarks.report import ABSENT, installed, number, spread, table
from benchmarks.timing import Options, Timing, in_turns, pinned, rate, speedups, timed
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


class Training(NamedTuple):
    policy: Policy
    late: Timing
    """Of the last quarter of the generations."""


def section(options: Options) -> Iterator[str]:
    if not installed("mujoco"):
        yield f"MuJoCo is {ABSENT}."
        return
    with pinned(1):
        rows = [_row(name, options) for name in options.size(list(TRAINING_STEPS), ["Hopper"])]
    yield (
        "Steps a second on one core, by CPU time, with the policy included. Each task is first "
        "trained for a while with its preset, and `training` is the rate of the last quarter of "
        "those generations, with their noise, update and logging. The kernel then plays a "
        "population around the result. The loop and EnvPool play the result itself."
    )
    header = ["task", "Gymnasium and NumPy", "EnvPool", "kernel", "kernel / Gymnasium"]
    yield table([*header, "training", "training / kernel"], rows)


def train(name: str, steps: int) -> Training:
    marks: list[tuple[int, float]] = []
    with TemporaryDirectory() as folder:
        result = esgrad.run(
            **TRAINING_ONLY,
            env=name,
            engine="compiled",
            seed=100,
            max_steps=steps,
            workers=1,
            out=f"{folder}/run",
            quiet=True,
            callbacks=lambda now: marks.append((now.metrics["env_steps"], time.process_time())),
        )
    (before, start), (after, end) = marks[len(marks) * 3 // 4 - 1], marks[-1]
    return Training(result.policy, Timing(after - before, end - start))


def _row(name: str, options: Options) -> list[str]:
    policy, training = train(name, TRAINING_STEPS[name] // options.size(1, 100))
    config, steps = resolve({"env": name}), options.size(4000, 200)
    task, act = Task(name, squash=config.squash), _numpy_policy(policy)
    contenders = {
        "loop": partial(_loop, task, act, steps),
        "kernel": _kernel(task, policy, config.popsize, config.sigma),
    }
    if installed("envpool"):
        contenders["envpool"] = partial(_env_pool, f"{name}-v5", act, steps)
    timings = in_turns(contenders, options.size(5, 1))
    loop, kernel = timings["loop"], timings["kernel"]
    return [
        name,
        number(rate(loop)),
        number(rate(timings["envpool"])) if "envpool" in timings else ABSENT,
        number(rate(kernel)),
        spread(speedups(kernel, loop)),
        number(training.rate),
        f"{training.rate / rate(kernel):.0%}",
    ]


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


def _kernel(task: Task, policy: Policy, popsize: int, sigma: float) -> Callable[[], Timing]:
    engine, rows = make_engine("compiled", task, policy.network), np.arange(popsize)
    noise = np.random.default_rng(0).standard_normal((popsize, policy.network.size))
    points = (policy.params + sigma * noise).astype(np.float32)
    episodes = Episodes(points, rows, rows, policy.normalizer)
    return partial(timed, lambda: engine.run(episodes).lengths.sum())
