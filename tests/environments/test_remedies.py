"""A task that is refused names a remedy, and the remedy works."""

import re
import shutil
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.spaces import Box, Dict, Discrete, MultiBinary, MultiDiscrete, Tuple

import esgrad
from esgrad import train


class Guess(gymnasium.Env):
    """One step, which pays minus the distance of the action from a fixed one."""

    def __init__(self, observations, actions):
        self.observation_space, self.action_space = observations, actions

    def reset(self, *, seed=None, options=None):
        self.observation_space.seed(0)
        self.action_space.seed(1)
        self.seen, self.wanted = self.observation_space.sample(), self.action_space.sample()
        return self.seen, {}

    def step(self, action):
        assert action in self.action_space
        got, wanted = (spaces.flatten(self.action_space, x) for x in (action, self.wanted))
        return self.seen, -float(np.abs(got - wanted).sum()), True, False, {}


def remedied(run, make, **keys):
    with pytest.raises(esgrad.InputError, match="is not supported") as refusal:
        run(env=make)
    return run(env=make, wrappers=re.search(r"wrappers=(\w+)", str(refusal.value))[1], **keys)


@pytest.mark.parametrize(
    "actions",
    [
        Dict(gear=Discrete(3, start=-1), pedals=Box(0, 2, (1, 2))),
        Tuple([Discrete(4, start=2), Dict(a=MultiBinary(2), b=MultiDiscrete([2, 3]))]),
        Tuple([Box(-3, 3, (1,), int), MultiBinary(2), Box(-np.inf, np.inf, ())]),
    ],
)
def test_nested_actions_are_learned(actions, run):
    keys = {"generations": 60, "popsize": 16, "sigma": 0.3, "lr_decay": 0.97, "eval_every": 0}
    assert remedied(run, lambda: Guess(Discrete(1), actions), **keys).final_return > -0.3


@pytest.mark.parametrize(
    "observations", [spaces.Text(4), Dict(a=spaces.OneOf([Discrete(2), Box(0, 1, (2,))]))]
)
def test_observations_that_gymnasium_can_flatten(observations, run):
    assert remedied(run, lambda: Guess(observations, Discrete(2))).generations == 3


@pytest.mark.parametrize("role", ["observation_space", "action_space"])
def test_a_space_of_the_old_gym(role, run):
    class Old:
        observation_space = action_space = Discrete(2)

        def reset(self):
            return 0

        def step(self, action):
            return 0, float(action), True, {}

        def close(self):
            pass

    setattr(Old, role, type("Discrete", (), {"__module__": "gym.spaces.discrete", "n": 2})())
    assert remedied(run, Old).final_return == 1


def test_a_bare_name_that_gymnasium_looks_for_elsewhere(capsys):
    pytest.importorskip("mujoco")
    stock = Path(gymnasium.__file__).parent / "envs/mujoco/assets/inverted_pendulum.xml"
    words = [
        "env=InvertedPendulum",
        "engine=gymnasium",
        "generations=0",
        "final_episodes=0",
        "workers=1",
    ]

    def said(name, status=0):
        assert train.main([*words, f"env_kwargs.xml_file={name}"]) == status
        return capsys.readouterr().err

    assert not said(stock.name)
    for name, status in ((stock.name, 0), ("mine.xml", 2)):
        shutil.copy(stock, name)
        assert f"write env_kwargs.xml_file=./{name}" in said(name, status)
        assert not said(f"./{name}")


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("ALE/Pong-v5", "env=ale_py:ALE/Pong-v5"),
        ("BreakoutNoFrameskip-v4", "env=ale_py:BreakoutNoFrameskip-v4"),
        ("highway-fast-v0", "env=highway_env:highway-fast-v0"),
        ("Unheard-v0", "env=MODULE:Unheard-v0"),
        ("Hoper", "Did you mean 'Hopper'?"),
    ],
)
def test_an_id_that_another_package_registers(name, advice):
    with pytest.raises(esgrad.InputError, match=re.escape(advice)) as refusal:
        esgrad.run(env=name)
    assert "CartPole" not in str(refusal.value)


def test_a_namespace_that_is_a_module(run, monkeypatch):
    monkeypatch.setattr(gymnasium.envs.registration, "registry", dict(gymnasium.registry))
    monkeypatch.setattr(gymnasium, "registry", gymnasium.envs.registration.registry)
    Path("my_tasks.py").write_text(
        "import gymnasium\ngymnasium.register('my_tasks/Cue-v0', 'toy_envs:Recall')"
    )
    monkeypatch.syspath_prepend(Path.cwd())
    with pytest.raises(esgrad.InputError) as refusal:
        run(env="my_tasks/Cue-v0")
    assert run(env=re.search(r"env=(\S+)", str(refusal.value))[1]).generations == 3
