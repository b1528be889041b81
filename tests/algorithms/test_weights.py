"""A model's weights as a vector: `Weights`, and the older `flatten` and `unflatten`."""

import copy
import pickle
from collections import namedtuple
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest

from esgrad import InputError, flatten, unflatten
from esgrad.algorithms.weights import Weights

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

Layer = namedtuple("Layer", "kernel bias")


@dataclass(frozen=True)
class Head:
    scale: float
    activation: object


def nested():
    layers = [Layer(np.ones((2, 3), np.float32), None), (np.zeros(2), [np.array(5.0)], ())]
    return {"layers": layers, "absent": None}


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


@pytest.fixture
def jax():
    return pytest.importorskip("jax")


@pytest.fixture
def module(torch):
    nn = torch.nn
    model = nn.Sequential(nn.Linear(2, 3), nn.BatchNorm1d(3), nn.Linear(3, 3), nn.Linear(3, 3))
    model[0].requires_grad_(False)
    model[3].weight = model[2].weight
    model.register_buffer("mask", torch.tensor([True, False]))
    model.register_buffer("positions", torch.arange(3.0))
    return model.eval()


def test_any_nesting_round_trips_and_only_floats_move():
    model = nested() | {"head": Head(0.5, np.tanh), "steps": np.array(7), "name": "net", 3: True}
    weights = pickle.loads(pickle.dumps(Weights(model)))
    assert weights.names == ("head.scale", "layers.0.kernel", "layers.1.0", "layers.1.1.0")
    assert weights.flatten().tolist() == [0.5, *[1] * 6, 0, 0, 5]
    new = weights.unflatten(np.arange(10) + 0.25)
    assert list(new) == list(model) and new["head"] == Head(0.25, np.tanh)
    first, second = new["layers"]
    assert first.kernel.dtype == np.float32 and first.kernel[1, 0] == 4.25 and first.bias is None
    assert type(second) is tuple and second[1:] == ([9.25], ())
    assert (new["absent"], new["steps"], new["name"], new[3]) == (None, 7, "net", True)
    assert weights.flatten(new).tolist() == list(np.arange(10) + 0.25)
    assert weights.flatten()[0] == 0.5


def test_the_order_of_keys_does_not_matter():
    model = {"kernel": np.ones(2), "bias": np.zeros(2)}
    other = dict(reversed(model.items()))
    for vector in (Weights(other).flatten(), Weights(model).flatten(other)):
        assert Weights(model).unflatten(vector)["kernel"].tolist() == [1, 1]


def test_tied_arrays_are_searched_once():
    shared = np.arange(4.0).reshape(2, 2)
    model = {"a": shared, "b": shared, "c": shared.T, "d": np.zeros(1)}
    weights = Weights(model)
    assert (weights.names, weights.size) == (("a", "d"), 5)
    new = weights.unflatten([5, 6, 7, 8, 9])
    weights.load([5, 6, 7, 8, 9])
    for tree in (new, model):
        assert tree["a"].tolist() == tree["b"].tolist() == tree["c"].T.tolist() == [[5, 6], [7, 8]]
    assert Weights(model, trainable=lambda name: name != "b").names == ("d",)


def test_a_module_moves_only_its_trainable_parameters(module, torch):
    before, weights = copy.deepcopy(module.state_dict()), Weights(module)
    assert weights.names == ("1.bias", "1.weight", "2.bias", "2.weight", "3.bias")
    vector = -1.0 - np.arange(weights.size)
    new = weights.unflatten(vector)
    assert all(torch.equal(module.state_dict()[name], before[name]) for name in before)
    weights.load(vector)
    for model in (new, module):
        after = model.state_dict()
        moved = {name for name in before if not torch.equal(after[name], before[name])}
        assert moved == {*weights.names, "3.weight"} and model[3].weight is model[2].weight
        assert np.array_equal(weights.flatten(model), vector)
        assert np.array_equal(weights.flatten(after), vector)
        assert model(torch.ones(1, 2)).isfinite().all()


def test_modules_and_tensors_inside_containers(torch):
    actor, critic = torch.nn.Linear(2, 2, bias=False), torch.nn.Linear(2, 2, bias=False)
    critic.weight = torch.nn.Parameter(actor.weight.detach().T)
    weights = Weights([actor, critic, {"log_std": torch.zeros(1, dtype=torch.bfloat16)}])
    actor, critic, extra = weights.unflatten(torch.arange(5.0))
    assert actor.weight.tolist() == critic.weight.T.tolist() == [[0, 1], [2, 3]]
    assert extra["log_std"].dtype == torch.bfloat16 and extra["log_std"].item() == 4


