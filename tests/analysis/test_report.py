"""Tables, curves and statistics, on runs whose numbers are known."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from esgrad import plot
from esgrad.analysis import curves
from esgrad.analysis.inference import interval, pairwise_p, welch
from esgrad.analysis.runs import find_runs, grouped


def write_run(name, returns, final=0.0, stop="generations", **keys):
    """A run folder with an evaluation at every generation."""
    folder = Path("all") / name
    folder.mkdir(parents=True)
    keys = {"env": "CartPole-v1", "engine": "compiled"} | keys
    (folder / "config.yaml").write_text(json.dumps(keys))
    lines = [f"{g},{100 * g},{g / 10},{r - 1},{r}\n" for g, r in enumerate(returns, 1)]
    heading = "generation,env_steps,seconds,return_mean,eval_return\n"
    (folder / "metrics.csv").write_text(heading + "".join(lines))
    if stop:
        summary = {"final_return": final, "stop_reason": stop}
        (folder / "summary.json").write_text(json.dumps(summary))


def table(*words):
    assert plot.main(["all", *words]) == 0
    with Path("all/results.csv").open() as file:
        return list(csv.DictReader(file))


def test_intervals_cover_the_mean_with_few_seeds():
    trials = 1500
    low, high = interval(np.random.default_rng(0).normal(size=(8, trials)))
    # The plain percentile interval covers 88% here.
    assert np.mean((low < 0) & (high > 0)) == pytest.approx(0.95, abs=4 * np.sqrt(0.0475 / trials))


def test_p_values_are_welchs_with_holms_correction():
    rng = np.random.default_rng(1)
    a, b, c = rng.normal(0, 1, 6), rng.normal(2, 3, 9), rng.normal(5, 1, 4)
    raw = [stats.ttest_ind(*pair, equal_var=False).pvalue for pair in ((a, c), (b, c), (a, b))]
    assert welch(a, c) == pytest.approx(raw[0])
    p = pairwise_p([a, b, c, np.ones(1)])
    holm = np.maximum.accumulate(np.sort(raw) * [3, 2, 1])
    assert sorted([p[0, 2], p[1, 2], p[0, 1]]) == pytest.approx(holm)
    assert np.isnan(p[3]).all()


def test_the_table_tells_a_real_difference_from_chance(capsys):
    for seed in range(5):
        write_run(f"a{seed}", [seed, seed + 10], final=100 + 10 * seed, seed=seed, lr=0.1)
        write_run(f"b{seed}", [seed + 50, seed + 60], final=99 + 10 * seed, seed=seed, lr=0.2)
    slow, fast = table()
    assert (slow["lr"], slow["runs"], slow["whole_run"], slow["final"]) == (
        "0.1",
        "5",
        "7.0",
        "120.0",
    )
    assert 5 <= float(slow["whole_run_low"]) < 7 < float(slow["whole_run_high"]) <= 9
    assert (fast["whole_run_engine"], fast["final_engine"]) == ("compiled", "gymnasium")
    said = " ".join(capsys.readouterr().out.split())
    assert "Whole run: lr=0.2 leads lr=0.1 by 50.0. The difference is real" in said
    assert "Final: lr=0.1 leads lr=0.2 by 1. That could be chance" in said
    assert "| 0.2 | 5 | 57.0 [" in Path("all/results.md").read_text()


def test_reaching_the_target_sooner_scores_higher():
    write_run("quick", [0, 500], stop="target", target=500, lr=1)
    write_run("slow", [0, 400, 450, 480, 500], stop="target", target=500, lr=2)
    assert [float(row["whole_run"]) for row in table()] == [400, 366]
    quick, _ = grouped(find_runs([Path("all")]))
    places, values = curves.curve(quick, "eval_return", "generation", end=5)
    assert (places[-1], values[0, -1]) == (5, 500)


def test_repeated_and_unfinished_runs_add_no_seeds(capsys):
    write_run("a", [1, 3], final=None)
    shutil.copytree("all/a", "all/copy")
    write_run("going", [100], stop=None, seed=1)
    [row] = table()
    assert (row["runs"], row["whole_run"], row["final_low"]) == ("1", "2.0", "")
    assert (row["final"], row["final_metric"], row["final_engine"]) == (
        "3.0",
        "eval_return",
        "compiled",
    )
    error = capsys.readouterr().err
    assert "repeats all/a" in error and "has not finished" in error


def test_each_task_has_its_own_labelled_panel():
    for seed in range(2):
        write_run(f"a{seed}", [seed, 2 + seed], seed=seed)
    write_run("b", [-9, -5], env="Pendulum-v1", engine="gymnasium")
    first, second = curves.draw(grouped(find_runs([Path("all")])), "eval_return", "env_steps").axes
    assert first.lines[0].get_xydata().tolist() == [[100, 0.5], [200, 2.5]]
    assert (first.get_xlabel(), second.get_ylabel()) == (
        "environment steps",
        "evaluation return (gymnasium)",
    )
    assert first.get_title().startswith("CartPole") and second.get_title().startswith("Pendulum")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "at least one run folder"),
        (["nowhere"], "not a run folder"),
        (["all", "out=x.docx"], ".png"),
        (["all", "out=all/a/metrics.png"], "metrics.csv"),
        (["all", "metric=entropy"], "They have: return_mean, eval_return"),
    ],
)
def test_plot_refuses_bad_input(words, message, capsys):
    write_run("a", [1])
    assert plot.main(words) == 2
    assert message in capsys.readouterr().err
