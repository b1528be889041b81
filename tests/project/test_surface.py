"""A program that was written against a release finds all that it used."""

import json
import pickle

import numpy as np
import pytest
import surface
from commands import ROOT, python

import esgrad.estimators

RELEASES = sorted((ROOT / "tests/released").glob("*.json"))
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
RESPELT = {
    # None is still 0.1 and 1000 wherever ES runs, as tests/algorithms/test_minimize.py holds.
    "esgrad:maximize": ["sigma has another default", "generations has another default"],
    "esgrad:minimize": ["sigma has another default", "generations has another default"],
}


@pytest.fixture(scope="module", params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text()) | {"commit": request.param.stem}


def breaks(before, now):
    """What keeps a call that suited the parameters `before` from meaning the same `now`."""
    current, found = {name: (kind, default) for name, kind, default in now}, []
    for place, (name, kind, default) in enumerate(before):
        if kind.startswith("VAR_"):
            found += [f"{name} is gone"] * all(kind != other for other, _ in current.values())
        elif name not in current:
            found.append(f"{name} is gone")
        elif kind in POSITIONAL and now[place : place + 1] != [[name, kind, current[name][1]]]:
            found.append(f"{name} has moved")
        elif default is not None and current[name][1] != default:
            found.append(f"{name} has another default")
    known = {name for name, *_ in before}
    required = [name for name, kind, default in now if default is None and "VAR_" not in kind]
    return found + [f"{name} is new and required" for name in required if name not in known]


def test_a_break_is_seen():
    def signature(function):
        return surface.parameters(function)

    before = signature(lambda a, b=1, *, c=2: 0)
    assert not breaks(before, signature(lambda a, b=1, d=0, *, e=0, c=2: 0))
    assert breaks(before, signature(lambda a, d=0, b=1, *, c=2: 0)) == ["b has moved"]
    assert breaks(before, signature(lambda a, b=1: 0)) == ["c is gone"]
    assert breaks(before, signature(lambda a, b=1, *, c=3: 0)) == ["c has another default"]
    assert breaks(before, signature(lambda a, b=1, *, c=2, d: 0)) == ["d is new and required"]


def test_every_name_and_argument_remains(released):
    broken = {}
    for path, before in released["names"].items():
        found = surface.find(path)
        if before and (problems := breaks(before, surface.parameters(found))):
            broken[path] = problems
    assert broken == (RESPELT if released["commit"] == "fb734d0" else {})
    assert set(released["estimators"]) <= set(esgrad.estimators.NAMES)


def test_every_attribute_remains(released):
    now = surface.instances()
    for kind, names in released["attributes"].items():
        assert [name for name in names if not hasattr(now[kind], name)] == [], kind


def test_every_key_remains_with_its_default(released):
    for command, keys in released["keys"].items():
        assert keys.items() <= surface.keys_of(command).items(), command


@pytest.mark.parametrize(
    "program",
    [
        "import esgrad; esgrad.sims.register(); env = gymnasium.make('CartPoleSwingUp-v0')",
        "env = gymnasium.make('esgrad.sims.swingup.env:CartPoleSwingUp-v0')",
    ],
)
def test_the_swing_up_is_found_by_its_documented_paths(program):
    out = python("-c", f"import gymnasium; {program}; print(env.reset(seed=0)[0].shape)").stdout
    assert out == "(5,)\n"


def test_a_policy_that_a_release_pickled_acts_as_its_file_does():
    pickled = pickle.loads((ROOT / "tests/released/3025fee-policy.pickle").read_bytes())
    stored = esgrad.load_policy(ROOT / "tests/formats/v2/es")
    observations = np.random.default_rng(0).standard_normal((20, stored.layout.size))
    assert np.array_equal(pickled.batch(observations), stored.batch(observations))
