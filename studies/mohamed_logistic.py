"""Mohamed et al. (2020), Section 8.3: variational Bayesian logistic regression.

The data are the Breast Cancer Wisconsin (Diagnostic) set of Wolberg, Mangasarian, Street and
Street, as scikit-learn ships it: 569 cases, with 30 features and a constant. From the paper: a
diagonal Gaussian, batches of 32, N draws a step, and gradient ascent at 0.001 with cosine decay.
Chosen here: standardised features, a N(0, I) prior that is also the start, and the run's length.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from common import Measured, Report, every, legend, panels, run
from scipy.special import expit, log_expit
from sklearn.datasets import load_breast_cancer

import esgrad

BATCH, DIM, RECORDS = 32, 31, 20
MVD_POINTS = 50 * 4 * DIM  # Each of N = 50 draws takes two points for each of 2D parameters.


@dataclass(frozen=True)
class Method:
    """An estimator with its evaluations a step, its control variate and its learning rate."""

    estimator: str
    n: int
    control: str = ""
    rate: float = 1e-3


METHODS = {
    "score": Method("score", 50),
    "score, moving average": Method("score", 50, "average"),
    "score, delta": Method("score", 50, "delta"),
    "pathwise": Method("pathwise", 50),
    "pathwise, delta": Method("pathwise", 50, "delta"),
    "mvd": Method("mvd", MVD_POINTS),
    "score, mvd's cost": Method("score", MVD_POINTS),
    "score, moving average, mvd's cost": Method("score", MVD_POINTS, "average"),
    "pathwise, N = 5": Method("pathwise", 5),
    "score, N = 5": Method("score", 5),
    "score, N = 5, rate 0.0001": Method("score", 5, rate=1e-4),
}
# What is recorded. A variance is that of one step's estimate given its batch, per coordinate.
COLUMNS = ("ELBO", "accuracy", "gradient variance, μ", "gradient variance, log σ")

Results = dict[str, np.ndarray]  # method -> (seeds, RECORDS, COLUMNS), NaN once it has diverged


def load() -> np.ndarray:
    """Each case's features times its label of ±1, (569, DIM)."""
    x, y = load_breast_cancer(return_X_y=True)
    x = np.column_stack([(x - x.mean(axis=0)) / x.std(axis=0), np.ones(len(x))])
    return x * (2 * y - 1)[:, None]


def log_likelihood(w: np.ndarray, batch: np.ndarray, weight: float) -> np.ndarray:
    margins = w @ batch.T  # Several times faster than log_expit, on most of this study's points.
    return weight * (np.minimum(margins, 0) - np.log1p(np.exp(-np.abs(margins)))).sum(axis=1)


def slope(w: np.ndarray, batch: np.ndarray, weight: float) -> np.ndarray:
    return weight * expit(-w @ batch.T) @ batch


def curvature(w: np.ndarray, v: np.ndarray, batch: np.ndarray, weight: float) -> np.ndarray:
    p = expit(w @ batch.T)
    return -weight * (p * (1 - p) * (v @ batch.T)) @ batch


def elbo(data: np.ndarray, loc: np.ndarray, scale: np.ndarray) -> float:
    """Eq. 74 on all the data. Each margin is Gaussian, so quadrature replaces the paper's draws."""
    z, weights = np.polynomial.hermite_e.hermegauss(40)
    margins = (data @ loc)[:, None] + np.sqrt(data**2 @ scale**2)[:, None] * z
    divergence = ((loc**2 + scale**2 - 1) / 2 - np.log(scale)).sum()
    return float(np.average(log_expit(margins), axis=1, weights=weights).sum() - divergence)


