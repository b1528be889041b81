"""Whole runs on the MuJoCo tasks."""

import sys
from pathlib import Path

import numpy as np
import pytest
from commands import ROOT, command, params, python

import esgrad
from esgrad.config.resolve import resolve
from esgrad.rollout.task import Task
from esgrad.sims.mujoco.tasks import TASKS

pytest.importorskip("mujoco")

BRIEF = {"engine": "compiled", "workers": 1, "quiet": True, "seed": 100}


@pytest.mark.parametrize(
    ("env", "goal"),
    [("InvertedPendulum", 950), ("InvertedDoublePendulum", 8000), ("Swimmer", 325)],
)
def test_the_quick_presets_learn_what_gymnasium_confirms(env, goal):
    assert esgrad.run(env=env, final_episodes=3, **BRIEF).final_return > goal


@pytest.mark.parametrize("name", TASKS)
@pytest.mark.parametrize("algo", ["es", "cma", "reinforce"])
def test_every_preset_is_valid_and_ends(name, algo):
    config = resolve({"env": name, "algo": algo})
    assert config.generations or config.max_steps


@pytest.mark.parametrize("algo", ["cma", "snes", "reinforce"])
def test_the_other_algorithms_learn(algo):
    keys = {"generations": 150, "target": 300, "final_episodes": 5}
    assert esgrad.run(env="InvertedPendulum", algo=algo, **keys, **BRIEF).final_return > 150


def test_the_example_robot_learns_to_walk():
    kwargs = {"xml_file": f"{ROOT}/envs/quadruped.xml", "healthy_z_range": [0.25, 0.8]}
    kwargs |= {"ctrl_cost_weight": 0.05, "healthy_reward": 0.0}
    keys = {"max_episode_steps": 100, "popsize": 64, "generations": 60, "final_episodes": 5}
    assert esgrad.run(env="Ant", env_kwargs=kwargs, **keys, **BRIEF).final_return > 30


def test_any_number_of_ranks_gives_the_same_bits():
    words = ["env=Humanoid", "engine=compiled", "popsize=48", "generations=3", "final_episodes=0"]
    command("train", *words, "workers=1", "out=one")
    command("train", *words, "out=three", ranks=3)
    assert params("one").any()
    np.testing.assert_array_equal(params("one"), params("three"))


def test_the_benchmarks_run(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    from benchmarks import mujoco_agreement, mujoco_speed
    from benchmarks.timing import Options

    timings = mujoco_speed._train_in_turns("InvertedDoublePendulum", Options(quick=True))
    assert all(timings[each][0].work > 0 for each in ("training", "kernel", "loop"))
    policy = mujoco_speed.train("InvertedDoublePendulum", max_steps=30_000)
    assert float(mujoco_agreement.step_row("InvertedDoublePendulum", policy)[-2]) < 1e-3
    theirs, ours = mujoco_agreement.returns_row("InvertedDoublePendulum", policy, 5)[1].split(" / ")
    assert theirs == ours


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_a_cached_kernel_needs_no_numba_and_little_memory():
    esgrad.run(env="Humanoid", generations=0, eval_every=0, final_episodes=0, **BRIEF)
    script = (
        "import sys, esgrad\n"
        f"esgrad.run(env='Humanoid', generations=2, final_episodes=1, **{BRIEF})\n"
        "peak = open('/proc/self/status').read().split('VmHWM:')[1].split()[0]\n"
        "print('numba' in sys.modules, peak)"
    )
    has_numba, kilobytes = python("-c", script).stdout.split()
    assert has_numba == "False" and int(kilobytes) < 400_000


def test_a_warning_about_the_model_is_shown_once_and_leaves_no_file():
    mujoco = pytest.importorskip("mujoco", "4.2", "earlier ones do not warn of this model")
    words = ["env=HalfCheetah", "popsize=4", "generations=1", "final_episodes=1", "workers=1"]
    assert command("train", *words).stderr.count("'settotalmass' is deprecated") == 1
    assert not Path("MUJOCO_LOG.TXT").exists()

    heard = []
    mujoco.set_mju_user_warning(heard.append)
    try:
        Task.of("HalfCheetah")
    finally:
        mujoco.set_mju_user_warning(None)
    assert "settotalmass" in heard[0]
