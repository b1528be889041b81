"""Policy files and checkpoints come back whole, or are refused."""

import io
import json
import os
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
from commands import python
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import esgrad
from esgrad import storage
from esgrad.policies.actions import ActionHead
from esgrad.policies.mlp import MLP
from esgrad.policies.normalizer import Normalizer
from esgrad.policies.observations import ObservationLayout
from esgrad.policies.policy import EnvRecord, policy_state

PATH = Path("policy.npz")
seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=list(HealthCheck),
)


def exactly(value):
    """A form in which == compares types and bits."""
    if isinstance(value, dict):
        return {name: exactly(inner) for name, inner in value.items()}
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    return repr(value)


def make_policy(network, params=None, normalizer=None, env=None):
    head = ActionHead("discrete", (), (0,), (network.outputs - 1,), "int64")
    params = np.arange(network.size) if params is None else params
    layout = ObservationLayout("array", network.inputs)
    return esgrad.Policy(params, network, layout, head, normalizer, env)


plain = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5)
names = st.text("abé/_ 1", max_size=3)
any_array = arrays(
    st.sampled_from(["f4", "f8", "i8", "u1", "?"]), array_shapes(min_dims=0, min_side=0, max_side=3)
)
states = st.recursive(
    plain | st.lists(plain, max_size=3) | any_array | any_array.map(np.transpose),
    lambda inner: st.dictionaries(names, inner, max_size=3),
    max_leaves=6,
)


@st.composite
def policies(draw):
    size = st.integers(1, 3)
    hidden = tuple(draw(st.lists(size, max_size=3)))
    network = MLP(draw(size), hidden, draw(size), bool(hidden) and draw(st.booleans()))
    finite = st.floats(width=32, allow_nan=False, allow_infinity=False)
    moments = arrays(float, network.inputs, elements=st.floats(0, 1e30))
    kwargs = st.dictionaries(st.text(max_size=5), plain, max_size=3)
    return make_policy(
        network,
        draw(arrays(np.float32, network.size, elements=finite)),
        draw(st.none() | st.builds(Normalizer, st.floats(0, 1e15), moments, moments)),
        draw(st.none() | st.builds(EnvRecord, st.text(max_size=5), kwargs, st.none() | size)),
    )


@seeded
@given(st.dictionaries(names, states, max_size=3))
def test_a_checkpoint_comes_back_bit_for_bit(state):
    storage.save_state(PATH, "checkpoint", state)
    assert exactly(storage.load_state(PATH, "checkpoint", 2**20)) == exactly(state)


@seeded
@given(policies())
def test_a_policy_comes_back_bit_for_bit(policy):
    policy.save(PATH)
    assert exactly(policy_state(esgrad.load_policy(PATH))) == exactly(policy_state(policy))


@pytest.mark.parametrize(
    "state", [{"meta": np.ones(1)}, {"a.b": np.ones(1)}, {"a": np.array([None])}, {"a": print}]
)
def test_what_would_not_come_back_is_not_written(state):
    with pytest.raises(esgrad.InputError):
        storage.save_state(PATH, "checkpoint", state)
    assert not list(Path().iterdir())


def test_any_damage_is_harmless_or_reported_as_damage():
    state = {"step": 3, "adam": {"m": np.arange(2.0), "v": np.ones(2)}}
    storage.save_state(PATH, "checkpoint", state)
    whole, rng = PATH.read_bytes(), np.random.default_rng(0)
    cut = [whole[:length] for length in range(0, len(whole), 37)]
    flipped = [
        whole[:i] + bytes([byte ^ 1 << rng.integers(8)]) + whole[i + 1 :]
        for i, byte in enumerate(whole)
    ]
    reported = 0
    for content in cut + flipped:
        PATH.write_bytes(content)
        try:
            assert exactly(storage.load_state(PATH, "checkpoint", 2**20)) == exactly(state)
        except storage.DamagedFileError:
            reported += 1
    assert reported > len(whole) / 2


@pytest.fixture
def members():
    """The arrays of a sound policy file."""
    network, env = MLP(2, (3,), 2), EnvRecord("trap.py:Env")
    make_policy(network, normalizer=Normalizer.empty(2), env=env).save(PATH)
    with np.load(PATH, allow_pickle=False) as file:
        return dict(file)


