"""The two compiled walkers on one core, beside a Gymnasium and NumPy loop and EnvPool."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.loops import Episode, env_pool, plain_loop
from benchmarks.report import ABSENT, installed, number, spread, table
from benchmarks.timing import Options, Timing, in_turns, pinned, speedups, timed
from esgrad.config.resolve import resolve
from esgrad.evaluation.fitting import open_policy
from esgrad.evaluation.jobs import EpisodeJob
from esgrad.evaluation.rollouts import RolloutPool
from esgrad.experiment.plan import make_plan
from esgrad.parallel.pool import Pool
from esgrad.rollout.engine import Episodes, Outcomes
from esgrad.rollout.registry import make_engine
from esgrad.rollout.task import Task

PLAIN, HARDCORE = "BipedalWalker-v3", "BipedalWalkerHardcore-v3"
OURS, LOOP, POOL = "esgrad", "Gymnasium and NumPy", "EnvPool"


def section(options: Options) -> Iterator[str]:
    with pinned(1):
        yield "One core, policy included, by CPU time."
        yield from replay(PLAIN, options.policy, options)
        yield from training(PLAIN, options.size(10, 1), options)
        yield from replay(HARDCORE, Path("hardcore"), options)
        yield from training(HARDCORE, options.size(4, 1), options)


def replay(env: str, path: Path, options: Options) -> Iterator[str]:
    counts = options.size({OURS: 256, LOOP: 6, POOL: 64}, {OURS: 64, LOOP: 1, POOL: 8})
    task, seeds = Task.of(env), np.arange(counts[OURS])
    policy = open_policy(path, task, hidden=(40, 40))
    engine = make_engine("compiled", task, policy.network)
    layers = policy.network.layers(policy.params)
    ours = Episodes(policy.params[None], np.zeros_like(seeds), seeds, policy.normalizer)
    theirs = [Episode(int(seed), layers, policy.normalizer) for seed in seeds]
    contenders = {
        OURS: partial(timed, lambda: engine.run(ours).lengths.sum()),
        LOOP: partial(plain_loop, env, theirs[: counts[LOOP]]),
        POOL: partial(env_pool, env, theirs[: counts[POOL]]),
    }
    yield f"A trained policy on {env}:"
    yield _table(_race(contenders, options.size(3, 1)), counts)


def training(env: str, generations: int, options: Options) -> Iterator[str]:
    turns, run = options.size(5, 2), _Training(env, generations)
    counts = {OURS: 0, LOOP: options.size(10, 2), POOL: options.size(64, 8)}
    contenders = {
        OURS: run.advance,
        LOOP: lambda: plain_loop(env, run.sample(counts[LOOP])),
        POOL: lambda: env_pool(env, run.sample(counts[POOL])),
    }
    timings = _race(contenders, turns)
    yield (
        f"The first {turns * generations} generations of `env={env} estimator=trrg`, "
        f"{generations} to a turn. esgrad's time is that of whole generations, with noise and "
        "updates. The peers only play a random sample of that turn's episodes, on the stock task."
    )
    yield _table(timings, counts | {OURS: run.episodes // turns})


class _Recorded(RolloutPool):
    """Keeps the recipe of every generation."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.generations: list[tuple[Any, np.ndarray]] = []

    def run(self, job: EpisodeJob, seeds: np.ndarray, points: Any = None) -> Outcomes:
        # A copy of the noise is its seed alone, without the numbers drawn from it.
        source = replace(job.source, noise=replace(job.source.noise))
        self.generations.append((replace(job, source=source), seeds))
        return super().run(job, seeds, points)


class _Training:
    """Default training, a few generations at a time, whose episodes others can then play."""

    def __init__(self, env: str, generations: int) -> None:
        config = resolve({"env": env, "estimator": "trrg"})
        self._plan = plan = make_plan(config)
        self._rollouts = _Recorded(Pool(), plan.task, plan.network, "compiled")
        self._generations, self._rng = generations, np.random.default_rng(0)
        make_plan(config).trainer.step(self._rollouts, 0)  # Lazy imports are start-up.
        self._rollouts.generations.clear()

    @property
    def episodes(self) -> int:
        return sum(len(seeds) for _, seeds in self._rollouts.generations)

    def advance(self) -> Timing:
        return timed(lambda: sum(self._step() for _ in range(self._generations)))

    def sample(self, count: int) -> list[Episode]:
        """One episode from each of `count` equal stretches of the last `advance`."""
        played, episodes = self._rollouts.generations[-self._generations :], []
        for place in (np.arange(count) + self._rng.random(count)) * self._generations / count:
            job, seeds = played[int(place)]
            index = int(place % 1 * len(seeds))
            member = index // job.each
            layers = self._plan.network.layers(job.source.points(member, member + 1, np.float32)[0])
            episodes.append(Episode(int(seeds[index]), layers, job.normalizer))
        return episodes

    def _step(self) -> int:
        generation = self._plan.trainer.step(self._rollouts, len(self._rollouts.generations))
        return generation.steps


def _race(contenders: dict[str, Any], repeats: int) -> dict[str, list[Timing]]:
    present = {
        name: run for name, run in contenders.items() if name != POOL or installed("envpool")
    }
    return in_turns(present, repeats)


def _table(timings: dict[str, list[Timing]], counts: dict[str, int]) -> str:
    totals = {
        name: Timing(sum(turn.work for turn in turns), sum(turn.seconds for turn in turns))
        for name, turns in timings.items()
    }
    rows = []
    for name, count in counts.items():
        if name not in timings:
            rows.append([name, ABSENT])
            continue
        total, episodes = totals[name], count * len(timings[name])
        row = [name, f"{episodes:,}", number(total.work / episodes), number(total.rate)]
        if name != OURS:
            row.append(spread(speedups(timings[OURS], timings[name])))
            row.append(spread([totals[OURS].rate / total.rate]))
        rows.append(row)
    return table(["", "episodes", "mean length", "steps a second", "esgrad is", "in total"], rows)
