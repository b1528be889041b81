"""Networks that step the compiled walker from Python: a PyTorch module, and the built-in GRU."""

import logging
import time
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import gymnasium

import esgrad
from benchmarks.report import ABSENT, number, spread, table
from benchmarks.timing import Options, Timing, in_turns, pinned, rate, speedups, timed
from esgrad.imports import import_object

ENV = "BipedalWalker-v3"
MODULE = f"{Path(__file__).parent.parent}/agents/networks.py:mlp"
_OURS, _LOOP, _EVOTORCH = (
    "ES, PyTorch 64-64",
    "Gymnasium loop, that module",
    "EvoTorch, that module",
)
_GRU, _GYM_GRU = "ES, GRU", "ES, GRU, engine=gymnasium"


def section(options: Options) -> Iterator[str]:
    popsize, few, generations = options.size(256, 16), options.size(32, 4), options.size(10, 1)
    contenders = {
        _GRU: partial(_trained, generations, popsize=popsize, recurrent=True),
        _GYM_GRU: partial(_trained, 1, popsize=few, recurrent=True, engine="gymnasium"),
    }
    if find_spec("torch"):
        contenders[_OURS] = partial(_trained, generations, popsize=popsize, network=MODULE)
        contenders[_LOOP] = partial(timed, _loop, options.size(10_000, 200))
    if find_spec("evotorch"):
        contenders[_EVOTORCH] = partial(_evotorch, few)
    with pinned(1):
        timings = in_turns(contenders, options.size(3, 1))

    def row(name: str, ours: str | None = None) -> list[str]:
        if name not in timings:
            return [name, ABSENT, ""]
        ratio = spread(speedups(timings[ours], timings[name])) if ours else ""
        return [name, number(rate(timings[name])), ratio]

    yield (
        f"Steps a second on the walker, on one core, by CPU time. The searches start from scratch, "
        f"and their first generation is left out. On the compiled simulator they run {generations} "
        f"more, of {popsize} candidates. Those that play one episode at a time run one of {few}."
    )
    rows = [row(_OURS), row(_LOOP, _OURS), row(_EVOTORCH, _OURS), row(_GRU), row(_GYM_GRU, _GRU)]
    yield table(["", "steps a second", "the compiled simulator is"], rows)


def _trained(generations: int, **keys: Any) -> Timing:
    marks = []

    def mark(progress: esgrad.Progress) -> None:
        marks.append(Timing(int(progress.metrics["env_steps"]), time.process_time()))

    keys |= {"generations": generations + 1, "eval_every": 0, "final_episodes": 0, "workers": 1}
    with TemporaryDirectory() as folder:
        esgrad.run(env=ENV, out=folder, quiet=True, tensorboard=False, callbacks=mark, **keys)
    return marks[-1] - marks[0]


def _module(env: gymnasium.Env) -> Any:
    return import_object(MODULE)(env.observation_space, env.action_space.shape[0])


def _loop(steps: int) -> int:
    """The least that a user's own loop can do: it neither normalises nor learns."""
    import torch

    torch.manual_seed(0)
    module = _module(env := gymnasium.make(ENV))
    observation, _ = env.reset(seed=0)
    with torch.inference_mode():
        for _ in range(steps):
            action = module(torch.from_numpy(observation)).tanh().numpy()
            observation, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                observation, _ = env.reset()
    return steps


def _evotorch(popsize: int) -> Timing:
    """PGPE on `GymNE`, which is how EvoTorch plays a Gymnasium environment on one core."""
    from evotorch.algorithms import PGPE
    from evotorch.neuroevolution import GymNE

    logging.getLogger("evotorch").setLevel(logging.WARNING)
    problem = GymNE(ENV, _module(gymnasium.make(ENV)), observation_normalization=True)
    rates = {"center_learning_rate": 0.04, "stdev_learning_rate": 0.1}
    search = PGPE(problem, popsize=popsize, stdev_init=0.05, **rates)

    def generation() -> int:
        before = problem.status.get("total_interaction_count", 0)
        search.step()
        return problem.status["total_interaction_count"] - before

    generation()
    return timed(generation)
