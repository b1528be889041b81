"""The walker protocol of Parmas and Sugiyama (2019), for as long as you can afford.

    python studies/parmas_walker.py generations=300 seeds=2

The paper's Tables 6 and 7 are means of 60 runs of 2000 generations. A shorter run is printed beside
them as what it is. Started again, with the same or larger numbers, this carries its runs on.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from esgrad.analysis.runs import read_run
from esgrad.config.resolve import resolve
from esgrad.config.schema import count, key, optional, parse_keys, path
from esgrad.config.text import read_file
from esgrad.errors import InputError
from esgrad.experiment.result import RunResult
from esgrad.experiment.training import train
from esgrad.parallel.world import World
from esgrad.terminal.command import run_command

PROTOCOL = Path(__file__).parent.parent / "configs" / "paper" / "walker.yaml"
LAST = 100

# At lr = 0.01: the mean and standard deviation over the whole run, then over the last 100.
PAPER = {"glr": ((223.2, 62.1), (390.4, 61.5)), "trrg": ((230.0, 39.5), (394.0, 34.1))}
PAPER_RUNS, PAPER_GENERATIONS = 60, 2000


@dataclass(frozen=True)
class Options:
    generations: int = key(PAPER_GENERATIONS, count(1), "of each run")
    seeds: int = key(1, count(1), "runs of each estimator")
    final_episodes: int = key(100, count(1), "Gymnasium episodes for each run's last policy")
    workers: int | None = key(None, optional(count(1)), "null: the usable cores")
    out: str = key("runs/parmas_walker", path, "the folder that holds the runs")


def train_one(options: Options, estimator: str, seed: int, world: World) -> RunResult:
    folder = Path(options.out) / f"{estimator}-{seed}"
    protocol = read_file(PROTOCOL)
    keys = {
        "estimator": estimator,
        "seed": seed,
        "generations": options.generations,
        "eval_every": min(int(protocol["eval_every"]), options.generations),
        "final_episodes": options.final_episodes,
        "workers": options.workers,
        "resume" if (folder / "config.yaml").exists() else "out": folder,
    }
    result = train(resolve(protocol, keys), world)
    if result.generations > options.generations:
        raise InputError(
            f"{folder} has {result.generations} generations already. Use another out=."
        )
    return result


def averages(result: RunResult, column: str) -> tuple[float, float]:
    """A column's mean over the whole run, and over its last 100 generations."""
    run = read_run(result.folder)
    return run.average(column), run.average(column, LAST)


def spread(values: Any) -> str:
    deviation = f" ± {np.std(values, ddof=1):.1f}" if len(values) > 1 else ""
    return f"{np.mean(values):.1f}{deviation}"


def report(options: Options, results: dict[str, list[RunResult]]) -> None:
    def line(*cells: Any) -> None:
        print("| " + " | ".join(map(str, cells)) + " |")

    print("\nMean ± standard deviation over runs, of draws from the base distribution.")
    print("Ours are scored on the training engine.\n")
    line("estimator", "source", "reward", "runs", "generations", "whole run", f"last {LAST}")
    line(*["---"] * 7)
    for estimator, runs in results.items():
        cells = (f"{mean} ± {deviation}" for mean, deviation in PAPER[estimator])
        line(
            estimator, "Tables 6, 7", "estool's, most likely", PAPER_RUNS, PAPER_GENERATIONS, *cells
        )
        for reward, column in (("estool's", "eval_estool_return"), ("Gymnasium's", "eval_return")):
            cells = map(spread, np.transpose([averages(run, column) for run in runs]))
            line(estimator, "esgrad", reward, len(runs), options.generations, *cells)
    print(f"\nEach run's last mean policy, over {options.final_episodes} episodes on Gymnasium:\n")
    for estimator, runs in results.items():
        scores = ", ".join(f"{run.final_return:.1f}" for run in runs)
        steps, seconds = sum(r.env_steps for r in runs), sum(r.seconds for r in runs)
        print(f"- {estimator}: {scores} ({steps:,} steps and {seconds:.0f} s of training in all)")
    if options.generations != PAPER_GENERATIONS:
        print(
            f"\nThese runs have {options.generations} generations and the paper's have "
            f"{PAPER_GENERATIONS}, so the rows neither confirm nor contradict each other."
        )


def study(words: list[str], keys: dict[str, Any], world: World) -> None:
    if words:
        raise InputError(f"give only key=value, got {words[0]!r}")
    options = Options(**parse_keys(Options, keys))
    results: dict[str, list[RunResult]] = {estimator: [] for estimator in PAPER}
    for seed in range(options.seeds):  # Seed by seed, so that a study cut short is still balanced.
        for estimator, runs in results.items():
            runs.append(train_one(options, estimator, seed, world))
    report(options, results)


if __name__ == "__main__":
    raise SystemExit(run_command(study, __doc__, [Options], None))
