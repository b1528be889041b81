"""Mohamed et al. (2020), Figures 2, 3, 6 and 7: three classes of estimator on three simple costs.

The variance of a single-sample gradient of E[f(x; k)] for x ~ N(1, 1), as k varies. The paper
integrates numerically. Here esgrad's estimators are sampled, and checked against such integrals.
"""

from dataclasses import astuple
from functools import partial
from itertools import product

import autograd.numpy as anp
import numpy as np
from autograd import elementwise_grad
from common import Measured, Report, every, legend, panels, row_variance, run

import esgrad

COSTS = {
    "(x − k)²": lambda x, k: (x - k) ** 2,
    "exp(−kx²)": lambda x, k: anp.exp(-k * x**2),
    "cos(kx)": lambda x, k: anp.cos(k * x),
}
QUADRATIC, BUMP, COSINE = COSTS
METHODS = {
    "score": {"estimator": "score", "baseline": None},
    "score, baseline": {"estimator": "score", "baseline": "loo"},
    "pathwise": {"estimator": "pathwise"},
    "mvd, coupled": {"estimator": "mvd", "coupling": True},
    "mvd, independent": {"estimator": "mvd", "coupling": False},
}
SCORE, BASELINE, PATHWISE, COUPLED, INDEPENDENT = METHODS
SYMBOLS = {"loc": "μ", "scale": "σ"}
FIGURES = {  # number -> (costs, parameters, methods)
    2: ([QUADRATIC], SYMBOLS, METHODS),
    3: ([BUMP, COSINE], SYMBOLS, METHODS),
    6: ([QUADRATIC, BUMP], ["scale"], [COUPLED, INDEPENDENT]),
    7: ([QUADRATIC, BUMP], ["loc"], [COUPLED, INDEPENDENT]),
}

Results = dict[tuple[str, str, str], dict[float, Measured]]  # (cost, parameter, method) -> by k


def grid(cost: str, count: int) -> list[float]:
    """Values of k, with the one at which the coupled gradient of μ has no variance."""
    ks = {
        QUADRATIC: [*np.linspace(-3, 3, count), 1],
        BUMP: np.geomspace(0.1, 10, count),
        COSINE: [*np.geomspace(0.5, 5, count), np.pi],
    }
    return np.unique(ks[cost]).tolist()


def measure(cost: str, wrt: str, method: str, k: float, report: Report) -> Measured:
    def f(x: np.ndarray) -> np.ndarray:
        return COSTS[cost](x[:, 0], k)

    batches, n = (1, 10_000) if report.quick else (20, 10_000)
    options = {"wrt": wrt, "n": n, "seed": report.rng, **METHODS[method]}
    return row_variance(f, esgrad.Normal(1, 1), batches, **options)


def exact(cost: str, wrt: str, method: str, k: float) -> float:
    """The variance by quadrature, from the estimators' definitions and without esgrad."""
    f, z = partial(COSTS[cost], k=k), np.linspace(-8, 8, 801)
    normal = np.exp(-(z**2) / 2)

    def variance(values: np.ndarray, density: np.ndarray) -> float:
        mean = np.average(values, weights=density)
        return float(np.average((values - mean) ** 2, weights=density))

    if method in (SCORE, BASELINE):
        baseline = np.average(f(1 + z), weights=normal) if method == BASELINE else 0
        return variance((f(1 + z) - baseline) * (z if wrt == "loc" else z**2 - 1), normal)
    if method == PATHWISE:
        return variance(elementwise_grad(f)(1 + z) * (1 if wrt == "loc" else z), normal)
    if wrt == "loc":
        weibull, plus, minus = np.maximum(z, 0) * normal, f(1 + z), f(1 - z)
        if method == COUPLED:
            return variance(plus - minus, weibull) / (2 * np.pi)
        return (variance(plus, weibull) + variance(minus, weibull)) / (2 * np.pi)
    maxwell = z**2 * normal
    if method == COUPLED:
        u, weights = np.polynomial.legendre.leggauss(40)
        return variance(f(1 + z) - f(1 + np.outer((u + 1) / 2, z)), np.outer(weights, maxwell))
    return variance(f(1 + z), maxwell) + variance(f(1 + z), normal)


