"""How much an estimate costs beyond its random numbers, with a trivial f.

    python benchmarks/draws.py [--dim 100000] [--n 256] [--repeats 7]

Each estimator's `gradient` call, standard errors included, is timed beside NumPy's draw of an
(n, D) array of normals. The figures are the least CPU time of the repeats.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from esgrad.distributions import Normal
from esgrad.estimators import gradient


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--dim", type=int, default=100_000)
    parser.add_argument("--n", type=int, default=256)
    parser.add_argument("--repeats", type=int, default=7)
    args = parser.parse_args()

    rng, dist = np.random.default_rng(0), Normal(np.zeros(args.dim), 1.0)
    estimate = partial(gradient, lambda x: x[:, 0], dist, n=args.n, seed=rng)
    jobs: dict[str, Callable[[], object]] = {
        "NumPy's normals": partial(rng.standard_normal, (args.n, args.dim)),
        "glr, loc and scale": partial(estimate, "glr"),
        "glr, loc": partial(estimate, "glr", wrt="loc"),
        "trrg": partial(estimate, "trrg"),
    }
    best = dict.fromkeys(jobs, np.inf)
    with threadpool_limits(1):
        for _ in range(args.repeats):  # In turns, so that a busy spell falls on all alike.
            for label, job in jobs.items():
                start = time.process_time()
                job()
                best[label] = min(best[label], time.process_time() - start)
    reference = best["NumPy's normals"]
    print(f"D = {args.dim}, n = {args.n}")
    for label, seconds in best.items():
        print(f"{label:20} {seconds:6.3f} s {seconds / reference:6.2f}x")


if __name__ == "__main__":
    main()
