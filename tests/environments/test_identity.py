"""The task that is trained, in every process and from every folder, is the one asked for."""

import json
import shutil
from pathlib import Path

import gymnasium
import pytest
from commands import command, python, rows
from written_envs import WRITTEN

import esgrad
from esgrad import evaluate, train

SCRIPT = """
import gymnasium
import esgrad

gymnasium.register(
    "Heavy-v0", "gymnasium.envs.classic_control:PendulumEnv", max_episode_steps=5, kwargs={"g": 30}
)

def make():
    return gymnasium.make("Heavy-v0")

def gravity(x):
    return make().unwrapped.g

for workers in (1, 2):
    keys = dict(popsize=4, generations=1, final_episodes=2, workers=workers, quiet=True)
    with esgrad.Evaluator(gravity, workers=workers) as evaluate:
        print(esgrad.run(env=make, **keys).final_return, *evaluate([[0.0], [1.0]]))
"""


def test_an_id_that_a_script_registers_reaches_the_workers():
    Path("script.py").write_text(SCRIPT)
    one, two = python("script.py").stdout.splitlines()
    assert one == two and one.endswith(" 30.0 30.0")


def test_an_environment_finds_none_of_our_keys_in_its_arguments(workers):
    keys = ["popsize=4", "generations=1", "final_episodes=2", f"workers={workers}"]
    command("train", f"env={WRITTEN}:Parsing", *keys)


@pytest.mark.parametrize("registered", [False, True])
def test_a_spec_that_is_not_the_stock_task_is_not_compiled(registered, run, workers, monkeypatch):
    spec = gymnasium.make("CartPole-v1", sutton_barto_reward=True).spec
    if registered:
        monkeypatch.setitem(gymnasium.registry, "CartPole-v1", spec)
    result = run(env="CartPole-v1" if registered else spec, workers=workers, generations=1)
    assert float(rows(result.folder)[0]["return_max"]) <= 0  # The stock task pays 1 a step.
    with pytest.raises(esgrad.InputError, match="sutton_barto_reward"):
        run(env=spec, engine="compiled")


def test_only_the_stock_class_with_no_wrapper_is_compiled(run, monkeypatch):
    run(env=gymnasium.spec("CartPole-v1"), engine="compiled")
    with pytest.raises(esgrad.InputError, match="wrapped in ClipReward"):
        run(env="CartPole", engine="compiled", wrappers=[{"ClipReward": {"max_reward": 0}}])
    other = gymnasium.envs.registration.EnvSpec("CartPole-v1", "written_envs:Echo")
    monkeypatch.setitem(gymnasium.registry, "CartPole-v1", other)
    with pytest.raises(esgrad.InputError, match="makes a Echo"):
        run(env="CartPole", engine="compiled")


def test_a_resume_compares_evaluations_like_with_like(run, workers):
    """With lr=0 the policy stands still, so only its score on the new episodes can be the best."""
    keys = {"lr": 0, "eval_every": 1, "generations": 1, "workers": workers}
    lucky, fair = (
        float(rows(run("Echo", **keys, eval_episodes=n, out=f"{n}").folder)[0]["eval_return"])
        for n in (2, 40)
    )
    first, second = ("2", 40) if lucky > fair else ("40", 2)
    esgrad.run(resume=first, generations=2, eval_episodes=second)
    summary = json.loads(Path(first, "summary.json").read_text())
    assert summary["best_eval_return"] == min(lucky, fair) != max(lucky, fair)


@pytest.mark.parametrize("text", ["", "# env: Pendulum\n", "{}"])
def test_an_empty_config_file_names_no_task(text, workers, capsys):
    Path("a.yaml").write_text(text)
    assert train.main(["a.yaml", f"workers={workers}"]) == 2
    assert "error: a.yaml is empty" in capsys.readouterr().err


def test_a_relative_path_is_found_from_another_folder_and_after_a_move(run, monkeypatch, capsys):
    for folder in ("data", "elsewhere"):
        Path(folder).mkdir()
    Path("data/value.txt").write_text("0.5")
    first = run("FromFile", {"path": "./data/value.txt"}, out="run")
    monkeypatch.chdir("elsewhere")
    assert evaluate.main(["../run", "workers=1", "episodes=10"]) == 0
    assert f"{first.final_return:.1f} ± 0.0" in capsys.readouterr().out.splitlines()[-1]
    assert esgrad.run(resume="../run", generations=4).generations == 4

    shutil.copytree("../data", "moved")
    with pytest.raises(esgrad.InputError, match="env_kwargs cannot change"):
        esgrad.run(resume="../run", env_kwargs={"path": "moved/value.txt"})
    shutil.rmtree("../data")
    moved = esgrad.run(resume="../run", generations=5, env_kwargs={"path": "moved/value.txt"})
    assert moved.generations == 5


@pytest.mark.parametrize(
    "written",
    [
        "flattenobservation, TimeAwareObservation",
        "[FlattenObservation, {TimeAwareObservation: {flatten: true}}]",
        "{FlattenObservation: , TimeAwareObservation: {flatten: true}}",
    ],
)
def test_wrappers_are_named_in_any_of_these_ways(written, run):
    assert run(env="Pendulum", wrappers=written, generations=0).policy.network.inputs == 4


def test_wrappers_reach_workers_resumes_and_evaluations(run, workers, capsys):
    wrappers = [{"FrameStackObservation": {"stack_size": 3}}, {f"{WRITTEN}:Paid": {"extra": 100}}]
    run("Echo", wrappers=wrappers, workers=workers, out="run")
    result = esgrad.run(resume="run", generations=4, workers=1)
    assert result.policy.network.inputs == 6 and 294 < result.final_return < 300
    capsys.readouterr()
    assert evaluate.main(["run", "episodes=10", "json=true", "workers=1"]) == 0
    assert json.loads(capsys.readouterr().out)["mean"] == result.final_return
    assert evaluate.main(["run/policy.npz", f"env={WRITTEN}:Echo"]) == 2
    assert "If you trust it, add: 'wrappers=" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("wrappers", "message"),
    [
        ("FrameStack", "Did you mean 'FrameStackObservation'"),
        ([{"FrameStackObservation": 4}], "arguments by name"),
        ([{"ClipAction": {"hard": True}}], "could not create .*hard"),
    ],
)
def test_a_wrong_wrapper_is_named(wrappers, message, run):
    with pytest.raises(esgrad.InputError, match=message):
        run("Echo", wrappers=wrappers)