def draw(report: Report, results: Results, number: int) -> None:
    costs, parameters, methods = FIGURES[number]
    cases = list(product(costs, parameters))
    title = f"Mohamed et al., Figure {number} (points: sampled, lines: quadrature)"
    figure, axes = panels(title, len(cases) // 2, 2)
    for panel, (cost, wrt) in zip(axes, cases, strict=True):
        ks, shown = grid(cost, 5 if report.quick else 121), []
        for method in methods:
            color, points = f"C{list(METHODS).index(method)}", results[cost, wrt, method]
            value, error = np.array([astuple(point) for point in points.values()]).T
            panel.plot(ks, [exact(cost, wrt, method, k) for k in ks], color=color, lw=1)
            panel.errorbar(list(points), value, error, fmt=".", color=color, label=method)
            shown += list(value[value > 1e-20])  # A variance of 0 leaves by the lower edge.
        panel.set(title=f"f = {cost}, θ = {SYMBOLS[wrt]}", xlabel="k", yscale="log")
        panel.set(ylabel="variance of one sample", ylim=(min(shown) / 2, max(shown) * 2))
        if cost != QUADRATIC:
            ticks = [k for k in (0.1, 0.2, 0.5, 1, 2, 5, 10) if ks[0] <= k <= ks[-1]]
            panel.set_xscale("log")
            panel.set_xticks(ticks, map(str, ticks))
            panel.set_xticks([], minor=True)
    legend(figure, 5)
    report.save(figure, f"mohamed_figure_{number}")


def judge(report: Report, v: Results) -> None:
    def lower(cost: str, wrt: str, a: str, b: str) -> dict[float, bool | None]:
        return {k: point.below(v[cost, wrt, b][k]) for k, point in v[cost, wrt, a].items()}

    def where(verdicts: dict[float, bool | None], wanted: bool = True) -> str:
        ks = [f"{k:.3g}" for k, verdict in verdicts.items() if verdict is wanted]
        return "every k" if len(ks) == len(verdicts) else "k = " + ", ".join(ks) if ks else "no k"

    for wrt, symbol in SYMBOLS.items():
        path, mvd = (lower(QUADRATIC, wrt, method, SCORE) for method in (PATHWISE, COUPLED))
        report.claim(
            f"Figure 2, {symbol}: the score has the highest variance",
            f"pathwise is lower at {where(path)}, and coupled mvd at {where(mvd)}",
            every([*path.values(), *mvd.values()]),
        )
    mvd = lower(QUADRATIC, "scale", COUPLED, PATHWISE)
    report.claim(
        "Figure 2, σ: mvd is lower than pathwise",
        f"coupled mvd is lower at {where(mvd)}, and higher at {where(mvd, False)}",
        every(mvd.values()),
    )
    path = lower(QUADRATIC, "loc", PATHWISE, COUPLED)
    ends = list(path.values())
    report.claim(
        "Figure 2, μ: pathwise is lower than mvd only for small or large k",
        f"it is lower than coupled mvd at {where(path)} "
        f"(in closed form, where |k − 1| > {np.sqrt(np.pi / (4 - np.pi)):.3f})",
        every([ends[0], ends[-1], path[1] is False]),
    )
    trends = [(BUMP, PATHWISE, True), (COSINE, PATHWISE, True), (BUMP, COUPLED, True)]
    for cost, method, rises in [*trends, (COSINE, COUPLED, True), (BUMP, SCORE, False)]:
        first, last = ([list(v[cost, w, method].values())[i] for w in SYMBOLS] for i in (0, -1))
        spans = list(zip(first, last, strict=True))
        report.claim(
            f"Figure 3, {cost}: {method} {'rises' if rises else 'falls'} as k grows",
            "from {:.2g} to {:.2g} for μ, and from {:.2g} to {:.2g} for σ".format(
                *(end.value for span in spans for end in span)
            ),
            every(a.below(b) if rises else b.below(a) for a, b in spans),
        )
    for cost in COSTS:
        helps = [x for wrt in SYMBOLS for x in lower(cost, wrt, BASELINE, SCORE).values()]
        report.claim(
            f"Figures 2 and 3, {cost}: a control variate (not named) lowers the score's variance",
            f"the mean of f as a baseline lowers it at {helps.count(True)} of {len(helps)} points, "
            f"and raises it at {helps.count(False)}",
            every(helps),
        )
    kink = v[COSINE, "loc", COUPLED][np.pi].value
    report.claim(
        "Figure 3, cos(kx): at one k, coupling drives the variance for μ to zero",
        f"{kink:.1g} at k = π",
        kink < 1e-20,
    )
    for number, wrt, paper in [(6, "scale", "lowers"), (7, "loc", "can raise")]:
        gains = {cost: lower(cost, wrt, COUPLED, INDEPENDENT) for cost in (QUADRATIC, BUMP)}
        verdicts = [verdict for by_k in gains.values() for verdict in by_k.values()]
        report.claim(
            f"Figure {number}: coupling {paper} the variance for {SYMBOLS[wrt]}",
            "; ".join(f"{c}: it is higher at {where(by_k, False)}" for c, by_k in gains.items()),
            every(verdicts) if number == 6 else False in verdicts,
        )


def study(report: Report) -> Results:
    count = 2 if report.quick else 13
    results = {
        case: {k: measure(*case, k, report) for k in grid(case[0], count)}
        for case in product(COSTS, SYMBOLS, METHODS)
    }
    rows = []
    for cost, wrt in product(COSTS, SYMBOLS):
        k = grid(cost, count)[-1]
        cells = (
            f"{results[cost, wrt, m][k].value:.3g} ({exact(cost, wrt, m, k):.3g})" for m in METHODS
        )
        rows.append([cost, k, SYMBOLS[wrt], *cells])
    title = "Variance at the largest k: sampled (quadrature). The paper's text gives no numbers."
    report.table(title, ["f", "k", "θ", *METHODS], rows)
    judge(report, results)
    for number in FIGURES:
        draw(report, results, number)
    return results


if __name__ == "__main__":
    run(study)