def refusal():
    with pytest.raises(esgrad.InputError, match=PATH.name) as caught:
        esgrad.load_policy(PATH)
    return str(caught.value)


def test_numpy_can_rewrite_a_policy_file(members):
    np.savez_compressed(PATH, **members | {"params": np.ones(17)})
    assert esgrad.load_policy(PATH).params.tolist() == [1] * 17


@pytest.mark.parametrize(
    ("name", "array", "message"),
    [
        ("params", np.zeros(16), "params must be 17 real numbers"),
        ("params", np.zeros(17, complex), "params must be 17 real numbers"),
        ("params", np.full(17, np.nan), "NaN or infinite"),
        ("params", np.full(17, 1e300), "NaN or infinite"),
        ("params", None, "it lacks 'params'"),
        ("normalizer.mean", np.zeros(3), "normalizer.mean must be 2"),
        ("normalizer.variance", -np.ones(2), "not a variance"),
        ("meta", "[]", "not a JSON object"),
        pytest.param("meta", "[" * 100_000, "is damaged", id="deep"),
        ("kind", "ES", "is an esgrad ES file"),
        ("format_version", None, "it lacks 'format_version'"),
        ("format_version", 0, "never was"),
        ("format_version", np.inf, "is damaged"),
    ],
)
def test_a_wrong_array(name, array, message, members):
    np.savez(PATH, **{k: v for k, v in (members | {name: array}).items() if v is not None})
    assert message in refusal()


@pytest.mark.parametrize(
    ("part", "change"),
    [
        ("network", {"hidden": [3.0]}),
        ("network", {"hidden": [10**12]}),
        ("network", {"hidden": [], "recurrent": True}),
        ("network", {"activation": "relu"}),
        ("observations", {"kind": "image"}),
        ("observations", {"kind": "one_hot", "starts": [0], "choices": [5]}),
        ("actions", {"kind": "other"}),
        ("actions", {"dtype": "O"}),
        ("actions", {"shape": [3]}),
        ("actions", {"high": [float("inf")]}),
        ("normalizer", {"count": -1}),
        ("env", {"name": 3}),
        ("env", {"max_episode_steps": "long"}),
    ],
    ids=str,
)
def test_a_wrong_description(part, change, members):
    meta = json.loads(str(members["meta"]))
    meta[part] |= change
    np.savez(PATH, **members | {"meta": json.dumps(meta)})
    assert "is damaged" in refusal()


class Trap:
    def __reduce__(self):
        return os.mkdir, ("sprung",)


def test_nothing_is_unpickled(members):
    for name in ("params", "format_version"):
        np.savez(PATH, **members | {name: np.array([Trap()])})
        assert "pickled objects" in refusal()
    PATH.write_bytes(pickle.dumps(Trap()))
    assert "not an esgrad policy file" in refusal()
    assert not Path("sprung").exists()


def test_a_newer_version_is_named_whatever_else_it_holds():
    np.savez(PATH, format_version=4, new=np.array([None]))
    assert "has format_version 4, and this esgrad reads up to 3" in refusal()


def test_sizes_are_checked_before_anything_is_read(members):
    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (2**40,)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(PATH, "a") as archive:
        archive.writestr("huge.npy", header.getvalue())
    assert "claims 8,388,608 MiB of arrays; the limit is 512 MiB" in refusal()

    np.savez(PATH, **members, **{f"a{i}": 0 for i in range(256)})
    assert "the limit is 256" in refusal()

    np.savez_compressed(PATH, **members, zeros=np.zeros(2**18))
    with pytest.raises(esgrad.InputError, match="claims 2 MiB"):
        storage.load_state(PATH, "policy", 2**20)


def test_a_policy_runs_without_gymnasium_or_its_environments_code(members):
    Path("trap.py").write_text("raise SystemExit(3)")
    program = (
        "import esgrad, sys; print(esgrad.load_policy('policy.npz')([1, 1]));"
        "print({'gymnasium', 'numba'} & set(sys.modules))"
    )
    assert python("-c", program).stdout.split() == ["1", "set()"]