def test_a_state_dict_is_refused(module):
    with pytest.raises(InputError, match="give Weights the module itself"):
        Weights(module.state_dict())
    assert not any("running" in name for name in Weights(dict(module.state_dict())).names)


def test_a_flax_tree_survives_jit_and_keeps_its_statistics(jax):
    zero = jax.numpy.zeros(2)
    dense = {"kernel": jax.numpy.ones(2, "bfloat16"), "bias": zero, "shift": zero}
    model = {"params": {"Dense_0": dense}, "batch_stats": {"var": zero}, "key": jax.random.key(0)}
    weights, sorted_by_jax = Weights(model), jax.jit(lambda tree: tree)(model)
    assert weights.flatten().tolist() == weights.flatten(sorted_by_jax).tolist()
    assert weights.flatten().tolist() == [0, 0, 1, 1, 0, 0]
    points = np.arange(12.0).reshape(2, 6)
    kernels = jax.jit(jax.vmap(weights.unflatten))(points)["params"]["Dense_0"]["kernel"]
    assert kernels.dtype == "bfloat16" and kernels.tolist() == [[2, 3], [8, 9]]
    with pytest.raises(InputError, match="cannot be changed in place: use unflatten"):
        weights.load(points[0])


def test_the_containers_of_flax(jax):
    flax, nnx = pytest.importorskip("flax"), pytest.importorskip("flax.nnx")
    frozen = flax.core.freeze({"params": {"w": jax.numpy.ones(2)}})
    new = Weights(frozen).unflatten([3, 4])
    assert type(new) is type(frozen) and new["params"]["w"].tolist() == [3, 4]
    norm = nnx.BatchNorm(2, rngs=nnx.Rngs(0))
    for model in (norm, nnx.state(norm)):
        weights = Weights(model)
        new = weights.unflatten([1, 2, 3, 4])
        assert weights.names == ("bias", "scale") and type(new) is type(model)
        assert weights.flatten(new).tolist() == [1, 2, 3, 4]
        assert weights.flatten().tolist() == [0, 0, 1, 1]


def test_ties_between_modules_outlast_unflatten(torch):
    actor, critic = torch.nn.Linear(2, 1), torch.nn.Linear(2, 1)
    critic.weight = actor.weight
    new = Weights({"actor": actor, "critic": critic}).unflatten([1, 2, 3, 4])
    assert new["actor"].weight is new["critic"].weight is not actor.weight


def test_what_trains_a_model_is_not_searched(jax):
    nnx, optax = pytest.importorskip("flax.nnx"), pytest.importorskip("optax")
    from flax.training.train_state import TrainState

    class WithAverage(TrainState):
        average: dict

    params, adam = {"w": jax.numpy.ones(2)}, optax.inject_hyperparams(optax.adam)(0.1)
    graph, state = nnx.split(nnx.Linear(1, 2, use_bias=False, rngs=nnx.Rngs(0)))
    for model, name in (
        (TrainState.create(apply_fn=np.tanh, params=params, tx=adam), "params.w"),
        ([WithAverage.create(apply_fn=None, params=params, tx=adam, average=params)], "0.params.w"),
        (nnx.TrainState.create(graph, params=state, tx=adam), "params.kernel"),
        ({"net": params, "moments": adam.init(params)}, "net.w"),
    ):
        weights = Weights(model)
        new = jax.jit(weights.unflatten)(np.array([3.0, 4.0]))
        assert weights.names == (name,) and weights.flatten(new).tolist() == [3, 4]
        assert jax.tree.structure(new) == jax.tree.structure(model)


@pytest.mark.parametrize("pytree", [True, False])
def test_an_nnx_module_is_cloned_and_only_its_params_move(jax, pytree):
    nnx = pytest.importorskip("flax.nnx")

    class Net(nnx.Module, pytree=pytree):
        def __init__(self, rngs):
            self.first, self.second = (nnx.Linear(2, 2, use_bias=False, rngs=rngs) for _ in "ab")
            self.second.kernel = self.first.kernel
            self.norm, self.positions = nnx.BatchNorm(2, rngs=rngs), jax.numpy.ones(2)
            self.dropout = nnx.Dropout(0.5, rngs=rngs)

        def __call__(self, x):
            return self.dropout(self.norm(self.second(self.first(x + self.positions))))

    net, vector, x = Net(nnx.Rngs(0)), np.arange(8.0), np.eye(2)
    assert Weights(net).names == ("first.kernel", "norm.bias", "norm.scale")
    assert np.array_equal(Weights(net).flatten(nnx.state(net)), Weights(net).flatten())
    assert Weights(net, trainable=lambda name: name != "second.kernel").size == 4
    weights = Weights({"net": net, "view": net.second})
    new = weights.unflatten(vector)
    assert new["net"].first.kernel is new["net"].second.kernel is new["view"].kernel
    outputs = new["net"](x)
    assert new["net"].norm.mean[...].all() and not net.norm.mean[...].any()
    traced = jax.jit(jax.vmap(lambda v: weights.unflatten(v)["net"](x)))(vector[None])
    assert np.allclose(traced[0], outputs, atol=1e-4)
    weights.load(vector)
    assert np.array_equal(net(x), outputs)


