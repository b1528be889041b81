"""Statistics over several tasks, on scores whose truth is known."""

import numpy as np
import pytest
from scipy import stats

from esgrad.analysis.across_tasks import AcrossTasks
from esgrad.analysis.aggregate import improvement_p, interquartile_mean, probability_of_improvement
from esgrad.analysis.scoreboard import Scoreboard, TaskScores

TRIALS, RESAMPLES = 600, 500


def simulated(rng, runs, shift=0.0):
    """Seven tasks as RL has them: tight, wide, skewed, and with runs stuck in a local optimum."""
    stuck = [np.where(rng.random(runs) < share, 0.2, 0.9) for share in (0.2, 0.5)]
    return [
        shift + task
        for task in (
            *(level + rng.normal(0, 0.05, runs) for level in stuck),
            rng.normal(0.7, 0.02, runs),
            rng.normal(0.5, 0.2, runs),
            rng.uniform(0, 1, runs),
            1 - rng.exponential(0.25, runs),
            rng.lognormal(-1, 0.6, runs),
        )
    ]


def test_the_estimates_are_scipys():
    rng = np.random.default_rng(0)
    own, other = (np.round(simulated(rng, 8, shift), 1) for shift in (0.1, 0))
    assert interquartile_mean(own).value == pytest.approx(stats.trim_mean(own.ravel(), 0.25))
    wins = stats.mannwhitneyu(own, other, axis=1).statistic / 64
    assert probability_of_improvement(own, other).value == pytest.approx(wins.mean())
    own, other = rng.normal(0.8, 1, 9), rng.normal(0, 1, 7)
    exact = stats.mannwhitneyu(own, other, method="exact").pvalue
    assert improvement_p([own], [other], 40_000) == pytest.approx(exact, abs=0.007)


def test_a_task_with_more_runs_weighs_no_more():
    assert interquartile_mean([np.zeros(2), np.ones(30)]).value == pytest.approx(0.5)


@pytest.mark.parametrize("runs", [5, 20])
def test_the_intervals_cover_the_truth_95_times_in_100(runs):
    rng = np.random.default_rng(1)
    many, more = simulated(rng, 200_000, 0.05), simulated(rng, 200_000)
    iqm = stats.trim_mean(np.concatenate(many), 0.25)
    chance = np.mean([np.mean(a > b) for a, b in zip(many, more, strict=True)])
    covered = []
    for _ in range(TRIALS):
        own, other = simulated(rng, runs, 0.05), simulated(rng, runs)
        first = interquartile_mean(own, RESAMPLES)
        second = probability_of_improvement(own, other, RESAMPLES)
        covered.append((first.low <= iqm <= first.high, second.low <= chance <= second.high))
    error = np.sqrt(0.95 * 0.05 / TRIALS)
    assert np.mean(covered, axis=0) == pytest.approx([0.95, 0.95], abs=3 * error)


def test_two_copies_are_called_different_5_times_in_100_and_a_real_lead_is_found():
    rng = np.random.default_rng(2)

    def called_different(shift, trials):
        pairs = ((simulated(rng, 10, shift), simulated(rng, 10)) for _ in range(trials))
        return np.mean([improvement_p(*pair, RESAMPLES) < 0.05 for pair in pairs])

    assert called_different(0, TRIALS) == pytest.approx(0.05, abs=3 * np.sqrt(0.0475 / TRIALS))
    assert called_different(0.1, 50) > 0.9


def test_the_verdict_names_what_is_better_and_worse_than_the_first_method():
    rng, tasks = np.random.default_rng(3), {f"T{i}": TaskScores({}) for i in range(7)}
    for method, shift in {"glr": 0, "good": 0.2, "same": 0, "bad": -0.2}.items():
        for task, runs in zip(tasks.values(), simulated(rng, 10, shift), strict=True):
            task.methods[method] = {"whole_run": list(100 * runs), "final": [1.0] * 10}
    tasks["T0"].methods["stray"] = tasks["T0"].methods["glr"]
    across = AcrossTasks(Scoreboard("eval_return", tasks), dict.fromkeys(tasks, (0.0, 200.0)))
    text = " ".join(across.text().split())
    assert "Whole run: better than glr: good; worse than glr: bad." in text
    assert "Final: no difference from glr is beyond chance." in text
    assert "are left out: stray." in text
    first, second = (each.iqm.value for each in across.summaries["whole_run"][:2])
    assert second - first == pytest.approx(0.1, abs=0.04)
