"""Buesing, Weber and Mohamed (2016), Figure 1: finite differences against the score function.

A log-normal posterior over the four Lotka-Volterra rates is fitted to noisy trajectories by Adam.
Every method gets three simulator calls a step, which is what one finite difference takes, and its
best of several learning rates. The paper gives no settings, so all of them are chosen here. Its
bound is used with −½‖·‖² for the likelihood, where it prints +½‖·‖².
"""

from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
from common import Adam, Measured, Report, every, legend, panels, row_variance, run

import esgrad

TRUTH = np.log([1.0, 0.4, 1.5, 0.3])  # α, β, γ, δ
STARTS = np.array([[10.0, 5.0, 3.0, 8.0], [2.0, 5.0, 2.0, 4.0]])  # Prey and predators.
OBSERVATIONS, INTERVAL, SUBSTEPS = 10, 0.3, 4
CALLS, RECORDS, FIRST_SCALE = 3, 20, 0.3
METHODS = ("fd", "score, no baseline", "score, moving average", "score, leave-one-out")

Results = dict[str, np.ndarray]  # method -> (seeds, RECORDS + 1, 2): the loss and the error


def grow(population: np.ndarray, exponent: np.ndarray) -> np.ndarray:
    """Exponential growth, with a ceiling that keeps the loss of an absurd draw finite."""
    return np.minimum(population * np.exp(np.minimum(exponent, 50)), 1e6)


def simulate(x: np.ndarray) -> np.ndarray:
    """The populations for log-rates x, (n, 4) -> (n, OBSERVATIONS, 2, trajectories).

    Each species grows exponentially while the other is held still, which keeps both positive.
    """
    alpha, beta, gamma, delta = np.exp(x.T[:, :, None]) * INTERVAL / SUBSTEPS
    (prey, predators), path = STARTS, []
    for _ in range(OBSERVATIONS):
        for _ in range(SUBSTEPS):
            prey = grow(prey, (alpha - beta * predators) / 2)
            predators = grow(predators, delta * prey - gamma)
            prey = grow(prey, (alpha - beta * predators) / 2)
        path.append([prey, predators])
    return np.moveaxis(path, 2, 0)


def log_likelihood(x: np.ndarray, observed: np.ndarray) -> np.ndarray:
    return -((simulate(x) - observed) ** 2).sum(axis=(1, 2, 3)) / 2


@dataclass
class Fit:
    """One run. `theta` holds the mean and the log standard deviation of the log-rates."""

    method: str
    rate: float

    def __post_init__(self) -> None:
        self.theta = np.array([np.zeros(4), np.full(4, np.log(FIRST_SCALE))])
        self.estimator = esgrad.make_estimator(self.method.split(",")[0])
        baselines = (None, None, esgrad.MovingAverage(), "loo")
        self.baseline, self.adam = baselines[METHODS.index(self.method)], Adam()

    def ask(self, rng: np.random.Generator) -> np.ndarray:
        q = esgrad.Normal(self.theta[0], np.exp(self.theta[1]))
        self.proposal = self.estimator.propose(q, CALLS, rng)
        return self.proposal.points

    def tell(self, values: np.ndarray) -> None:
        grad = self.estimator.combine(self.proposal, values, baseline=self.baseline).grad
        loc, scale = self.theta[0], np.exp(self.theta[1])
        # The divergence from the N(0, I) prior has an exact gradient.
        ascent = np.array([grad["loc"] - loc, grad["scale"] * scale + 1 - scale**2])
        self.theta = self.theta + self.rate * self.adam.direction(ascent)

    def scores(self, observed: np.ndarray, noise: np.ndarray) -> tuple[float, float]:
        """The negative bound, and the distance of the mean from the true log-rates."""
        loc, scale = self.theta[0], np.exp(self.theta[1])
        divergence = ((loc**2 + scale**2 - 1) / 2 - np.log(scale)).sum()
        loss = divergence - log_likelihood(loc + scale * noise, observed).mean()
        return loss, float(np.linalg.norm(loc - TRUTH))


