"""What a run reports at its end: the last evaluation, the best policy and the final scores."""

import json
import warnings
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from commands import params, rows
from toy_envs import Reach

import esgrad
from esgrad import ScoreResult
from esgrad.experiment.result import warn_if_far_apart

KEYS = {"env": Reach, "hidden": [], "popsize": 8, "eval_episodes": 4, "final_episodes": 0}
KEYS |= {"workers": 1, "quiet": True, "tensorboard": False}


def best_return(folder):
    return json.loads(Path(folder, "summary.json").read_text())["best_eval_return"]


@pytest.mark.parametrize(
    "limit",
    [
        {"generations": 3},
        {"max_steps": 400},
        {"callbacks": lambda progress: progress.generation == 3},
        {"generations": 3, "algo": "reinforce"},
    ],
)
@pytest.mark.parametrize("every", [2, 10])
def test_the_last_generation_is_evaluated(limit, every):
    esgrad.run(**KEYS | limit, eval_every=every, out="sparse")
    esgrad.run(**KEYS | limit, eval_every=1, out="dense")
    sparse, dense = ([row["eval_return"] for row in rows(name)] for name in ("sparse", "dense"))
    assert sparse == ["", dense[1] * (every == 2), dense[2]]
    assert best_return("sparse") == max(map(float, filter(None, sparse)))


def test_that_evaluation_leaves_no_trace_in_a_resumed_run():
    esgrad.run(**KEYS, eval_every=2, generations=5, out="whole")
    esgrad.run(**KEYS, eval_every=2, generations=3, out="parts")
    esgrad.run(env=Reach, resume="parts", generations=5)
    assert rows("parts") == rows("whole") and best_return("parts") == best_return("whole")
    assert (params("parts", "best.npz") == params("whole", "best.npz")).all()


@pytest.mark.parametrize(
    "keys",
    [{"lr": 30}, {"lr": 30, "eval_every": 10}, {"algo": "cma"}, {"lr": 30, "confirm_episodes": 8}],
)
def test_the_start_competes_for_the_best_policy(keys):
    good = esgrad.run(**KEYS, generations=0, out="zero").policy
    good.params[:] = [-5, 0, 0, -5, 0, 0]
    good.save("good.npz")
    esgrad.run(**KEYS | {"eval_every": 1} | keys, init="good.npz", sigma=30, generations=2, out="r")
    assert (params("r", "best.npz") == good.params).all()
    assert best_return("r") > float(rows("r")[-1]["eval_return"])


def test_a_start_that_is_beaten_gives_way():
    esgrad.run(**KEYS, generations=0, out="zero")
    esgrad.run(**KEYS, init="zero", generations=10, out="r")
    assert params("r").any() and (params("r", "best.npz") == params("r")).all()


class Costs(gymnasium.Wrapper):
    def step(self, action):
        return *self.env.step(action)[:4], {"cost": 1.0, "cost_sum": -5.0}


@pytest.mark.parametrize("names", ["cost:sum,cost_sum", "cost_sum,cost,cost:sum"])
def test_entries_of_info_never_share_a_column(names):
    esgrad.run(**KEYS | {"env": lambda: Costs(Reach())}, log_info=names, generations=1, out="r")
    [row] = rows("r")
    for prefix in ("info_", "eval_info_"):
        assert (row[f"{prefix}cost:sum"], row[f"{prefix}cost_sum"]) == ("20.0", "-5.0")


@pytest.mark.parametrize(
    ("trained", "reference", "spread", "episodes", "warns"),
    [
        (619, 2367, 100, 10, True),
        (-100, -130, 10, 100, True),
        (500, 47, 0, 1, True),
        (300, -60, 150, 3, True),
        (1000, 1010, 1, 100, False),
        (0, 0, 100, 100, False),
        (200, 200, 60, 5, False),
    ],
)
def test_final_scores_that_are_far_apart_get_a_warning(trained, reference, spread, episodes, warns):
    rng = np.random.default_rng(0)
    scores = [
        ScoreResult(rng.normal(mean, spread, episodes), 1, 1.0, engine)
        for mean, engine in ((trained, "compiled"), (reference, "gymnasium"))
    ]
    with warnings.catch_warnings(record=True, action="always") as caught:
        warn_if_far_apart(*scores)
    assert ["far apart" in str(each.message) for each in caught] == [True] * warns
