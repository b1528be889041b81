"""Miller, Foti and Adams (2017), Figure 2: Taylor residuals for variational inference on a funnel.

The target is Neal's funnel in 20 dimensions: v ~ N(0, 3²), and 19 coordinates from N(0, exp v). A
diagonal Gaussian and a planar flow are fitted with two draws a step. As in the paper, the Taylor
residual is applied to the model term alone. The paper does not give its start, its optimiser or
the flow's depth, so they are chosen here.
"""

from dataclasses import dataclass

import autograd.numpy as anp
import numpy as np
from common import Adam, Measured, Report, every, legend, panels, run

import esgrad

DIM, LAYERS, DRAWS, RECORDS = 20, 2, 2, 20
FIRST_SCALE = 0.1
RATES = {"loc": 0.05, "log_scale": 0.05, "layers": 0.01}  # Adam's. They do not decay.
ESTIMATORS = ("pathwise", "tre")
# The variance of plain Monte Carlo over the Taylor residual's, at the start and at convergence.
PAPER = {"Gaussian": (320, 1 / 0.8), "planar flow": (40, 2)}
# The best Gaussian has mean 0 and variance 1/(1/9 + 19/2) for v, which leaves this bound.
BEST_GAUSSIAN = -np.log(1 + 9 * (DIM - 1) / 2) / 2

Params = dict[str, np.ndarray]


@dataclass(frozen=True)
class Outcome:
    """One family's ELBOs by estimator, (seeds, RECORDS + 1), and its variance reductions."""

    elbos: dict[str, np.ndarray]
    first: Measured
    last: Measured


def log_funnel(x: np.ndarray) -> np.ndarray:
    """The normalised log density, so that the ELBO is at most 0."""
    v, squares = x[:, 0], anp.sum(x[:, 1:] ** 2, axis=1)
    constant = DIM / 2 * np.log(2 * np.pi) + np.log(3)
    return -(v**2 / 9 + (DIM - 1) * v + squares * anp.exp(-v)) / 2 - constant


def start(family: str, rng: np.random.Generator) -> Params:
    """A random start. A flow's layer is a row of u, w and b, and begins close to the identity."""
    params = {"loc": rng.standard_normal(DIM), "log_scale": np.full(DIM, np.log(FIRST_SCALE))}
    if family == "planar flow":
        params["layers"] = 0.1 * rng.standard_normal((LAYERS, 2 * DIM + 1))
    return params


def flow(params: Params, noise: np.ndarray, *, volume: bool = False) -> np.ndarray:
    """The points for this noise, (n, DIM), or with `volume` the log-determinants, (n, 1)."""
    x = params["loc"] + anp.exp(params["log_scale"]) * noise
    log_det = anp.sum(params["log_scale"]) + np.zeros(len(noise))
    for layer in params.get("layers", ()):
        u, w, b = layer[:DIM], layer[DIM:-1], layer[-1]
        # Move u along w until u·w > −1, which keeps the layer invertible. u·w = 0 stays in place.
        raw = anp.dot(u, w)
        overlap = anp.logaddexp(0, raw + np.log(np.e - 1)) - 1
        bend = anp.tanh(anp.dot(x, w) + b)
        x = x + bend[:, None] * (u + (overlap - raw) * w / anp.dot(w, w))
        if volume:
            log_det = log_det + anp.log1p(overlap * (1 - bend**2))
    return log_det[:, None] if volume else x


def log_volume(params: Params, noise: np.ndarray) -> np.ndarray:
    return flow(params, noise, volume=True)


def elbo(params: Params, noise: np.ndarray) -> float:
    log_q = -(noise**2 + np.log(2 * np.pi)).sum(axis=1) / 2 - log_volume(params, noise)[:, 0]
    return float(np.mean(log_funnel(flow(params, noise)) - log_q))


def gradients(params: Params, estimator: str, n: int, seed: int) -> np.ndarray:
    """Single-draw gradients of the ELBO, (n, parameters), in the order of `params`."""
    if "layers" not in params:
        scale = np.exp(params["log_scale"])
        q = esgrad.Normal(params["loc"], scale)
        model = esgrad.gradient(log_funnel, q, estimator, n, seed).samples
        return np.hstack([model["loc"], model["scale"] * scale + 1])  # The entropy's is exact.
    # One seed gives both terms the same noise.
    q, volume = (esgrad.Transformed(part, params, DIM) for part in (flow, log_volume))
    model = esgrad.gradient(log_funnel, q, estimator, n, seed).samples
    entropy = esgrad.gradient(lambda y: y[:, 0], volume, "pathwise", n, seed).samples
    return np.hstack([(model[name] + entropy[name]).reshape(n, -1) for name in params])


