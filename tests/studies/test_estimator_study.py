"""The study of estimators: its protocol, its stored scores, and the two checks on its finding."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from commands import ROOT, TOYS, python

import esgrad
from esgrad import sweep
from esgrad.analysis.across_tasks import AcrossTasks
from esgrad.analysis.grid import make_grid
from esgrad.analysis.report import checked_scales
from esgrad.analysis.scoreboard import Scoreboard
from esgrad.config.text import read_file

PROTOCOL = read_file(ROOT / "configs/study/estimators.yaml")
SCORES = ROOT / "configs/study/estimators-scores.json"
MOVED_SCORES = ROOT / "configs/study/moved-grid-scores.json"
MOVED = runpy.run_path(str(ROOT / "studies/estimator_grid.py"))["moved_protocol"]()
WIDTHS = runpy.run_path(str(ROOT / "studies/estimator_widths.py"))


def swing_ups(protocol, **typed):
    """The other tasks would each compile a simulator."""
    return make_grid([protocol | {"tasks": protocol["tasks"][:2]}], typed)


@pytest.mark.parametrize(
    ("protocol", "seeds"), [(PROTOCOL, range(20)), (MOVED, range(20, 40))], ids=["study", "moved"]
)
def test_each_estimator_has_the_same_tuning_steps_and_seeds(protocol, seeds):
    for task in protocol["tasks"]:
        assert (len(task["sigma"]), len(task["lr"])) == (4, 3)
        sigmas = np.array(task["sigma"], float)
        assert sigmas[1:] / sigmas[:-1] == pytest.approx(np.sqrt(2), rel=0.03)
    cells = swing_ups(protocol).cells
    assert len(cells) == 2 * 6 * 12
    assert {tuple(run.seed for run in cell) for cell in cells} == {tuple(seeds)}
    assert {cell[0].max_steps for cell in cells} == {40_000_000}


def test_the_stored_scores_are_of_the_protocol():
    board = Scoreboard.load(SCORES)
    assert len(board.methods) == 6
    for planned, (name, task) in zip(PROTOCOL["tasks"], board.tasks.items(), strict=True):
        assert name.split()[0] == planned["env"]
        assert all(float(task.keys[key]) == float(planned[key]) for key in ("popsize", "max_steps"))
        assert {len(runs) for own in task.methods.values() for runs in own.values()} == {20}


def test_an_own_estimator_may_stand_beside_them_on_equal_terms():
    mine = {"estimator": f"{ROOT}/agents/custom_estimator.py:Triangular", "against": str(SCORES)}
    assert len(swing_ups(PROTOCOL, **mine).cells) == 2 * 12
    with pytest.raises(esgrad.InputError, match="ran CartPoleSwingUp with max_steps=40000000"):
        swing_ups(PROTOCOL, **mine, max_steps=5e7)
    with pytest.raises(esgrad.InputError, match="ran CartPoleSwingUp with eval_policy=mean"):
        swing_ups(PROTOCOL, **mine, eval_policy="draws")  # It was left at its default.


@pytest.mark.parametrize(
    ("scores", "shown"), [(SCORES, 17), (MOVED_SCORES, 8)], ids=["study", "moved"]
)
def test_the_manual_shows_the_stored_scores(scores, shown):
    scales = checked_scales(swing_ups(PROTOCOL, estimator="glr", seeds=1).options)
    text = AcrossTasks(Scoreboard.load(scores), scales).text(markdown=True)
    rows = [line for line in text.splitlines() if line.startswith("|")]
    assert len(rows) == (2 + 6) + (2 + 7)
    page = (ROOT / "docs/reports/comparison.md").read_text()
    assert set(rows[:shown]) <= set(page.splitlines())


@pytest.mark.parametrize(("name", "width"), WIDTHS["WIDTHS"].items())
def test_a_width_is_that_of_the_estimators_points(name, width):
    points = esgrad.ES(np.zeros(1000), 1.0, name, popsize=2000, seed=0).ask()
    assert points.std() == pytest.approx(width, rel=0.003)


def test_a_lead_that_is_due_to_width_alone_is_gone_at_the_same_width():
    sigmas, width = np.array([1.0, 2.0, 4.0]), 1.5
    glr = np.log(sigmas)[:, None, None] + np.arange(6).reshape(2, 3)
    leads = WIDTHS["leads"](sigmas, glr + np.log(width), glr, width)
    assert leads == pytest.approx(np.array([[np.log(width)] * 3, [0] * 3]))
    assert WIDTHS["over_tasks"](np.array([[1.0, 7.0], [2.0, 10.0]])) == "+5.000 ± 2.500"


def test_the_widths_are_compared_on_a_sweeps_tuning_runs():
    Path("study.yaml").write_text(f"""
        env: {TOYS}:Reach
        estimator: [glr, trrg, slrg, brg]
        sigma: [0.1, 0.2]
        tune: [sigma]
        tune_seeds: 2
        eval_every: 1
        scales: {{Reach: [-20, 0]}}
    """)
    short = "popsize=4 generations=1 eval_episodes=1 final_episodes=0 tensorboard=false workers=1"
    assert sweep.main(["study.yaml", *short.split(), "out=s", "quiet=true"]) == 0
    rows = python(ROOT / "studies/estimator_widths.py", "s").stdout.splitlines()[2:]
    assert [row.split(" | ")[0] for row in rows] == ["| trrg", "| slrg", "| brg"]
    assert all(row.count("±") == 2 and "nan" not in row for row in rows)

    next(Path("s/tuning").glob("*/*/summary.json")).unlink()
    with pytest.raises(esgrad.InputError, match="has 15 of its 16 tuning runs"):
        WIDTHS["read_tasks"](Path("s"))
