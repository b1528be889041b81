"""The programs in agents/ and envs/ do what they say."""

import re

import pytest
from commands import ROOT, python

import esgrad

AGENTS = ROOT / "agents"


def printed(name, *words, **options):
    out = python(AGENTS / f"{name}.py", *words, **options).stdout
    return {key: float(value) for key, value in re.findall(r"^(\w+): (\S+)", out, re.MULTILINE)}


def test_ask_tell():
    assert printed("ask_tell")["return"] > 400


def test_reinforce_loop():
    assert printed("reinforce_loop")["return"] > 200
    assert esgrad.load_policy("cartpole.npz")([0, 0, 0.1, 1]) == 1


def test_ppo_loop():
    assert printed("ppo_loop")["return"] > 400


def test_map_elites():
    pytest.importorskip("ribs")
    results = printed("map_elites", 30)
    assert results["gaits"] > 80
    assert results["best"] > 5  # Standing still earns about 0, and a fall -100.


def test_custom_estimator():
    results = printed("custom_estimator")
    assert results["gradient"] == pytest.approx(-2, abs=0.1)
    assert results["minimum"] < 1e-3
    assert results["return"] > 200


def test_a_custom_estimator_by_file_name_reaches_the_workers():
    keys = {"estimator": f"{AGENTS}/custom_estimator.py:Triangular", "popsize": 128, "quiet": True}
    one, two = (esgrad.run(workers=n, generations=3, final_episodes=0, **keys) for n in (1, 2))
    assert one.policy.params.any()
    assert (one.policy.params == two.policy.params).all()


def test_mpi_objective():
    alone = printed("mpi_objective")
    assert list(alone.values()) == pytest.approx([2, 0.5, 1.5], abs=0.02)
    assert printed("mpi_objective", ranks=3) == alone


def test_torch_module():
    pytest.importorskip("torch")
    assert printed("torch_module")["accuracy"] > 0.9


@pytest.mark.parametrize(
    "file", [*AGENTS.glob("*.py"), *(ROOT / "envs").glob("*.py")], ids=lambda path: path.name
)
def test_examples_use_only_the_public_interface(file):
    used = re.findall(r"(?<!-m )\besgrad\.(\w+)", file.read_text())
    assert set(used) <= set(esgrad.__all__)


@pytest.mark.parametrize(
    ("env", "engine", "goal"),
    [("lander.py:Lander", "compiled", 50), ("reacher.py:Reacher", "gymnasium", -4)],
)
def test_example_environments_train(env, engine, goal):
    keys = {"engine": engine, "generations": 40, "final_episodes": 30, "workers": 1, "quiet": True}
    assert esgrad.run(env=f"{ROOT}/envs/{env}", **keys).final_return > goal
