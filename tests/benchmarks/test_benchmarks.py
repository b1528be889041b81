"""The benchmarks still run, and their references do the same work as esgrad."""

import sys
from contextlib import closing

import numpy as np
import pytest
from commands import ROOT, python

from esgrad import load_policy
from esgrad.policies.normalizer import Normalizer
from esgrad.rollout.engine import Episodes
from esgrad.rollout.registry import make_engine
from esgrad.rollout.task import Task

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the benchmarks need Linux")


@pytest.fixture(autouse=True)
def _importable(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)


def test_the_command_prints_its_figures_with_the_versions():
    output = python("-m", "benchmarks", "gymnasium", "--quick", cwd=ROOT).stdout
    assert f"numpy {np.__version__}" in output
    assert "| CartPole, balancing | 500 |" in output
    assert output.count("×") >= 3


def test_the_outside_scenes_are_counted_and_compared(monkeypatch):
    pytest.importorskip("mujoco")
    from benchmarks import mujoco_scenes

    folder = "gymnasium/envs/mujoco/assets"
    monkeypatch.setattr(mujoco_scenes, "SOURCES", {"Two": [f"{folder}/[pr][oe]*.xml"]})
    monkeypatch.setattr(mujoco_scenes, "ROBOTS", {"Point": f"{folder}/point.xml"})
    monkeypatch.setattr(mujoco_scenes, "EDITED_ROBOTS", {})
    assert "| Two | 2 | 1 | assets/point |" in mujoco_scenes.count()
    assert "| Point |" in mujoco_scenes.agreement()
    assert "×" in mujoco_scenes.speed()


def test_a_figure_is_the_median_with_its_range():
    from benchmarks.report import spread

    assert spread([1, 14, 99]) == "14.0× (1.00–99.0)"


def test_the_medians_test_tells_a_shift_from_sampling_error():
    from benchmarks.agreement import p_of_medians

    a, b = np.random.default_rng(0).standard_normal((2, 100))
    assert p_of_medians(a, b) > 0.05
    assert p_of_medians(a, b + 1) < 0.001


def test_agreement_takes_the_policies_that_training_gives(monkeypatch, tmp_path):
    from benchmarks import agreement

    monkeypatch.setattr(agreement, "GENERATIONS", (1, 2))
    first, second = (x[2].params[0] for x in agreement.in_training("BipedalWalker", 1, 1))
    keys = "env=BipedalWalker estimator=trrg generations=2 final_episodes=0 workers=1"
    python("-m", "esgrad.train", *keys.split(), f"out={tmp_path / 'run'}")
    np.testing.assert_array_equal(second, load_policy(tmp_path / "run").params)
    assert (first != second).any()


def test_the_peers_policies_are_ours():
    from benchmarks.loops import BatchedPolicy, Episode, play

    task, rng, seeds = (
        Task.of("BipedalWalker", max_episode_steps=10),
        np.random.default_rng(0),
        [0, 1, 2],
    )
    network = task.network((8,))
    params = rng.normal(0, 0.3, (3, network.size)).astype(np.float32)
    normalizer = Normalizer(1, rng.normal(size=24), rng.uniform(0.001, 1, 24))
    episodes = [Episode(seed, network.layers(params[seed]), normalizer) for seed in seeds]

    ours = make_engine("gymnasium", task, network).run(Episodes(params, seeds, seeds, normalizer))
    returns, lengths = zip(*(play(task.make(), episode) for episode in episodes), strict=True)
    np.testing.assert_allclose(returns, ours.returns, rtol=1e-6)
    np.testing.assert_array_equal(lengths, ours.lengths)

    policy, seen = BatchedPolicy(episodes), rng.normal(size=24).astype(np.float32)
    policy.keep(np.array([True, False, True]))
    wanted = [np.tanh(network.start(params[row])(normalizer(seen))) for row in (0, 2)]
    np.testing.assert_allclose(policy(np.array([seen, seen])), wanted, atol=1e-5)


def test_a_probed_run_reports_every_process():
    from benchmarks.probe import TRAINING_ONLY, train

    keys = {"env": "Pendulum", "max_episode_steps": 5, "popsize": 4, "generations": 3, "workers": 2}
    run = train(keys | TRAINING_ONLY | {"engine": "gymnasium"})
    assert (run.first.work, run.steady.work, run.compiles) == (20, 40, 0)
    assert len(run.peaks) == len(run.resident) == 3


def test_a_paused_run_plays_one_turn_at_a_time():
    from benchmarks.paused_run import PausedRun

    keys = {"env": "Pendulum", "max_episode_steps": 5, "popsize": 4, "workers": 2}
    with closing(PausedRun(keys, generations=3)) as run:
        assert [run.play().steps, run.play().steps] == [60, 60]