def train(
    params: Params, estimator: str, steps: int, noise: np.ndarray, rng: np.random.Generator
) -> tuple[Params, list[float]]:
    """The last parameters, and the ELBO along the way as judged on `noise`."""
    adam, history = Adam(), [elbo(params, noise)]
    edges = np.cumsum([value.size for value in params.values()])[:-1]
    for step in range(1, steps + 1):
        ascent = gradients(params, estimator, DRAWS, rng.integers(2**63)).mean(axis=0)
        moves = np.split(adam.direction(ascent), edges)
        params = {
            name: value + RATES[name] * move.reshape(value.shape)
            for (name, value), move in zip(params.items(), moves, strict=True)
        }
        if step % (steps // RECORDS) == 0:
            history.append(elbo(params, noise))
    return params, history


def reduction(points: list[Params], n: int, rng: np.random.Generator) -> Measured:
    """The pathwise gradient's total variance over the residual's.

    It spans orders of magnitude between random starts, so this is its geometric mean over `points`.
    """
    ratios = []
    for params in points:
        seed = rng.integers(2**63)
        plain, residual = (gradients(params, e, n, seed).var(axis=0).sum() for e in ESTIMATORS)
        ratios.append(plain / residual)
    log = Measured.mean(np.log(ratios))
    return Measured(np.exp(log.value), np.exp(log.value) * log.error)


def fit(family: str, seeds: int, steps: int, n: int, rng: np.random.Generator) -> Outcome:
    starts = [start(family, rng) for _ in range(seeds)]
    noise = rng.standard_normal((2000, DIM))
    runs = {e: [train(params, e, steps, noise, rng) for params in starts] for e in ESTIMATORS}
    elbos = {e: np.array([history for _, history in runs[e]]) for e in ESTIMATORS}
    ends = [params for params, _ in runs["tre"]]
    starts += [start(family, rng) for _ in range(seeds)]  # Starts vary much.
    return Outcome(elbos, reduction(starts, n, rng), reduction(ends, n, rng))


def draw(report: Report, results: dict[str, Outcome], steps: dict[str, int]) -> None:
    figure, axes = panels("Miller et al., Figure 2 (median and range over seeds)", 1, 2)
    for panel, (family, outcome) in zip(axes, results.items(), strict=True):
        x = np.linspace(0, steps[family], RECORDS + 1)
        for estimator, elbos in outcome.elbos.items():
            panel.plot(x, np.median(elbos, axis=0), label=estimator)
            panel.fill_between(x, elbos.min(axis=0), elbos.max(axis=0), alpha=0.2)
        panel.axhline(BEST_GAUSSIAN, color="k", ls=":", label="best Gaussian, in closed form")
        panel.set(title=family, xlabel="step", ylabel="ELBO")
        panel.set_ylim(3 * BEST_GAUSSIAN, 0.8 * BEST_GAUSSIAN)  # The start is far below.
    legend(figure, 3)
    report.save(figure, "miller_funnel")


def judge(report: Report, family: str, outcome: Outcome) -> None:
    ratios = {"the start": outcome.first, "convergence": outcome.last}
    for (when, ratio), paper in zip(ratios.items(), PAPER[family], strict=True):
        low, high = Measured(max(1, paper / 1.5), 0), Measured(paper * 1.5, 0)
        report.claim(
            f"{family}: {paper:g} times less variance at {when}",
            f"{ratio} times (to agree: from {low.value:.3g} to {high.value:.3g})",
            every([low.below(ratio), ratio.below(high)]),
        )
    plain, tre = (
        Measured.mean(outcome.elbos[e][:, -RECORDS // 4 :].mean(axis=1)) for e in ESTIMATORS
    )
    report.claim(
        f"{family}: the residual attains a higher ELBO",
        f"{tre} against {plain}, over the last quarter of the run",
        plain.below(tre),
    )


def study(report: Report) -> dict[str, Outcome]:
    rng, n = report.rng, 10 if report.quick else 100
    seeds = dict(zip(PAPER, (2, 2) if report.quick else (6, 3), strict=True))
    steps = dict(zip(PAPER, (80, 20) if report.quick else (400, 240), strict=True))
    results = {family: fit(family, seeds[family], steps[family], n, rng) for family in PAPER}
    scales = [0.01, 1.0] if report.quick else [0.01, 0.03, 0.1, 0.3, 1.0]
    means = rng.standard_normal((2 if report.quick else 30, DIM))
    starts = {s: [{"loc": m, "log_scale": np.full(DIM, np.log(s))} for m in means] for s in scales}
    report.table(
        "Gaussian: the variance reduction at a random start, by its standard deviation",
        ["standard deviation", "pathwise / tre"],
        [[s, reduction(starts[s], n, rng)] for s in scales],
    )
    print(f"The runs start at {FIRST_SCALE}. The best Gaussian's ELBO is {BEST_GAUSSIAN:.3f}.\n")
    for family, outcome in results.items():
        judge(report, family, outcome)
    draw(report, results, steps)
    return results


if __name__ == "__main__":
    run(study)