def test_odd_nnx_modules(jax):
    nnx, ones = pytest.importorskip("flax.nnx"), jax.numpy.ones(2)
    assert Weights(nnx.Dict(bare=ones)).unflatten([3, 4])["bare"].tolist() == [3, 4]
    with pytest.warns(RuntimeWarning, match="'gain' is left out"):
        assert Weights(nnx.Dict(w=nnx.Param(ones), gain=nnx.Param(1.0))).names == ("w",)
    parent = nnx.Sequential(nnx.Linear(1, 1, rngs=nnx.Rngs(0)))
    parent.layers[0].owner = parent
    new = Weights(parent).unflatten([1, 2])
    assert new.layers[0].owner is new and new(np.ones(1)) == 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda w: w.unflatten([1, 2, 3]), r"shape \(2,\), got \(3,\)"),
        (lambda w: w.flatten({"v": np.ones(2)}), "'w' must have shape .* is missing"),
        (lambda w: w.flatten({"w": np.ones((1, 2))}), r"has shape \(1, 2\)"),
        (lambda w: w.flatten({"w": np.ones(2), "v": 1.0}), "'v' is not in the model"),
        (lambda _: Weights({"n": np.arange(3)}), "no trainable floats"),
        (lambda _: Weights({"w": np.ones(2, complex)}), "'w' is complex"),
        (lambda _: Weights({1: 1.0, "1": 2.0}), "two of the model's arrays are named '1'"),
        (lambda _: Weights([1.0, SimpleNamespace(w=1.0)]), "in 1, a SimpleNamespace"),
        (lambda _: Weights([1.0], trainable=["0"]), "trainable must be a function"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call(Weights({"w": np.ones(2)}))


def test_stored_vectors_keep_their_layout():
    like = {"z": [[1.0, 2.0]], "gap": None, "a": {"pair": [np.zeros(1), np.zeros(1)]}}
    assert flatten(like).tolist() == [1, 2, 0, 0]
    for vector in ([3, 4, 5, 6], [3, 4, np.nan, 5, 6]):  # The second is version 0.1.0's.
        new = unflatten(vector, like)
        assert new["z"].tolist() == [[3, 4]] and new["gap"] is None
        assert np.array_equal(new["a"]["pair"], [[5], [6]])


def test_flatten_takes_lists_tuples_and_none():
    first, second = unflatten(2 * flatten(nested()), nested())["layers"]
    assert first.kernel.tolist() == [[2] * 3] * 2 and first.bias is None
    assert type(second) is tuple and second[1:] == ([10], ())
    assert [part.tolist() for part in unflatten([1, 2, 3], [[0.0], [0.0, 0.0]])] == [[1], [2, 3]]


def test_unflatten_warns_of_keys_in_another_order():
    vector = flatten({"kernel": np.ones(2), "bias": np.zeros(2)})
    with pytest.warns(RuntimeWarning, match="another order.*esgrad.Weights"):
        unflatten(vector, {"bias": np.zeros(2), "kernel": np.ones(2)})


def test_flatten_warns_of_a_tree_that_jax_will_sort(jax):
    tree = {"dense": {"kernel": jax.numpy.ones(2), "bias": jax.numpy.zeros(2)}}
    with pytest.warns(RuntimeWarning, match="JAX sorts"):
        flatten(tree)
    tree = jax.jit(lambda tree: tree)(tree)
    assert unflatten(flatten(tree), tree)["dense"]["kernel"].tolist() == [1, 1]


def test_flatten_warns_of_what_is_not_trainable(module):
    for tree in (module.state_dict(), dict(module.state_dict()), dict(module.named_parameters())):
        with pytest.warns(RuntimeWarning, match="in the vector"):
            flatten(tree)
