"""The robot tasks in envs/ do what they say."""

from pathlib import Path

import numpy as np
import pytest
from commands import ROOT, command, params

import esgrad
from esgrad.rollout.task import Task

pytest.importorskip("mujoco")

JOYSTICK = f"{ROOT}/envs/joystick.py:Joystick"
BRIEF = {"engine": "compiled", "workers": 1, "quiet": True}


def test_the_tutorial_shows_its_file():
    source = (ROOT / "envs/walk.py").read_text()
    shown = source[source.index("from typing") :]
    assert shown in (ROOT / "docs/tutorials/robot.md").read_text()


def test_the_joystick_learns_to_track_and_is_scored_on_mujoco(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    from benchmarks.joystick import score_row, speed_row

    keys = {"algo": "ppo", "n_envs": 128, "gamma": 0.97, "max_episode_steps": 200}
    keys |= {"n_steps": 32, "batch_size": 512, "hidden": [64, 64], "value_hidden": [64, 64]}
    keys |= {"env_kwargs": {"command_seconds": 1.0}, "final_episodes": 0, "eval_every": 0}
    policies = [esgrad.run(env=JOYSTICK, generations=n, **keys, **BRIEF).policy for n in (0, 300)]
    before, after = (float(score_row("run", policy, 2)[1]) for policy in policies)
    assert after < 0.7 * before
    assert "×" in speed_row("run", policies[1], steps=10)[-1]


def test_the_joystick_finds_the_feet_and_their_diagonal_pairs():
    task = Task.of(JOYSTICK).make().unwrapped.task
    names = [task.model.geom(foot).name for foot in task.foot_geoms]
    assert names == ["front_left", "front_right", "hind_left", "hind_right"]
    assert task.foot_phases.tolist() == [0, np.pi, np.pi, 0] and task.dt == 0.02
    with pytest.raises(esgrad.InputError, match="servos"):
        Task.of(JOYSTICK, {"xml_file": f"{ROOT}/envs/quadruped.xml"})


def test_the_joystick_trains_alike_on_any_workers_and_is_evaluated():
    words = [f"env={JOYSTICK}", "engine=compiled", "popsize=32", "generations=2", "hidden=[]"]
    words += ["max_episode_steps=30", "final_episodes=1", "log_info=[velocity_error:mean]"]
    command("train", *words, "workers=1", "out=one")
    command("train", *words, "workers=2", "out=two")
    assert params("one").any()
    np.testing.assert_array_equal(params("one"), params("two"))
    assert "velocity_error" in Path("one/metrics.csv").read_text()
    assert "velocity_error" in command("evaluate", "one", "episodes=2").stdout
