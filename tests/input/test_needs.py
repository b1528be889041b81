"""A key that has no effect gets a warning, which names what it needs."""

import shutil
import warnings
from pathlib import Path

import pytest
from commands import TOYS
from toy_envs import Reach, Recall

import esgrad
from esgrad import sweep, train
from esgrad.algorithms.needs import NoEffectWarning
from esgrad.algorithms.registry import ALGORITHMS
from esgrad.config.defaults import PRESETS
from esgrad.config.needs import warn_of_no_effect
from esgrad.config.resolve import resolve
from esgrad.experiment.plan import make_task

SMALL = {"env": f"{TOYS}:Reach", "max_episode_steps": 4, "popsize": 4, "hidden": 2}
SMALL |= {"generations": 3, "eval_episodes": 32, "eval_every": 3, "final_episodes": 0}
SMALL |= {"workers": 1, "quiet": True}
DISCRETE = f"env={TOYS}:Recall"


def run(words):
    """The parameters that a run ends with, and its warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = esgrad.run(**SMALL | dict(word.split("=") for word in words.split()))
    return result.policy.params.tolist(), [str(each.message) for each in caught]


@pytest.mark.parametrize(
    ("others", "key", "remedy"),
    [
        ("", "momentum=0.5", "optimizer=sgd"),
        ("optimizer=sgd", "max_speed=0.001", "optimizer=clipup"),
        ("optimizer=clipup", "beta1=0.1", "optimizer=adam"),
        ("algo=ars", "beta2=0.1", "optimizer=adam"),
        ("algo=reinforce optimizer=sgd", "beta1=0.1", "lr_sigma=0.1"),
        ("", "lr_min=0.09", "lr_decay=0.5"),
        ("", "sigma_min=0.19", "sigma_decay=0.5"),
        ("", "popsize_max=6", "popsize_growth=2"),
        ("algo=reinforce", "gae_lambda=0.1", "baseline=value"),
        ("algo=reinforce", "value_lr=0.5", "baseline=value"),
        ("algo=reinforce", "value_hidden=3", "baseline=value"),
        ("algo=reinforce", "entropy=9", "lr_sigma=0.1"),
        ("", "stall_gain=5", "stall_steps=2"),
        ("", "time_limit_growth=2", "time_limit=1"),
        ("", "start_generations=1", "starts=2"),
        ("", "c=3", "estimator=trrg"),
        ("estimator=trrg", "alpha=3", "estimator=brg"),
        ("", "eval_policy=draws eval_every=0", "eval_every=3"),
    ],
)
def test_the_warning_is_true_and_names_the_remedy(others, key, remedy):
    params, said = run(f"{others} {key}")
    assert len(said) == 1 and said[0].startswith(f"{key.split('=')[0]} has no effect without")
    assert remedy.split("=")[0] in said[0]
    assert run(others) == (params, [])
    assert not run(f"{others} {key} {remedy}")[1]


@pytest.mark.parametrize(
    ("others", "key", "need"),
    [
        (f"{DISCRETE} algo=reinforce", "sigma=2", "continuous actions"),
        (f"{DISCRETE} algo=reinforce", "sigma_decay=0.5", "continuous actions"),
        (DISCRETE, "squash=clip", "continuous actions"),
        ("", "action_mask=false", "discrete actions"),
        ("", "time_limit=4", "last longer"),
        ("", "stall_steps=9", "last longer"),
        ("", "starts=2", "generations above start_generations"),
        ("", "difficulty_step=0.5", "difficulty below 1"),
        ("", "difficulty_return=3", "difficulty below 1"),
        ("lr_min=1", "lr_decay=0.5", "lr above lr_min"),
        ("sigma_min=1", "sigma_decay=0.5", "sigma above sigma_min"),
        ("popsize_max=4", "popsize_growth=2", "popsize_max above popsize"),
        ("eval_every=0", "confirm_episodes=4", "eval_every"),
        ("eval_every=0", "eval_episodes=4", "eval_every"),
        ("tensorboard=false", "tensorboard_x=env_steps", "tensorboard=true"),
    ],
)
def test_other_needs(others, key, need):
    params, said = run(f"{others} {key}")
    assert len(said) == 1 and said[0].startswith(key.split("=")[0]) and need in said[0]
    assert run(others)[0] == params


@pytest.mark.filterwarnings("error::esgrad.algorithms.needs.NoEffectWarning")
def test_presets_and_defaults_are_silent():
    task = make_task(resolve({"env": "CartPole"}))
    for path in PRESETS.glob("[A-Z]*.yaml"):
        for algo in ALGORITHMS:
            keys = {"env": path.stem, "algo": algo, "eval_every": 0, "momentum": None, "c": 0.5}
            warn_of_no_effect(resolve(keys), task)
    assert not run(f"{DISCRETE} algo=reinforce")[1]


def test_a_runs_own_config_is_silent_and_a_copy_or_a_typed_key_is_not(trained, capsys):
    def said(*words):
        shutil.rmtree(trained("b", *words))
        return capsys.readouterr().err

    trained("a", f"env={TOYS}:Reach", "generations=0", "momentum=0.5", "gamma=0.5")
    assert capsys.readouterr().err.count("no effect") == 2
    assert train.main(["resume=a", "momentum=0.5"]) == 0
    assert not said("a/config.yaml")
    assert said("a/config.yaml", "lr_min=0.01").count("no effect") == 1
    assert said(shutil.copy("a/config.yaml", "config.yaml")).count("no effect") == 2


def test_a_sweep_says_it_once(capsys):
    words = [f"{name}={value}" for name, value in SMALL.items()]
    assert sweep.main([*words, "momentum=0.1,0.2", "generations=1", "eval_every=1"]) == 0
    assert capsys.readouterr().err.count("momentum has no effect") == 1


def agent(kind, env, **options):
    return kind(env.observation_space, env.action_space, **options)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: esgrad.ES([0], optimizer="Adam", momentum=0.5), "momentum .* optimizer=sgd"),
        (lambda: esgrad.ES([0, 0], [1, 2], sigma_min=2, sigma_decay=0.5), "sigma_decay"),
        (lambda: esgrad.make_search("pgpe", [0], beta1=0.5), "beta1 .* optimizer=adam"),
        (lambda: agent(esgrad.Reinforce, Reach, value_hidden=[4]), "baseline=value"),
        (lambda: agent(esgrad.Reinforce, Recall, sigma=1), "continuous actions"),
        (lambda: agent(esgrad.PolicyGradient, Reach, beta2=0.5), "without lr_sigma"),
    ],
)
def test_constructors_warn_and_load_does_not(make, message):
    with pytest.warns(NoEffectWarning, match=message) as caught:
        learner = make()
    assert len(caught) == 1
    learner.save("saved.npz")
    with warnings.catch_warnings(action="error"):
        type(learner).load(Path("saved.npz"))
        agent(esgrad.Reinforce, Reach, value_hidden=[32, 32], beta1=0.5)
