"""Exported policies act as their originals do, in a process without esgrad."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from commands import ROOT, python
from gymnasium.spaces import Box, Dict, Discrete, MultiBinary, MultiDiscrete, flatten

import esgrad
from esgrad import export
from esgrad.__main__ import main
from esgrad.policies.mlp import MLP
from esgrad.policies.normalizer import Normalizer
from esgrad.policies.spaces import action_head, observation_layout

pytest.importorskip("onnxruntime")

HALF_OPEN = Box(np.array([-np.inf, 0, -2, -np.inf], "f"), np.array([np.inf, np.inf, 5, 0], "f"))
CASES = [
    (Box(-9, 9, (3,)), Box(-1, 1, (2,)), "tanh"),
    (Box(0, 255, (2, 3), np.uint8), Box(-3, 2, (2, 2), np.float64), "clip"),
    (MultiBinary(4), HALF_OPEN, "tanh"),
    (Box(-1, 1, ()), Box(-4, 7, (2,), np.int16), "tanh"),
    (Discrete(5, start=-2), Discrete(4, start=3), "tanh"),
    (MultiDiscrete([2, 3], start=[1, 0]), MultiDiscrete([[2, 3]], start=[[-1, 4]]), "tanh"),
    (Dict(a=Discrete(3), b=Box(-1, 1, (2,))), MultiBinary([2, 2]), "tanh"),
]
ELSEWHERE = """
import glob, pickle, sys
sys.modules["esgrad"] = sys.modules["torch"] = None
import numpy as np, onnxruntime
for path in glob.glob("*.onnx"):
    observations, wanted = pickle.load(open(path + ".pickle", "rb"))
    (got,) = onnxruntime.InferenceSession(path).run(["action"], {"observation": observations})
    assert len(np.unique(wanted)) > 1
    np.testing.assert_allclose(got, wanted, rtol=0, atol=1e-5, strict=True, err_msg=path)
    print(path)
"""


def random_policy(observations, actions, squash="tanh", number=0, recurrent=False):
    layout, head = observation_layout(observations), replace(action_head(actions), squash=squash)
    network = MLP(
        layout.size, (6, 5)[: 2 - number % 3], head.outputs, recurrent, ("tanh", "elu")[number % 2]
    )
    rng, size = np.random.default_rng(number), layout.size
    normalizer = Normalizer(1, rng.normal(0, 0.3, size), rng.uniform(0.1, 2, size))
    params = rng.normal(0, 0.5, network.size)
    return esgrad.Policy(params, network, layout, head, None if number == 3 else normalizer)


def exported(source, policy, space, name):
    assert main(["export", source, f"out={name}.onnx"]) == 0
    space.seed(0)
    seen = [space.sample() for _ in range(100)]
    given = [flatten(space, each) for each in seen] if isinstance(space, Dict) else seen
    pair = np.array(given, np.float32), policy.batch(seen)
    Path(f"{name}.onnx.pickle").write_bytes(pickle.dumps(pair))


def test_the_mlp_in_every_space():
    for number, (observations, actions, squash) in enumerate(CASES):
        (policy := random_policy(observations, actions, squash, number)).save("policy.npz")
        exported("policy.npz", policy, observations, number)
    exported("walker", esgrad.load_policy("walker"), Box(-1, 1, (24,)), "walker")
    assert len(python("-c", ELSEWHERE).stdout.split()) == len(CASES) + 1


def test_a_module(capsys):
    pytest.importorskip("torch")
    keys = {"env": f"{ROOT}/envs/catch.py:Catch", "network": f"{ROOT}/agents/networks.py:conv"}
    keys |= {"popsize": 8, "generations": 1, "eval_every": 0, "final_episodes": 0, "workers": 1}
    policy = esgrad.run(out="run", quiet=True, normalize_obs=False, **keys).policy
    exported("run", policy, Box(0, 255, (2, 8, 8), np.uint8), "conv")
    assert python("-c", ELSEWHERE).stdout.split() == ["conv.onnx"]
    assert export.main(["run/policy.npz", "out=bare.onnx"]) == 2
    assert "If you trust it" in capsys.readouterr().err


def test_a_file_that_fails_its_check_is_not_kept(monkeypatch, capsys):
    random_policy(*CASES[1]).save("policy.npz")
    Path("old.onnx").write_text("old")
    monkeypatch.setattr("esgrad.policies.onnx_model.CLIP", 1.0)
    assert export.main(["policy.npz", "out=old.onnx"]) == 1
    assert "differ from the policy's" in capsys.readouterr().err
    assert Path("old.onnx").read_text() == "old"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("gru.npz out=a.onnx", "recurrent"),
        ("walker out=gru.npz", "must be an .onnx file"),
        ("walker out=absent/a.onnx", "a folder that exists"),
        ("walker", "must be an .onnx file"),
        ("walker out=a.onnx network=a.py:b", "is for a PyTorch module"),
    ],
)
def test_refusals(words, message, capsys):
    random_policy(*CASES[0], recurrent=True).save("gru.npz")
    assert export.main(words.split()) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in Path().iterdir()] == ["gru.npz"]
