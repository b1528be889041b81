"""Policies against Gymnasium's own reading of each space, before and after a trip to disk."""

import pickle

import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.spaces import Box, Dict, Discrete, MultiBinary, MultiDiscrete, Tuple

import esgrad
from esgrad.policies.mlp import MLP
from esgrad.policies.spaces import action_head, observation_layout

OBSERVATIONS = [
    Box(-1, 1, (3,)),
    Box(-1, 1, ()),
    Box(0, 255, (2, 3, 2), np.uint8),
    Box(-np.inf, np.inf, (2,), np.float64),
    Discrete(4),
    Discrete(3, start=-5),
    MultiDiscrete([2, 3], dtype=np.uint8),
    MultiDiscrete([[2, 3], [4, 1]], start=[[1, -1], [0, 7]]),
    MultiBinary(3),
    MultiBinary([2, 2]),
    Tuple((Discrete(2), Box(0, 1, (2,)))),
    Dict([("z", Discrete(2)), ("a.b", Box(0, 1, (2,))), ("é", MultiBinary(1))]),
    Dict({2: Discrete(2), 1: Tuple((Dict(x=Discrete(3)), MultiDiscrete([2, 2])))}),
]
ACTIONS = [
    Box(-1, 1, (2,)),
    Box(-2, 2, ()),
    Box(np.float32([[0, -3], [5, 0.1]]), np.float32([[1, 7], [5, 0.7]])),
    Box(-0.5, 2, (2,), np.float64),
    Box(np.float32([-np.inf, 0, -np.inf]), np.float32([np.inf, np.inf, 1])),
    Box(-3, 4, (2,), np.int32),
    Discrete(3),
    Discrete(3, start=-1),
    MultiDiscrete([[2, 3], [4, 1]], start=[[1, -1], [0, 7]]),
    MultiBinary(3),
    MultiBinary([2, 2]),
]


def random_policy(observations, actions, scale=1.0):
    layout, head = observation_layout(observations), action_head(actions)
    network = MLP(layout.size, (), head.outputs)
    params = scale * np.random.default_rng(0).normal(size=network.size)
    return esgrad.Policy(params, network, layout, head)


def reopened(policy):
    policy.save("policy.npz")
    return esgrad.load_policy("policy.npz")


def samples(space, count=20):
    space.seed(0)
    return [space.sample() for _ in range(count)]


@pytest.mark.parametrize("space", OBSERVATIONS, ids=str)
def test_observations_flatten_as_in_gymnasium(space):
    size = spaces.flatdim(space)
    layout, head = observation_layout(space), action_head(Box(-np.inf, np.inf, (size,)))
    identity = np.append(np.eye(size), np.zeros(size))
    policy = reopened(esgrad.Policy(identity, MLP(size, (), size), layout, head))
    assert policy.layout == layout
    for observation in samples(space):
        expected = spaces.flatten(space, observation).astype(np.float32)
        assert np.array_equal(policy(observation), expected)


@pytest.mark.parametrize("scale", [1, 1000])
@pytest.mark.parametrize("space", ACTIONS, ids=str)
def test_actions_lie_in_their_space(space, scale):
    inputs = Box(-3, 3, (8,))
    policy = random_policy(inputs, space, scale)
    loaded, sent = reopened(policy), pickle.loads(pickle.dumps(policy))
    assert loaded.head == policy.head
    actions = [policy(x) for x in samples(inputs)]
    assert all(action in space for action in actions)
    assert len(np.unique(actions, axis=0)) > 1
    for copy in (loaded, sent):
        assert np.array_equal([copy(x) for x in samples(inputs)], actions)


def test_a_saturated_float64_action_lies_in_its_space():
    space = Box(np.array([0.1, -0.3]), np.array([0.7, 0.1]), dtype=np.float64)
    decode = action_head(space).decoder()
    assert all(decode(np.float32([out, out])) in space for out in (-99, 99))


def test_box_actions_are_stretched_where_bounded_and_clipped_where_not():
    largest = np.finfo(np.float32).max
    space = Box(np.float32([0, -3, 0, -largest]), np.float32([1, 7, np.inf, largest]))
    decode = action_head(space).decoder()
    half = np.arctanh(0.5)
    assert decode(np.float32([0, 0, 0, 0])) == pytest.approx([0.5, 2, 0, 0])
    assert decode(np.float32([half, -half, 40, -40])) == pytest.approx([0.75, -0.5, 40, -40])
    assert decode(np.float32([-99, 99, -40, 40])) == pytest.approx([0, 7, 0, 40])


def test_discrete_actions_take_the_largest_output():
    outputs = np.float32([0.1, 0.3, 0.9, -1, 0.2])
    assert action_head(Discrete(5, start=10)).decoder()(outputs) == 12
    assert list(action_head(MultiDiscrete([2, 3], start=[0, 5])).decoder()(outputs)) == [1, 5]
    assert list(action_head(MultiBinary(5)).decoder()(outputs)) == [1, 1, 1, 0, 1]


@pytest.mark.parametrize(
    ("describe", "space", "message"),
    [
        (observation_layout, spaces.Text(3), "observation space Text is not"),
        (observation_layout, Dict(a=spaces.Sequence(Discrete(2))), "space Sequence is not"),
        (observation_layout, spaces.Graph(Discrete(2), None), "space Graph is not"),
        (observation_layout, spaces.OneOf([Discrete(2)]), "space OneOf is not"),
        (observation_layout, Dict(), "Dict must have at least one part"),
        (observation_layout, Dict({(1, 2): Discrete(2)}), "strings or ints"),
        (observation_layout, Box(0, 1, (0,)), "Box is empty"),
        (action_head, Dict(a=Discrete(2)), "action space Dict is not"),
        (action_head, Tuple((Discrete(2),)), "action space Tuple is not"),
        (action_head, None, "action space builtins.NoneType is not"),
    ],
)
def test_other_spaces_are_refused_by_name(describe, space, message):
    with pytest.raises(esgrad.InputError, match=message):
        describe(space)


@pytest.mark.parametrize(
    ("space", "observation"),
    [
        (Box(0, 1, (2,)), np.zeros((3, 2))),
        (Box(0, 1, (2,)), (np.zeros(2), {})),  # All that `reset` returns.
        (Dict(a=Discrete(2)), {"b": 0}),
        (Discrete(2), -1),
        (MultiDiscrete([2, 2]), [2, 0]),
        (MultiDiscrete([2, 2]), 0),
    ],
)
def test_a_wrong_observation_is_refused(space, observation):
    with pytest.raises(esgrad.InputError, match="observation"):
        random_policy(space, Discrete(2))(observation)
