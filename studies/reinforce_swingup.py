"""REINFORCE on the swing-up with glr, trrg and brg: steps to 700, and gradient variance.

    python studies/reinforce_swingup.py [SEEDS]

Each run uses the preset. The variance is that of a generation's gradient, summed over parameters:
its median over the generations up to 700, which are at other policies for each estimator.
"""

import sys
from tempfile import TemporaryDirectory

import numpy as np

import esgrad

GOAL = 700


def measure(estimator: str, seed: int) -> tuple[float, float, float]:
    """Steps to the goal (infinite if never), the gradient's variance, and the final return."""
    rows: list[dict[str, float]] = []
    with TemporaryDirectory() as folder:
        result = esgrad.run(
            env="CartPoleSwingUp",
            algo="reinforce",
            estimator=estimator,
            seed=seed,
            max_steps=30_000_000,
            out=folder,
            quiet=True,
            callbacks=lambda progress: rows.append(progress.metrics),
        )
    reached = (row["env_steps"] for row in rows if row.get("eval_return", 0) >= GOAL)
    steps = next(reached, np.inf)
    variance = np.median([row["grad_variance"] for row in rows if row["env_steps"] <= steps])
    return steps, variance, result.final_return


def main(seeds: int) -> None:
    print(f"Medians of {seeds} seeds, with their range.\n")
    print(f"| estimator | million steps to {GOAL} | gradient variance | final return (Gymnasium) |")
    print("| --- | --- | --- | --- |")
    for estimator in ("glr", "trrg", "brg"):
        columns = np.array([measure(estimator, seed) for seed in range(seeds)]).T / [
            [1e6],
            [1],
            [1],
        ]
        cells = (
            f"{np.median(c):,.{digits}f} ({c.min():,.{digits}f}–{c.max():,.{digits}f})"
            for c, digits in zip(columns, (1, 0, 0), strict=True)
        )
        print(f"| {estimator} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 5)
