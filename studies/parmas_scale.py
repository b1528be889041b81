"""Parmas and Sugiyama (2019), Figure 8: the W-distribution for the gradient of the scale.

f(x) = (mean(x) − a)² for a = 1 and a = 0, with and without N(0, 1) noise, at μ = 0 and σ = 1. The
variance is that of an estimate from 100 points (50 pairs), summed over coordinates. The paper's SLR
is glr here. The paper uses no baseline. Pairs do not cancel one for a scale, so both cases are run.
"""

from dataclasses import astuple
from itertools import product

import numpy as np
from common import Measured, Report, every, legend, panels, row_variance, run

import esgrad

PAIRS = 50
CASES = {  # title -> (a, the noise's standard deviation)
    "a = 1, no noise": (1, 0),
    "a = 1, noisy": (1, 1),
    "a = 0, no noise": (0, 0),
    "a = 0, noisy": (0, 1),
}
NAMES, BASELINES = ("glr", "wrg"), ("none", "loo")

Results = dict[tuple[str, str, str, int], Measured]  # by (case, baseline, estimator, D)


def measure(case: str, baseline: str, name: str, dim: int, report: Report) -> Measured:
    (a, noise), rng = CASES[case], report.rng

    def f(x: np.ndarray) -> np.ndarray:
        return (x.mean(axis=1) - a) ** 2 + noise * rng.standard_normal(len(x))

    # In a batch this large, the leave-one-out baseline is close to the exact mean of f.
    dist, n = esgrad.Normal(np.zeros(dim), np.ones(dim)), 2 * (200 + 5000 // dim)
    one_pair = row_variance(
        f,
        dist,
        12 if report.quick else 30,
        wrt="scale",
        estimator=name,
        n=n,
        seed=rng,
        baseline=baseline,
    )
    return one_pair / Measured(PAIRS, 0)


def exact(case: str, baseline: str, name: str, dim: int) -> float:
    """The variance from one coordinate's moments, which come from quadrature.

    A pair's gradient is w·(a² + m² − baseline + noise of variance ½), where m = mean(e).
    """
    a, noise = CASES[case]
    e = np.linspace(-10, 10, 20_001)
    mass, w = np.exp(-(e**2) / 2), e**2 - 1
    mass /= mass.sum()
    if name == "wrg":
        total = mass @ np.abs(w)
        mass, w = mass * np.abs(w) / total, np.sign(w) * total
    e2, e4, w2, w2e2, w2e4 = (mass @ g for g in (e**2, e**4, w**2, (w * e) ** 2, w**2 * e**4))
    rest2 = (dim - 1) * e2  # The moments of the sum of the other offsets.
    rest4 = (dim - 1) * (e4 + 3 * (dim - 2) * e2**2)
    w2m2 = (w2e2 + w2 * rest2) / dim**2
    w2m4 = (w2e4 + 6 * w2e2 * rest2 + w2 * rest4) / dim**4
    level = a**2 if baseline == "none" else -e2 / dim
    square = w2 * (level**2 + noise**2 / 2) + 2 * level * w2m2 + w2m4
    return float(dim * (square - (2 / dim**2) ** 2) / PAIRS)


def draw(report: Report, results: Results, dims: list[int]) -> None:
    title = "Parmas and Sugiyama, Figure 8 (points: measured, lines: closed form)"
    figure, axes = panels(title, 2, 2)
    for panel, case in zip(axes, CASES, strict=True):
        for baseline, name in product(BASELINES, NAMES):
            color, plain = f"C{NAMES.index(name)}", baseline == "none"
            value, error = np.array([astuple(results[case, baseline, name, d]) for d in dims]).T
            curve = [exact(case, baseline, name, dim) for dim in dims]
            panel.plot(dims, curve, "-" if plain else ":", color=color, lw=1)
            label = f"{name}, {'no' if plain else 'leave-one-out'} baseline"
            panel.errorbar(dims, value, error, fmt="o" if plain else "x", color=color, label=label)
        panel.set(title=case, xscale="log", yscale="log")
        panel.set(xlabel="dimension D", ylabel="variance of the estimate")
    legend(figure, 2)
    report.save(figure, "parmas_figure_8")


def study(report: Report) -> Results:
    dims = [1, 100] if report.quick else [1, 2, 5, 10, 30, 100, 1000]
    v = {key: measure(*key, report) for key in product(CASES, BASELINES, NAMES, dims)}
    rows = []
    for case, baseline in product(CASES, BASELINES):
        rows.append([case, baseline])
        for dim in (1, dims[-1]):
            rows[-1].append(v[case, baseline, "glr", dim] / v[case, baseline, "wrg", dim])
            rows[-1].append(exact(case, baseline, "glr", dim) / exact(case, baseline, "wrg", dim))
    report.table(
        "glr's variance / wrg's variance (the paper's text gives no numbers)",
        ["f", "baseline", "D = 1", "closed form", f"D = {dims[-1]}", "closed form"],
        rows,
    )
    for case in CASES:
        wins = {d: v[case, "none", "wrg", d].below(v[case, "none", "glr", d]) for d in dims}
        report.claim(
            f"the W-distribution increases the accuracy ({case})",
            f"without a baseline, wrg is better at D in {[d for d in dims if wins[d]]} "
            f"and worse at D in {[d for d in dims if wins[d] is False]}",
            every(wins.values()),
        )
    none, loo = (v["a = 1, no noise", baseline, "glr", dims[-1]] for baseline in BASELINES)
    report.claim(
        "with antithetic pairs, a baseline has no effect",
        f"glr's variance is {none} without one and {loo} with (a = 1, no noise, D = {dims[-1]})",
        none.matches(loo),
    )
    draw(report, v, dims)
    return v


if __name__ == "__main__":
    run(study)