def train(
    fits: list[Fit], observed: np.ndarray, steps: int, rng: np.random.Generator
) -> np.ndarray:
    """Step all the runs together, so that one array holds their simulations. (fits, records, 2)."""
    noise = rng.standard_normal((64, 4))
    history = [[fit.scores(observed, noise) for fit in fits]]
    for step in range(1, steps + 1):
        points = np.array([fit.ask(rng) for fit in fits])  # Ragged, if the calls were unequal.
        values = log_likelihood(points.reshape(-1, 4), observed).reshape(len(fits), CALLS)
        for fit, own in zip(fits, values, strict=True):
            fit.tell(own)
        if step % (steps // RECORDS) == 0:
            history.append([fit.scores(observed, noise) for fit in fits])
    return np.swapaxes(history, 0, 1)


def explain(report: Report, observed: np.ndarray, thetas: dict[str, np.ndarray]) -> None:
    """Print why the runs differ: one step's gradient variance, at some points on the way."""
    f, rows = partial(log_likelihood, observed=observed), []
    for (place, (loc, log_scale)), wrt in product(thetas.items(), ("loc", "scale")):
        q = esgrad.Normal(loc, np.exp(log_scale))
        common = {"wrt": wrt, "n": 100 if report.quick else 1000, "seed": report.rng}
        # A step holds one finite difference, or CALLS draws of the score.
        fd = row_variance(f, q, 8, estimator="fd", **common)
        scores = (row_variance(f, q, 8, baseline=b, **common) for b in (None, "loo"))
        rows.append([place, wrt, *(fd / (score / Measured(CALLS, 0)) for score in scores)])
    header = ["where", "parameter", "no baseline", "the mean of f as baseline"]
    report.table("fd's variance / the score's, at equal simulator calls", header, rows)


def draw(report: Report, results: Results, rates: dict[str, float], steps: int) -> None:
    figure, axes = panels("Buesing et al., Figure 1 (median and quartiles over seeds)", 1, 2)
    calls = np.linspace(0, steps * CALLS, RECORDS + 1)
    for column, label in enumerate(["loss (negative bound)", "error of the mean log-rates"]):
        for method, runs in results.items():
            low, median, high = np.quantile(runs[..., column], [0.25, 0.5, 0.75], axis=0)
            axes[column].plot(calls, median, label=f"{method} (rate {rates[method]})")
            axes[column].fill_between(calls, low, high, alpha=0.2)
        axes[column].set(xlabel="simulator calls", ylabel=label, yscale="log")
    legend(figure, 2)
    report.save(figure, "buesing_lotka_volterra")


def study(report: Report) -> Results:
    rng, clean = report.rng, simulate(TRUTH[None])[0]
    observed = clean + rng.standard_normal(clean.shape)
    steps, trials, seeds = (100, 1, 3) if report.quick else (600, 3, 12)
    choices = [0.03] if report.quick else [0.003, 0.01, 0.03, 0.1]
    # The rates are chosen on runs of their own, so that the choice does not flatter the result.
    fits = [Fit(method, rate) for method, rate, _ in product(METHODS, choices, range(trials))]
    losses = train(fits, observed, steps, rng)[:, -1, 0].reshape(len(METHODS), len(choices), -1)
    best = np.median(losses, axis=2).argmin(axis=1)
    rates = {method: choices[index] for method, index in zip(METHODS, best, strict=True)}
    fits = [Fit(method, rates[method]) for method in METHODS for _ in range(seeds)]
    history = train(fits, observed, steps, rng)
    results = dict(zip(METHODS, np.split(history, len(METHODS)), strict=True))
    ends = {m: [Measured.mean(column) for column in runs[:, -1].T] for m, runs in results.items()}
    report.table(
        f"After {steps * CALLS} simulator calls, over {seeds} seeds. The paper gives no numbers.",
        ["method", "learning rate", "loss", "parameter error"],
        [[method, rates[method], *ends[method]] for method in METHODS],
    )
    explain(report, observed, {"the start": Fit("fd", 0).theta, "fd's end": fits[0].theta})
    for rival in METHODS[1:3]:
        report.claim(
            f"fd beats [{rival}] in both loss and parameter error",
            "loss {} against {}, error {} against {}".format(
                *(ends[method][column] for column in (0, 1) for method in ("fd", rival))
            ),
            every(a.below(b) for a, b in zip(ends["fd"], ends[rival], strict=True)),
        )
    draw(report, results, rates, steps)
    return results


if __name__ == "__main__":
    run(study)
