"""A sweep that tunes, confirms on fresh seeds, compares across tasks, and is compared against."""

import json
from pathlib import Path

import numpy as np
import pytest
from commands import ROOT, TOYS

from esgrad import plot, sweep
from esgrad.analysis.runs import find_runs

STUDY = f"""
env: {TOYS}:Reach
hidden: []
popsize: 8
generations: null
max_steps: 800
eval_every: 2
eval_episodes: 2
final_episodes: 0
tensorboard: false
seeds: 3
tune: [lr]
tune_seeds: 1
scales: {{Reach: [-20, 0]}}
tasks:
  - {{env_kwargs.steps: 5, lr: [0, 0.0001, 0.1]}}
  - {{env_kwargs.steps: 8, lr: [0, 0.1], reward_noise: 1}}
methods:
  - {{estimator: glr}}
  - {{estimator: trrg, c: auto}}
"""
TASKS = ["Reach env_kwargs.steps=5", "Reach env_kwargs.steps=8 reward_noise=1"]
MINE = f"estimator={ROOT}/agents/custom_estimator.py:Triangular"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    (folder / "study.yaml").write_text(STUDY)
    assert sweep.main([str(folder / "study.yaml"), f"out={folder / 's'}", "quiet=true"]) == 0
    return folder


def test_the_best_values_are_confirmed_on_seeds_that_did_not_choose_them(study):
    tuning, confirmed = find_runs([study / "s/tuning"]), find_runs([study / "s"])
    assert (len(tuning), len(confirmed)) == (10, 12)
    assert {(run.config.lr, run.config.seed) for run in confirmed} == {(0.1, s) for s in range(3)}
    assert min(run.config.seed for run in tuning) > 2
    text = (study / "s/results.md").read_text()
    assert f"| {TASKS[0]} | trrg c=auto | 0.1 (edge) |" in text
    assert f"| {TASKS[1]} | glr | 0.1 |" in text
    assert "## Across 2 tasks" in text and "P(better than glr)" in text
    assert (study / "s/results-across-tasks.png").read_bytes().startswith(b"\x89PNG")


def test_the_whole_run_is_the_mean_over_steps(study):
    scores = json.loads((study / "s/scores.json").read_text())["tasks"]
    assert {name: list(task["methods"]) for name, task in scores.items()} == {
        name: ["glr", "trrg c=auto"] for name in TASKS
    }
    run = find_runs([study / "s"])[0]
    assert (run.config.estimator, run.config.seed, run.config.reward_noise) == ("glr", 0, 0)
    curve = np.interp(np.arange(800) + 0.5, *run.series("eval_return", "env_steps"))
    assert scores[TASKS[0]]["methods"]["glr"]["whole_run"][0] == pytest.approx(curve.mean(), 1e-3)


def test_its_record_repeats_it_and_plot_gives_the_same_comparison(study, capsys):
    assert sweep.main([str(study / "s/sweep.yaml"), f"out={study / 's'}"]) == 0
    swept = capsys.readouterr().out
    assert swept.count("nothing to do") == 2
    assert plot.main([str(study / "s"), "out=again"]) == 0
    across = [out.split("Across")[1].split("Saved")[0] for out in (swept, capsys.readouterr().out)]
    assert across[0] == across[1]
    assert Path("again/scores.json").read_text() == (study / "s/scores.json").read_text()


def test_a_scale_that_fits_no_task_gets_a_warning(study, capsys):
    def said(folder, name):
        assert (
            plot.main([str(folder), f"scales.{name}=[-40,0]", f"out={folder.name[0]}{name}"]) == 0
        )
        return capsys.readouterr().err

    assert not said(study / "s", "Reach")
    for name in ("Reac", "reach", "Hopper"):
        assert f"scales.{name} has no effect without that task, and these are Reach" in said(
            study / "s", name
        )
    assert "without two methods on two tasks" in said(find_runs([study / "s"])[0].folder, "Reach")


