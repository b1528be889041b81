"""What a user's own program gets back: an Evaluator's arrays, scores, logs and saved searches."""

import json
import runpy
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from commands import ROOT, python, rows
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import esgrad
from esgrad import evaluate
from esgrad.algorithms.searches.registry import SEARCHES

POINTS = np.arange(12.0).reshape(4, 3)
RUN = {"env": "Pendulum", "popsize": 4, "max_episode_steps": 5, "final_episodes": 3, "target": None}
RUN |= {"workers": 1, "quiet": True, "out": "run", "eval_every": 2, "eval_episodes": 2}


def evaluated(function, points=POINTS):
    with esgrad.Evaluator(function, workers=1) as evaluator:
        return evaluator(points)


def test_arrays_tuples_and_dicts_gain_an_axis_for_the_points():
    kept = np.empty(3)
    assert np.array_equal(evaluated(lambda x: np.negative(x, out=kept)), -POINTS)
    assert evaluated(lambda x: np.outer(x, x)).shape == (4, 3, 3)
    total, parts = evaluated(lambda x: (x.sum(), {"first": x[:1], "large": x[0] > 4}))
    assert total.tolist() == [3, 12, 21, 30]
    assert parts["first"].tolist() == [[0], [3], [6], [9]]
    assert parts["large"].tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize("wrap", [int, np.float32, np.atleast_2d, lambda f: [f], lambda f: (f,)])
def test_a_lone_number_is_one_value_however_it_is_wrapped(wrap):
    values = evaluated(lambda x: wrap(x[0]))
    assert values.dtype == float and values.tolist() == [0, 3, 6, 9]


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: None, "got None for point 0"),
        (lambda x: (1.0, [None, 2]), "an array of numbers"),
        (lambda x: {"gait": "hop"}, "an array of numbers"),
        (lambda x: x[: 2 + (x[0] > 4)], r"\(2,\) for point 0 and .*\(3,\) for point 2"),
        (lambda x: {"a" if x[0] else "b": 1}, "'b': a number} for point 0 and {'a'"),
    ],
)
def test_what_cannot_be_stacked_is_named(function, message):
    with pytest.raises(esgrad.RunError, match=message):
        evaluated(function)


def test_tuples_come_back_alike_from_workers_and_ranks():
    Path("script.py").write_text(
        "import numpy as np, esgrad\n"
        "points = np.arange(40.0).reshape(20, 2)\n"
        "with esgrad.Evaluator(lambda x: (x[0], {'twice': 2 * x}), workers=2) as evaluate:\n"
        "    first, parts = evaluate(points)\n"
        "assert (first == points[:, 0]).all() and (parts['twice'] == 2 * points).all()\n"
    )
    python("script.py")
    python("script.py", ranks=3)


def test_score_is_the_evaluate_command(capsys):
    result = esgrad.run(**RUN, generations=1)
    assert evaluate.main(["run", "episodes=3", "workers=1", "json=true"]) == 0
    printed = json.loads(capsys.readouterr().out)
    del printed["seconds"]
    for subject in ("run", result.policy):
        score = esgrad.score(subject, episodes=3, workers=1)
        assert {name: np.asarray(getattr(score, name)).tolist() for name in printed} == printed
    assert score.mean == result.final_return

    def make():
        return gymnasium.make("Pendulum-v1", max_episode_steps=5)

    assert esgrad.score(result.policy, make, episodes=3, workers=1).mean == score.mean


def test_score_runs_no_code_that_only_a_policy_names():
    name = f"{ROOT}/envs/reacher.py:Reacher"
    policy = esgrad.run(**RUN | {"env": name}, generations=0).policy
    with pytest.raises(esgrad.InputError, match="the policy may name code"):
        esgrad.score(policy)
    assert esgrad.score(policy, name, episodes=1, workers=1).steps == 5
    with pytest.raises(esgrad.InputError, match="the policy does not fit CartPole"):
        esgrad.score(policy, "CartPole", max_episode_steps=5)


def test_a_callbacks_numbers_are_logged_and_survive_a_resume():
    def log(progress):
        progress.log("twice", np.float32(2 * progress.generation))
        if progress.generation in (2, 4):
            progress.log(f"late/{progress.generation}", 0.5)

    esgrad.run(**RUN, generations=3, callbacks=log)
    esgrad.run(resume="run", generations=5, callbacks=log)
    history = esgrad.run(resume="run", generations=6).history
    nan = np.nan
    assert history["generation"].tolist() == [1, 2, 3, 4, 5, 6]
    np.testing.assert_equal(history["callback/twice"], [2, 4, 6, 8, 10, nan])
    np.testing.assert_equal(history["callback/late/2"], [nan, 0.5, nan, nan, nan, nan])
    assert np.isnan(history["eval_return"]).tolist() == [True, False] * 3
    assert history["return_mean"].tolist() == [float(row["return_mean"]) for row in rows("run")]
    assert [row["callback/late/4"] for row in rows("run")] == ["", "", "", "0.5", "", ""]
    events = EventAccumulator("run").Reload().Scalars("callback/twice")
    assert [(event.step, event.value) for event in events] == [(n, 2 * n) for n in range(1, 6)]


@pytest.mark.parametrize(("name", "value"), [("a,b", 1), ("x", "1"), ("x", np.zeros(2))])
def test_a_callback_that_fails_loses_no_row(name, value):
    with pytest.raises(esgrad.InputError, match="logged"):
        esgrad.run(**RUN, generations=3, callbacks=lambda progress: progress.log(name, value))
    assert esgrad.run(resume="run").history["generation"].tolist() == [1, 2, 3]


OWN = runpy.run_path(str(ROOT / "agents/own_search.py"))["Truncation"]
OPTIONS = {
    "cma": {"covariance": "diagonal"},
    "snes": {"eta_mean": 0.5, "eta_sigma": 0.3},
    "xnes": {"eta_mean": 0.5, "eta_sigma": 0.3, "eta_shape": 0.2},
    "cem": {"elite": 0.5, "eta_mean": 0.5, "eta_sigma": 0.9, "sigma_min": 0.25},
    OWN: {"elite": 0.5},
}


@pytest.mark.parametrize("asked", [False, True])
@pytest.mark.parametrize("method", [*SEARCHES, OWN], ids=str)
def test_every_search_saves_and_loads(method, asked):
    options = {"popsize": 8, "seed": 3, "bounds": (-2, None)} | OPTIONS.get(method, {})
    sigma = 0.3 if method is OWN else [0.3, 0.2, 0.1]
    search = esgrad.make_search(method, [1.0, 2.0, -1.0], sigma, **options)
    for _ in range(3):
        search.tell(-np.square(search.ask()).sum(axis=1))
    fitness = -np.square(search.ask()).sum(axis=1) if asked else None
    search.save("search.npz")
    loaded = esgrad.load_search("search.npz", method)
    for each in (search, loaded):
        if asked:
            each.tell(fitness)
        for _ in range(3):
            each.tell(-np.square(each.ask()).sum(axis=1))
    assert np.array_equal(loaded.ask(), search.ask())


def test_another_searchs_file_is_refused():
    esgrad.make_search("snes", [1.0, 2.0]).save("search.npz")
    with pytest.raises(esgrad.InputError, match="holds a 'SNES' search, and not CMA"):
        esgrad.CMA.load("search.npz")
