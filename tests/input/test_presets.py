"""A preset never refuses a command that would run without it."""

import json
import shutil
from pathlib import Path

import pytest
from commands import ROOT

import esgrad
from esgrad.config import defaults
from esgrad.config.keys import Config
from esgrad.config.resolve import resolve
from esgrad.config.stored import stored_config
from esgrad.config.text import read_file
from esgrad.experiment.plan import make_plan
from esgrad.rollout.ids import without_version

TUNED = """
episodic: {hidden: [], normalize_obs: true, squash: clip}
es:
  {popsize: 64, top_pairs: 16, popsize_growth: 1.1, popsize_max: 99, lr_sigma: 0.1,
   optimizer: sgd, momentum: 0.5, estimator: fd}
reinforce: {baseline: value}
"""


@pytest.fixture
def tuned(monkeypatch):
    """Pendulum, with a preset whose keys lean on each other."""
    shutil.copy(defaults.PRESETS / "default.yaml", ".")
    Path("Pendulum.yaml").write_text(TUNED)
    monkeypatch.setattr(defaults, "PRESETS", Path.cwd())
    return lambda **keys: make_plan(resolve({"env": "Pendulum"} | keys)).config


@pytest.mark.parametrize(
    ("given", "then"),
    [
        ({}, {"top_pairs": 16, "hidden": (), "lr_sigma": 0.1, "momentum": 0.5}),
        ({"popsize": 8}, {"top_pairs": 2}),
        ({"popsize": 2}, {"top_pairs": 1, "lr_sigma": 0}),
        ({"popsize": 256, "top_pairs": 3}, {"top_pairs": 3}),
        ({"recurrent": True}, {"hidden": (32,)}),
        ({"estimator": "trrg"}, {"lr_sigma": 0}),
        ({"estimator": "fd"}, {"lr_sigma": 0.1}),
        ({"optimizer": "clipup"}, {"momentum": None}),
        ({"popsize_max": None}, {"popsize_growth": 1}),
        ({"algo": "reinforce", "reward_to_go": False}, {"baseline": "leave_one_out"}),
    ],
)
def test_a_preset_gives_way(given, then, tuned):
    assert vars(tuned(**given)).items() >= then.items()


def test_the_keys_of_a_policy_come_from_init_unless_given(tuned):
    own = {"hidden": (3,), "recurrent": True, "normalize_obs": False, "squash": "tanh"}
    esgrad.run(env="Pendulum", **own, generations=0, final_episodes=0, workers=1, out="a")
    assert vars(tuned(init="a")).items() >= own.items()
    with pytest.raises(esgrad.InputError, match="needs hidden=3"):
        tuned(init="a", hidden=4)


@pytest.mark.parametrize(("size", "hidden"), [(4, ()), (161, (32,)), (51, (10,))])
def test_an_estool_policy_has_the_layers_that_fit(size, hidden, tuned):
    Path("a.json").write_text(json.dumps([[0.1] * size]))
    config = tuned(init="a.json")
    assert (config.hidden, config.normalize_obs, config.squash) == (hidden, False, "tanh")


def test_the_keys_for_a_task_without_a_preset_reach_no_other(tuned):
    assert resolve({"env": "FrozenLake"}).sigma != Config().sigma
    assert (tuned().sigma, tuned().lr) == (Config().sigma, Config().lr)


def test_a_stored_config_takes_nothing_from_presets(tuned):
    folder = ROOT / "tests/formats/v1/es"
    stored = stored_config(folder)
    file = Path(f"{without_version(stored.env)}.yaml")
    file.write_text("episodic: {stall_steps: 5, squash: clip, sigma: 9}")
    assert defaults.preset(stored.env, "es")["stall_steps"] == 5
    assert resolve(read_file(folder / "config.yaml")) == stored


def test_each_file_in_the_package_is_a_shipped_policy(monkeypatch, scored):
    shutil.copytree(ROOT / "esgrad/policies/shipped", "shipped")
    shutil.copy(ROOT / "tests/formats/v1/es/policy.npz", "shipped/other.npz")
    monkeypatch.setattr("esgrad.policies.file._SHIPPED", Path("shipped").absolute())
    assert resolve({"init": "other"}).hidden == esgrad.load_policy("other").network.hidden
    assert scored("other", "episodes=1")["steps"] > 0


def own_task(preset):
    Path("task.py").write_text("import gymnasium\nmake = lambda: gymnasium.make('Pendulum-v1')")
    Path("make.preset.yaml").write_text(preset)
    return "task.py:make"


def test_a_users_task_has_the_preset_that_lies_beside_it():
    env = own_task("stepwise: {gamma: 0.5, n_envs: 2, target: 7}\nppo: {gamma: 0.6, n_steps: 3}")
    assert resolve({"env": env, "algo": "a2c"}).gamma == 0.5
    assert resolve({"env": env, "algo": "ppo", "gamma": 0.7}).gamma == 0.7
    assert resolve({"env": env}).normalize_obs  # As for any task without a preset.
    keys = {"generations": 1, "final_episodes": 0, "eval_episodes": 1, "workers": 1, "quiet": True}
    run = esgrad.run(env=env, algo="ppo", **keys)
    Path("make.preset.yaml").unlink()
    stored = stored_config(run.folder)
    assert (stored.gamma, stored.target, run.env_steps) == (0.6, 7, 6)


@pytest.mark.parametrize(
    ("preset", "cause"),
    [
        ("gamma: 0.5", "unknown section 'gamma'"),
        ("ppo: 3", "ppo must hold keys"),
        ("ppo: {gama: 0.5}", "unknown key 'gama'"),
        ("ppo: {gamma: 2}", "gamma must be"),
        ("es: {network: 'other.py:make'}", "a preset cannot set network"),
    ],
)
def test_a_fault_in_a_users_preset_is_named_with_its_file(preset, cause):
    with pytest.raises(esgrad.InputError, match=f"make.preset.yaml: {cause}"):
        resolve({"env": own_task(preset)})