def train(
    data: np.ndarray, batches: np.ndarray, method: Method, rng: np.random.Generator
) -> np.ndarray:
    """One run on the cases `batches`, (steps, BATCH). It returns (RECORDS, COLUMNS)."""
    (loc, log_scale), steps = np.zeros((2, DIM)), len(batches)
    baseline = esgrad.MovingAverage() if method.control == "average" else None
    history, variances = np.full((RECORDS, len(COLUMNS)), np.nan), []
    for step, cases in enumerate(batches):
        scale = np.exp(log_scale)
        batch = {"batch": data[cases], "weight": len(data) / BATCH}
        estimate = esgrad.gradient(
            partial(log_likelihood, **batch),
            esgrad.Normal(loc, scale),
            method.estimator,
            method.n,
            rng,
            baseline=baseline,
            controls="delta" if method.control == "delta" else None,
            grad=partial(slope, **batch),
            hvp=partial(curvature, **batch),
        )
        errors = [estimate.stderr["loc"], estimate.stderr["scale"] * scale]
        variances.append(np.square(errors).mean(axis=1))
        rate = method.rate * (1 + np.cos(np.pi * step / steps)) / 2
        loc = loc + rate * (estimate.grad["loc"] - loc)
        log_scale = log_scale + rate * (estimate.grad["scale"] * scale + 1 - scale**2)
        if np.abs(log_scale).max() > 20:
            break
        if len(variances) == steps // RECORDS:
            scores = elbo(data, loc, np.exp(log_scale)), np.mean(data @ loc > 0)
            history[step // len(variances)] = *scores, *np.mean(variances, axis=0)
            variances = []
    return history


def final(runs: np.ndarray) -> np.ndarray:
    """The last ELBO and accuracy, and the variances over the last half, (COLUMNS, seeds)."""
    return np.vstack([runs[:, -1, :2].T, runs[:, RECORDS // 2 :, 2:].mean(axis=1).T])


def diverged(runs: np.ndarray) -> int:
    return int(np.isnan(runs[:, -1, 0]).sum())


def draw(report: Report, results: Results, steps: int) -> None:
    title = "Mohamed et al., Section 8.3: N = 50 draws unless stated (median over seeds)"
    figure, axes = panels(title, 2, 2)
    x = np.arange(1, RECORDS + 1) * steps // RECORDS
    for index, (name, runs) in enumerate(results.items()):
        style = "--" if "cost" in name else ":" if "N = 5" in name else "-"
        label = name + f" ({diverged(runs)} of {len(runs)} diverged)" * bool(diverged(runs))
        curves = np.median(runs, axis=0)
        for panel, curve in zip(axes, curves.T, strict=True):
            panel.plot(x, curve, style, color=f"C{index}" if index < 10 else "k", label=label)
    for panel, column in zip(axes, COLUMNS, strict=True):
        panel.set(xlabel="step", ylabel=column, yscale="log" if "variance" in column else "linear")
    best = np.median(results["pathwise"][:, -1, 0])
    axes[0].set_ylim(4 * best, 0.9 * best)  # The slowest run would flatten all the others.
    legend(figure, 3)
    report.save(figure, "mohamed_logistic")


def judge(report: Report, results: Results) -> None:
    ends = {name: final(runs) for name, runs in results.items()}

    def ratios(a: str, b: str) -> list[Measured]:
        return [Measured.mean(ends[a][column] / ends[b][column]) for column in (2, 3)]

    def describe(a: str, b: str) -> str:
        return "[{}] / [{}] is {} for μ and {} for log σ".format(a, b, *ratios(a, b))

    for paper, low, high in [
        ("pathwise has lower variance than the score", "pathwise", "score"),
        ("a moving average lowers the score's variance", "score, moving average", "score"),
        ("the delta method lowers it more", "score, delta", "score, moving average"),
        ("the delta method lowers the pathwise variance too", "pathwise, delta", "pathwise"),
        ("mvd beats the score with a moving average", "mvd", "score, moving average"),
        ("at equal cost, mvd beats the plain score", "mvd", "score, mvd's cost"),
        ("at equal cost, a moving average beats mvd", "score, moving average, mvd's cost", "mvd"),
    ]:
        holds = every(ratio.below(Measured(1, 0)) for ratio in ratios(low, high))
        report.claim(paper, describe(low, high), holds)
    report.claim(
        "mvd has the same variance as pathwise (taken as: within a factor of 2)",
        describe("mvd", "pathwise"),
        all(0.5 < ratio.value < 2 for ratio in ratios("mvd", "pathwise")),
    )
    path, score = (Measured.mean(results[m][:, RECORDS // 4, 0]) for m in ("pathwise", "score"))
    report.claim(
        "pathwise converges faster than the score",
        f"early in the run the ELBOs are {path} and {score}",
        score.below(path),
    )
    lost = {name: diverged(runs) for name, runs in results.items() if "N = 5" in name}
    report.claim(
        "with N = 5 the score needs a rate of 0.0001 not to diverge, and pathwise does not",
        "runs that diverged: " + ", ".join(f"{count} of [{name}]" for name, count in lost.items()),
        [name for name, count in lost.items() if count] == ["score, N = 5"],
    )


def study(report: Report) -> Results:
    data, (seeds, steps) = load(), (2, 20) if report.quick else (4, 200)
    # All methods see the same batches, which takes most of the noise out of their ratios.
    batches = report.rng.integers(len(data), size=(seeds, steps, BATCH))
    results = {
        name: np.array([train(data, own, method, report.rng) for own in batches])
        for name, method in METHODS.items()
    }
    rows = [
        [name, f"{diverged(runs)} diverged"]
        if diverged(runs)
        else [name, *map(Measured.mean, final(runs))]
        for name, runs in results.items()
    ]
    title = f"After {steps} steps, over {seeds} seeds. The paper's text gives no numbers."
    report.table(title, ["method", "ELBO", "accuracy", "variance, μ", "variance, log σ"], rows)
    judge(report, results)
    draw(report, results, steps)
    return results


if __name__ == "__main__":
    run(study)
