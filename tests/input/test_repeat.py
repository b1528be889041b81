"""config.yaml repeats its run, and a resume refuses what would change it."""

import shutil
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from commands import TOYS, params, rows
from toy_envs import Reach

import esgrad
from esgrad import train
from esgrad.rollout.task import DEFAULT_HORIZON, Task

SMALL = ["generations=2", "popsize=4", "hidden=3", "eval_every=2", "eval_episodes=2"]
TOY = [f"env={TOYS}:Reach", "env_kwargs.steps=4", *SMALL]

PICKY = """
from toy_envs import Reach

def make(**given):
    assert repr(given) == repr({wanted!r})
    return Reach(steps=4)
"""


@pytest.mark.parametrize(
    "words",
    [
        ["generations=2", "eval_every=0"],
        [*TOY, "algo=reinforce", "estimator=brg", "alpha=2", "baseline=value", "lr=1e-5"],
        [*TOY, "algo=cma", "recurrent=true", "normalize_obs=true", "seed=4e18"],
        [*TOY, "estimator=trrg", "estimator_kwargs.c=0.3", "shaping=none", "init_gain=1"],
    ],
)
def test_config_yaml_repeats_the_run(words, trained):
    first = trained("first", *words)
    again = trained("again", first / "config.yaml")
    assert params(first).any() and np.array_equal(params(first), params(again))
    assert rows(first) == rows(again)
    assert (first / "config.yaml").read_text() == (again / "config.yaml").read_text()


def test_odd_arguments_and_a_relative_file_repeat_from_another_folder(trained, scored, monkeypatch):
    texts = ["no", "null", "None", "1e3", "010", "", " a: b #c", "${x}", "[", "0,5", "é🚀\n"]
    odd = {"texts": texts, "Deep": {"<<": {"on": None}}, "whole": 2.0, "tiny": 1e-7, "flag": True}
    Path("my énv.py").write_text(PICKY.format(wanted=odd))
    keys = {"generations": 1, "popsize": 4, "final_episodes": 2, "workers": 1, "quiet": True}
    result = esgrad.run(env="my énv.py:make", env_kwargs=odd, out="first", **keys)
    first = result.folder.absolute()
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    assert np.array_equal(params(trained("again", first / "config.yaml")), params(first))
    assert scored(first, "episodes=2")["mean"] == result.final_return


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("lr=7", "lr cannot change on resume"),
        ("hidden=4,4", "the run has hidden=3, and you gave 4,4"),
        ("env=CartPole", "env cannot change on resume"),
        ("env_kwargs.steps=5", "env_kwargs cannot change on resume"),
        ("algo=cma", "algo cannot change on resume"),
        ("out=elsewhere", "out cannot be set on resume"),
        ("target=1 eval_every=0", "needs evaluations"),
    ],
)
def test_a_resume_refuses_a_change_by_name(change, message, trained, refused):
    trained("a", *TOY)
    assert message in refused("resume=a", *change.split())


@pytest.mark.filterwarnings("ignore:.* is empty")
def test_a_resume_notices_an_edited_config(trained, refused):
    path = trained("a", *TOY) / "config.yaml"
    path.write_text(path.read_text().replace("popsize: 4", "popsize: 6"))
    assert "popsize cannot change on resume" in refused("resume=a")
    path.write_text("")
    assert "is damaged" in refused("resume=a")


def test_a_resume_accepts_the_same_values_again_and_moved_code(trained):
    words = [*TOY, "env_kwargs.one_in=3"]
    whole = trained("whole", *words, "generations=3")
    trained("a", *words)
    Path("moved").mkdir()
    moved = f"env={shutil.copy(TOYS, 'moved')}:Reach"
    assert train.main([*TOY, moved, "resume=a", "generations=3", "engine=auto"]) == 0
    assert np.array_equal(params("a"), params(whole))


def test_a_run_on_an_object_needs_its_name_again(refused, scored):
    keys = {"popsize": 4, "final_episodes": 0, "workers": 1, "quiet": True}
    esgrad.run(env=Reach, env_kwargs={"steps": 4}, generations=1, out="a", **keys)
    assert "Give env= again" in refused("resume=a")
    assert "Give env= again" in refused("a/config.yaml")
    assert train.main(["resume=a", "env=toy_envs:Reach", "generations=2"]) == 0
    assert len(rows("a")) == 2
    assert scored("a/policy.npz", f"env={TOYS}:Reach", "episodes=1")["steps"] == 4


def test_a_key_for_another_algorithm_is_warned_of(trained, capsys):
    trained("a", "generations=0", "gamma=0.5")
    assert "warning: gamma has no effect with algo=es" in capsys.readouterr().err


def test_time_limits():
    assert Task.of(Reach).horizon == DEFAULT_HORIZON
    assert Task.of(lambda: gymnasium.wrappers.TimeLimit(Reach(), 3000)).horizon == 3000
    assert Task.of(lambda: gymnasium.make("Pendulum-v1")).horizon == 200
    assert Task.of("Pendulum-v1", max_episode_steps=300).make().spec.max_episode_steps == 300