def test_its_record_tunes_by_the_same_metric(study, capsys):
    keys = ["estimator=glr", "seeds=1", "metric=episode_length", "out=s", "workers=1"]
    assert sweep.main([str(study / "study.yaml"), *keys]) == 0
    choices = Path("s/tuning/choices.md").read_text()
    assert f"| {TASKS[0]} | glr | 0.0 (edge) | 5 |" in choices
    assert sweep.main(["s/sweep.yaml", "out=s"]) == 0
    assert Path("s/tuning/choices.md").read_text() == choices


def test_plot_keeps_a_sweeps_baseline_and_takes_other_scales(study, capsys):
    keys = ["estimator=trrg,glr", "seed=9", "seeds=2", "out=s", "workers=1"]  # "10" < "9"
    assert sweep.main([str(study / "study.yaml"), *keys]) == 0
    swept = Path("s/results.md").read_text().split("Across")[1]
    scores = Path("s/scores.json").read_text()
    assert plot.main(["s", "scales.Reach=[-40,0]"]) == 0
    plotted = Path("s/results.md").read_text().split("Across")[1]
    assert "P(better than trrg)" in swept and "P(better than trrg)" in plotted
    assert plotted != swept
    assert Path("s/scores.json").read_text() == scores
    assert f"| {TASKS[1]} | glr | 0.1 |" in Path("s/tuning/choices.md").read_text()

    Path("s/sweep.yaml").write_text("lr: [0.1, 0.2]")
    assert plot.main(["s"]) == 0
    assert "sweep.yaml is left out" in capsys.readouterr().err


def test_an_own_estimator_goes_through_the_same_study_against_the_stored_scores(study, capsys):
    assert sweep.main([str(study / "study.yaml"), MINE, f"against={study / 's'}", "seeds=2"]) == 0
    out = capsys.readouterr().out
    assert "Tuning. Settings: 5." in out and "Confirming. Settings: 2." in out
    rows = out.split("Across 2 tasks\n\n")[1].split("\n\n")[0].splitlines()[1:]
    assert [row.split("  ")[0] for row in rows] == ["glr", "trrg c=auto", "Triangular"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("against=STORED max_steps=900", "with max_steps=800, and this sweep has max_steps=900"),
        ("against=STORED env_kwargs.steps=3", "has no scores on Reach env_kwargs.steps=3"),
        ("against=FILE", "is not a sweep's scores.json"),
        ("against=nothing.json", "could not read nothing.json"),
        ("tune=sigma", "tune names sigma, which needs a list"),
        ("seed=1000000000", "kept for tuning"),
        ("scales.Reach=[1,0]", "the high end of scales.Reach must be"),
    ],
)
def test_what_would_spoil_the_comparison_is_refused_before_any_run(study, words, message, capsys):
    file = str(study / "study.yaml")
    words = words.replace("STORED", str(study / "s/scores.json")).replace("FILE", file)
    assert sweep.main([file, *words.split()]) == 2
    assert message in capsys.readouterr().err
    assert not Path("runs").exists()


def test_another_environment_of_the_same_short_name_is_refused(capsys):
    def status(env, *words):
        quick = ["generations=1", "popsize=2", "final_episodes=0", "workers=1", "quiet=true"]
        return sweep.main([f"env={env}", *quick, *words])

    Path("moved").mkdir()
    for name in ("mine.py", "moved/mine.py", "other.py"):
        Path(name).write_text(TOYS.read_text())
    assert status("mine.py:Reach", "out=a") == status("CartPole-v1", "target=null", "out=b") == 0
    assert status("moved/mine.py:Reach", "against=a", "out=c") == 0
    assert status("other.py:Reach", "against=a") == 2
    assert status("CartPole-v0", "target=null", "against=b") == 2
    said = capsys.readouterr().err
    assert "env=mine:Reach, and this sweep has env=other:Reach" in said
    assert "env=CartPole-v1, and this sweep has env=CartPole-v0" in said
