"""Parmas and Sugiyama (2019), Figures 5 and 9: how a location gradient's variance grows with D.

f(x) = (mean(x) − 1)², with and without N(0, 1) noise, at μ = 0 and σ = 1. The variance is that of
an estimate from 100 points (50 pairs), summed over coordinates.
"""

from dataclasses import astuple
from functools import partial
from warnings import catch_warnings

import numpy as np
from common import Measured, Report, every, legend, panels, row_variance, run
from scipy import special, stats

import esgrad

PAIRS, C, ALPHA = 50, 0.5, 1.5
NOISES = {0: "no noise", 1: "N(0, 1) noise"}
NAMES = ("glr", "slrg", "trrg", "brg", "blr", "lrg", "drg", "dlrg")
# Section 5, at D = 1000: (noise, estimator) -> the variance and its error.
PAPER = {
    (0, "glr"): Measured(0.0803, 0.0004),
    (0, "slrg"): Measured(0.1015, 0.0005),
    (0, "trrg"): Measured(0.0815, 0.0004),
    (0, "brg"): Measured(0.0864, 0.0004),
    (1, "glr"): Measured(10.10, 0.05),
    (1, "slrg"): Measured(6.46, 0.03),
    (1, "trrg"): Measured(7.73, 0.04),
    (1, "brg"): Measured(4.14, 0.02),
}

Results = dict[tuple[int, str, int], Measured]  # by (noise, estimator, D)


def cost(x: np.ndarray, noise: float, rng: np.random.Generator) -> np.ndarray:
    return (x.mean(axis=1) - 1) ** 2 + noise * rng.standard_normal(len(x))


def measure(noise: int, name: str, dim: int, report: Report) -> Measured:
    zero, options = np.zeros(dim), {"c": C} if name == "trrg" else {}
    dist = esgrad.SymmetricBeta(zero, 1, ALPHA) if name in ("brg", "blr") else esgrad.Normal(zero)
    f = partial(cost, noise=noise, rng=report.rng)
    pairs = (10 if report.quick else 100) + (300 if report.quick else 10_000) // dim
    batches = 20 if report.quick else 100
    # blr's infinite variance is what the figure is about.
    with catch_warnings(action="ignore", category=esgrad.InfiniteVarianceWarning):
        one_pair = row_variance(
            f, dist, batches, wrt="loc", estimator=name, n=2 * pairs, seed=report.rng, **options
        )
    return one_pair / Measured(PAIRS, 0)


def exact(noise: int, name: str, dim: int) -> float:
    """The variance in closed form. A pair's gradient is w·(−2·mean(e) + noise of variance ½)."""
    if name == "drg":
        weights = 2 * special.poch(dim / 2, 0.5) ** 2  # E‖w‖²
        both = weights * (dim + 1)  # E[‖w‖²·‖e‖²]
    elif name == "dlrg":
        weights, both = dim, dim**2
    else:
        e2, w2, e2w2 = moments(name)
        weights, both = dim * w2, dim * (e2w2 + (dim - 1) * e2 * w2)
    return float(4 * both / dim**2 - 4 / dim + noise * weights / 2) / PAIRS


def moments(name: str) -> tuple[float, float, float]:
    """E[e²], E[w²] and E[e²w²] of one coordinate's offset and weight."""
    if name == "trrg":
        hazard = stats.norm.pdf(C) / stats.norm.sf(C)
        t2, t4 = 1 + C * hazard, 3 + (C**3 + 3 * C) * hazard  # Of the truncated normal.
        k2 = special.erfcx(C / np.sqrt(2)) ** 2
        return t2 - C**2, k2 * t2, k2 * (t4 - C**2 * t2)
    if name == "brg":
        e2 = (2 * ALPHA + 1) / ALPHA
        w2 = (4 ** (1 - ALPHA) / special.beta(ALPHA, ALPHA)) ** 2 / (2 * ALPHA + 1)
        return e2, w2, e2 * w2
    return {"glr": (1, 1, 3), "slrg": (2, 2 / np.pi, 4 / np.pi), "lrg": (3, 1, 1)}[name]


