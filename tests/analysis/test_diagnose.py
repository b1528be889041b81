"""The diagnosis, on a task whose gradient and variances are known."""

from pathlib import Path

import numpy as np
import pytest
from commands import TOYS

import esgrad
from esgrad import diagnose
from esgrad.analysis.diagnosis import advice
from esgrad.analysis.inference import standard_error
from esgrad.analysis.probing import CheckpointProbe, Measurement
from esgrad.evaluation.rollouts import RolloutPool
from esgrad.parallel.pool import Pool

SLOPE = """
import gymnasium, numpy as np

class Slope(gymnasium.Env):
    '''With a small sigma, the return is the sum of the 8 biases. The 8 weights see only zero.'''

    observation_space = gymnasium.spaces.Box(-1, 1, (1,))
    action_space = gymnasium.spaces.Box(-1, 1, (8,))

    def reset(self, *, seed=None, options=None):
        return np.zeros(1, "f"), {}

    def step(self, action):
        return np.zeros(1, "f"), float(action.sum()), True, False, {}
"""
QUICK = {"generations": 1, "eval_every": 0, "final_episodes": 0, "workers": 1, "quiet": True}
QUICK |= {"tensorboard": False, "hidden": [], "out": "run"}


def slope_run(**keys):
    Path("slope.py").write_text(SLOPE)
    return esgrad.run(env="slope.py:Slope", lr=0, init_gain=0, **QUICK, **keys).folder


def measure(folder, episodes):
    probe = CheckpointProbe(folder, seed=0)
    rollouts = RolloutPool(Pool(), probe.plan.task, probe.plan.network, "gymnasium")
    return probe.measure({"estimator": "glr"}, episodes, rollouts)


def assert_near(samples, expected):
    assert standard_error(samples) < 0.12 * expected
    assert samples.mean() == pytest.approx(expected, abs=4 * standard_error(samples))


def test_es_variance_splits_as_theory_says():
    # The checkpoint's sigma is 0.01. Each of 5 pairs has variance (D + 1)·|g|² + D·noise²/(2σ²).
    found = measure(slope_run(sigma=0.02, sigma_decay=0.5, popsize=10, reward_noise=0.04), 4096)
    assert found.episodes == 4096
    assert_near(found.noises, 16 * 8 / 5)
    assert_near(found.variances, (17 * 8 + 16 * 8) / 5)
    signal, error = found.signal()
    assert signal == pytest.approx(8, abs=4 * error) and error < 1.5


def test_reinforce_variance_is_what_theory_says():
    # Each of 8 episodes has variance (8 + 1)·|g|² in the biases, and none in the weights.
    found = measure(slope_run(algo="reinforce", sigma=0.01, popsize=8, baseline="none"), 2048)
    assert_near(found.variances, 9 * 8 / 8)


def test_under_heavy_noise_it_recommends_a_slice_ratio_and_leaves_the_run_alone(capsys):
    folder = slope_run(sigma=0.01, reward_noise=1)
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert diagnose.main(["run", "estimator=slrg,lrg", "episodes=2048", "workers=1"]) == 0
    assert "Recommended: estimator=slrg" in capsys.readouterr().out
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize(
    ("algo", "tried"), [("cma", ["glr", "slrg", "trrg"]), ("reinforce", ["glr", "fd"])]
)
def test_it_tries_what_the_run_can_use(algo, tried, capsys):
    esgrad.run(env=f"{TOYS}:Recall", algo=algo, popsize=8, **QUICK)
    assert diagnose.main(["run", "episodes=128", "c=1", "workers=1"]) == 0
    lines = capsys.readouterr().out.split("\n\n")[1].splitlines()[1:]
    assert [line.split()[0] for line in lines][:3] == tried


def fake(name, variance, length=1.0, seed=0):
    rng = np.random.default_rng(seed)
    gradients = length + 0.01 * rng.standard_normal((16, 4))
    return Measurement({"estimator": name}, gradients, variance * rng.gamma(20, 0.05, 16), None, 0)


def test_advice_needs_a_clear_gain_that_is_no_mere_shrinking():
    own = fake("glr", 1)
    assert "Recommended: estimator=slrg" in advice([own, fake("slrg", 0.5, seed=1)])
    assert "too small to tell" in advice([own, fake("slrg", 0.93, seed=1)])
    assert advice([own, fake("slrg", 0.5, length=0.6, seed=1)]).startswith("Keep estimator=glr")
    assert "no gradient to measure" in advice([fake("glr", 0), own])


def test_bad_input_is_refused(capsys):
    slope_run()
    assert diagnose.main(["."]) == 2
    assert diagnose.main(["run", "estimator=pathwise"]) == 2
    error = capsys.readouterr().err
    assert "not a run folder" in error and "cannot drive ES" in error


def test_the_keys_that_it_sets_itself_bring_no_warning(capsys):
    Path("slope.py").write_text(SLOPE)
    folder = esgrad.run(env="slope.py:Slope", lr_decay=0.9, **QUICK).folder
    assert diagnose.main([str(folder), "estimator=slrg", "episodes=128", "workers=1"]) == 0
    assert "warning" not in capsys.readouterr().err
