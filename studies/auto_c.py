"""Does c=auto find TRRG's best c, and does that help training?

    python studies/auto_c.py

First the quadratic of Parmas and Sugiyama (2019), Section 5, where the true gradient is known.
Every estimate has 100 evaluations, out of which c=auto takes its repeats. Then the noisy swing-up.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import esgrad
from esgrad.analysis.grid import make_grid
from esgrad.analysis.inference import standard_error
from esgrad.analysis.sweeping import run_sweep
from esgrad.config.schema import count, key, optional, parse_keys
from esgrad.config.text import read_file
from esgrad.parallel.world import World
from esgrad.tables import as_markdown
from esgrad.terminal.command import run_command

PROTOCOL = Path(__file__).parent.parent / "configs" / "paper" / "swingup_noise.yaml"
DIMENSIONS, EVALUATIONS, GENERATIONS = 1000, 100, 100
NOISES = (0.0, 0.1, 1.0)
FIXED = (0.0, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0)


@dataclass(frozen=True)
class Options:
    repeats: int = key(5, count(2), f"runs of {GENERATIONS} estimates for each c on the quadratic")
    seeds: int = key(20, count(), "swing-up runs for each setting; 0: none")
    workers: int | None = key(None, optional(count(1)), "null: the usable cores")


def squared_error(c: float | str, noise: float, seed: int) -> tuple[float, float]:
    """The mean over a run's estimates, from its very first, and the c that it ended on."""
    start, rng = np.zeros(DIMENSIONS), np.random.default_rng(seed)
    es = esgrad.ES(start, 1.0, "trrg", c=c, popsize=EVALUATIONS, lr=0, shaping="none", seed=seed)
    total = 0.0
    for _ in range(GENERATIONS):
        es.tell((es.ask().mean(axis=1) - 1) ** 2 + noise * rng.standard_normal(EVALUATIONS))
        total += np.square(es.gradient + 2 / DIMENSIONS).sum()
    return total / GENERATIONS, es.stats.get("c", np.nan)


def quadratic(repeats: int) -> None:
    rows = [["noise", *(f"c={c:g}" for c in FIXED), "c=auto", "auto / best fixed", "median last c"]]
    for noise in NOISES:
        *fixed, (auto, last) = (
            np.transpose([squared_error(c, noise, seed) for seed in range(repeats)])
            for c in (*FIXED, "auto")
        )
        best = min((errors for errors, _ in fixed), key=np.mean)
        ratio = auto.mean() / best.mean()
        error = standard_error(auto - ratio * best) / best.mean()
        variances = (f"{errors.mean():.3g}" for errors, _ in (*fixed, (auto, last)))
        rows.append(
            [f"{noise:g}", *variances, f"{ratio:.3f} ± {error:.3f}", f"{np.median(last):.2g}"]
        )
    print(
        f"Gradient variance on the quadratic, D = {DIMENSIONS}\n\n{as_markdown(rows)}\n", flush=True
    )


def swing_up(options: Options, world: World) -> None:
    cases = [{"estimator": ["glr", "slrg"]}, {"estimator": "trrg", "c": [0.5, "auto"]}]
    keys = {"seeds": options.seeds, "workers": options.workers, "final_episodes": 0}
    grid = make_grid([read_file(PROTOCOL), {"cases": cases}], keys)
    sweep = run_sweep(grid, world)
    sweep.raise_failures()
    print(f"\n{sweep.report()}\n")
    automatic = [run.columns for run in sweep.runs if run.config.c == "auto"]
    quarters = {
        name: np.array_split([columns[name] for columns in automatic], 4, axis=1)
        for name in ("noise_share", "c")
    }
    rows = [[name, *(f"{np.median(q):.2f}" for q in own)] for name, own in quarters.items()]
    print(as_markdown([["c=auto's median, by quarter of the run", *"1234"], *rows]))


def study(words: list[str], keys: dict[str, Any], world: World) -> None:
    if words:
        raise esgrad.InputError(f"give only key=value, got {words[0]!r}")
    options = Options(**parse_keys(Options, keys))
    quadratic(options.repeats)
    if options.seeds:
        swing_up(options, world)


if __name__ == "__main__":
    raise SystemExit(run_command(study, __doc__, [Options], None))