def draw(report: Report, results: Results, dims: list[int], number: int, names: tuple) -> None:
    title = f"Parmas and Sugiyama, Figure {number} (points: measured, lines: closed form)"
    figure, axes = panels(title, 2, 2)
    for noise, label in NOISES.items():
        whole, relative = axes[noise], axes[2 + noise]
        glr = np.array([exact(noise, "glr", dim) for dim in dims])
        for name in names:
            color = f"C{NAMES.index(name)}"
            value, error = np.array([astuple(results[noise, name, d]) for d in dims]).T
            if name == "blr":
                whole.plot(dims, value, "x", color=color, label="blr (true variance: infinite)")
                continue
            curve = np.array([exact(noise, name, dim) for dim in dims])
            shown = np.where(curve > 0, 1, np.nan)  # lrg and dlrg are exact at D = 1.
            for panel, unit in ((whole, shown), (relative, 1 / glr)):
                panel.plot(dims, curve * unit, color=color, lw=1)
                panel.errorbar(dims, value * unit, error * unit, fmt=".", color=color, label=name)
        whole.set(title=label, xscale="log", yscale="log", xlabel="dimension D")
        whole.set(ylabel="variance of the estimate")
        relative.set(xscale="log", xlabel="dimension D", ylabel="variance / glr's variance")
    legend(figure, 5)
    report.save(figure, f"parmas_figure_{number}")


def judge_figure_5(report: Report, v: Results, dims: list[int]) -> None:
    top = dims[-1]
    matched = [v[(*key, top)].matches(paper) for key, paper in PAPER.items()]
    report.claim(
        "the eight variances at D = 1000, in the table",
        f"{sum(matched)} of {len(matched)} are within 3 standard errors",
        all(matched),
    )
    report.claim(
        "without noise slrg beats glr, and this reverses as D grows",
        f"slrg/glr is {v[0, 'slrg', 1] / v[0, 'glr', 1]} at D = 1, "
        f"and {v[0, 'slrg', top] / v[0, 'glr', top]} at D = {top}",
        every([v[0, "slrg", 1].below(v[0, "glr", 1]), v[0, "glr", top].below(v[0, "slrg", top])]),
    )
    report.claim(
        "with noise slrg always beats glr",
        f"slrg/glr is at most {max((v[1, 'slrg', d] / v[1, 'glr', d]).value for d in dims):.2f}",
        every(v[1, "slrg", d].below(v[1, "glr", d]) for d in dims),
    )
    gains = [(v[noise, "blr", d] / v[noise, "brg", d]).value for noise in NOISES for d in dims]
    report.claim(
        "brg is 100 to 1000 times as accurate as blr",
        f"a median of {np.median(gains):.0f} times, from {min(gains):.0f} to {max(gains):.0f}; "
        "blr's true variance is infinite, so this grows with the number of draws",
        100 <= np.median(gains) <= 1000,
    )


def judge_figure_9(report: Report, v: Results, top: int) -> None:
    noisy = {name: v[1, name, top] / v[1, "glr", top] for name in ("lrg", "drg", "dlrg")}
    report.claim(
        "with noise and a large D, lrg, drg and dlrg gain nothing over glr",
        ", ".join(f"{name}/glr is {ratio}" for name, ratio in noisy.items()),
        all(ratio.matches(Measured(1, 0)) for ratio in noisy.values()),
    )
    rivals = [v[0, name, top] for name in NAMES if name not in ("lrg", "blr")]
    report.claim(
        "without noise and with a large D, lrg has the highest variance",
        f"{v[0, 'lrg', top]}, against at most {max(r.value for r in rivals):.4g} (blr aside)",
        every(rival.below(v[0, "lrg", top]) for rival in rivals),
    )
    lowest = max(v[0, name, 1].value for name in ("lrg", "dlrg"))
    report.claim(
        "without noise at D = 1, lrg and dlrg have extremely low variance",
        f"at most {lowest:.1g} (0 in closed form), against glr's {v[0, 'glr', 1]}",
        lowest < 1e-6 * v[0, "glr", 1].value,
    )


def study(report: Report) -> Results:
    dims = [1, 10, 1000] if report.quick else [1, 2, 5, 10, 30, 100, 300, 1000]
    cases = [(noise, name) for noise in NOISES for name in NAMES]
    results = {(*case, dim): measure(*case, dim, report) for case in cases for dim in dims}
    rows = [
        (
            *(NOISES[noise], name, results[noise, name, 1000]),
            "infinite" if name == "blr" else exact(noise, name, 1000),
            PAPER.get((noise, name), "not given"),
        )
        for noise, name in cases
    ]
    report.table("Variance at D = 1000", ["f", "estimator", "here", "closed form", "paper"], rows)
    judge_figure_5(report, results, dims)
    judge_figure_9(report, results, dims[-1])
    draw(report, results, dims, 5, NAMES[:5])
    draw(report, results, dims, 9, NAMES)
    return results


if __name__ == "__main__":
    run(study)
