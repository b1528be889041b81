"""Sweeps that compare algorithms."""

from pathlib import Path

import pytest
from commands import rows

from esgrad import diagnose, sweep

GRID = ["env=CartPole", "target=null", "final_episodes=0", "workers=1", "out=study"]


def evaluated_at(folder):
    return [int(row["env_steps"]) for row in rows(folder) if row["eval_return"]]


def test_they_are_evaluated_at_equal_steps_and_their_presets_differences_are_named(capsys):
    small = ["popsize=2", "n_envs=4", "n_steps=8", "max_episode_steps=20", "generations=null"]
    words = [*GRID, *small, "algo=es,reinforce,ppo", "max_steps=1e4", "x=env_steps,seconds"]
    assert sweep.main(words) == 0
    for folder in Path("study").glob("*/seed-0"):
        assert [steps // 200 for steps in evaluated_at(folder)] == list(range(1, 51))
    said = " ".join(capsys.readouterr().out.split())
    assert "es has hidden=[] normalize_obs=false" in said and "ppo has hidden=64,64" in said
    assert "eval_spacing: 200" in Path("study/sweep.yaml").read_text()

    assert diagnose.main(["study/algo-ppo/seed-0"]) == 2
    assert "grad_variance" in capsys.readouterr().err


@pytest.mark.parametrize("words", [["algo=es,ppo", "eval_every=2"], ["algo=ppo", "lr=0.1,0.2"]])
def test_a_given_spacing_stays_and_so_does_that_of_one_algorithm(words, capsys):
    assert sweep.main([*GRID, *words, "generations=4"]) == 0
    for folder in Path("study").glob("*/seed-0"):
        assert len(evaluated_at(folder)) == (2 if "eval_every=2" in words else 1)
    assert ("presets differ" in capsys.readouterr().out) == ("eval_every=2" in words)


def test_a_spacing_that_some_runs_do_not_have_gets_a_warning(capsys):
    def warnings_of(*words):
        assert sweep.main([*GRID, "generations=1", "popsize=2", *words]) == 0
        return capsys.readouterr().err

    assert "only its last value is used" in warnings_of("eval_spacing=50,100")
    assert "eval_spacing" not in warnings_of("eval_spacing=100")
    assert "eval_spacing=100, where this sweep has 200000" in warnings_of("algo=es,cem")
