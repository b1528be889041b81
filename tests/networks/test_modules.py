"""A user's PyTorch module, as the policy of a run."""

import json
import pickle
import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from commands import ROOT, params, python, rows
from gymnasium import spaces
from layouts import MANY_CORES

import esgrad
from esgrad import evaluate, sweep, train
from esgrad.algorithms.stepwise.recorder import VectorSpec
from esgrad.errors import InputError
from esgrad.policies.module import ModuleNetwork
from esgrad.policies.normalizer import Normalizer
from esgrad.rollout.engine import Episodes
from esgrad.rollout.registry import choose_engine, make_engine
from esgrad.rollout.task import Task

torch = pytest.importorskip("torch")

NETS = f"{ROOT}/tests/own_networks.py"
SHORT = {"env": "Pendulum", "max_episode_steps": 8, "generations": 2, "workers": 1, "quiet": True}
SHORT |= {"eval_every": 0, "target": None, "final_episodes": 0, "tensorboard": False}
WORDS = [f"{name}={value}" for name, value in SHORT.items()]


def run(network, **keys):
    network = f"{NETS}:{network}" if isinstance(network, str) and ":" not in network else network
    return esgrad.run(network=network, **SHORT | keys)


def module_for(task, name, outputs=None, **kwargs):
    spaces = task.layout, task.observation_space, outputs or task.head.outputs
    return ModuleNetwork.of(f"{NETS}:{name}", name, kwargs, *spaces)


def torch_order(mlp, flat):
    """PyTorch keeps a layer's matrix transposed. Whatever follows the MLP stays."""
    layers = [part.ravel() for weights, biases in mlp.layers(flat) for part in (weights.T, biases)]
    return np.concatenate([*layers, flat[mlp.size :]])


@pytest.mark.parametrize("engine", ["compiled", "gymnasium"])
def test_a_module_with_the_mlps_weights_gives_its_returns(engine):
    task, rng = Task.of("BipedalWalker", max_episode_steps=12), np.random.default_rng(0)
    mlp, module = task.network((8, 8)), module_for(task, "mlp", hidden=[8, 8])
    flat = rng.normal(0, 0.3, (5, mlp.size)).astype(np.float32)
    normalizer = Normalizer(1, rng.normal(0, 0.1, 24), rng.uniform(0.5, 2, 24))
    episodes = Episodes(flat, np.arange(5), np.arange(5), normalizer)
    theirs = replace(episodes, params=np.array([torch_order(mlp, each) for each in flat]))
    wanted = make_engine(engine, task, mlp).run(episodes).returns
    assert np.ptp(wanted) > 0.1
    got = make_engine(engine, task, module).run(theirs).returns
    np.testing.assert_allclose(got, wanted, atol=1e-4)


@pytest.mark.parametrize(
    ("env", "estimator"), [("Pendulum", "glr"), ("Pendulum", "slrg"), ("CartPole", "glr")]
)
def test_a_module_with_the_mlps_weights_gives_its_ppo_gradient(env, estimator):
    task, keys = Task.of(env), {"hidden": [7], "value_hidden": [7], "n_steps": 40, "workers": 1}
    keys["activation"] = "tanh"
    envs, kwargs = esgrad.make_vec(env, 30), {"hidden": [7]}
    actor, critic = (module_for(task, "mlp", outputs, **kwargs) for outputs in (None, 1))
    ours = esgrad.PPO(envs, estimator, batch_size=600, **keys)
    spec = replace(VectorSpec.of(envs), actor=actor, critic=critic)
    theirs = esgrad.PPO(spec, estimator, batch_size=600, **keys)
    pairs = [(ours.actor, theirs.actor), (ours.critic, theirs.critic)]
    for mlp, module in pairs:
        module.params[:] = torch_order(mlp.network, mlp.params)
    observations, _ = envs.reset(seed=0)
    for _ in range(ours.n_steps):
        theirs.act(observations)
        observations, *rest = envs.step(ours.act(observations))
        ours.record(observations, *rest)
        theirs.record(observations, *rest)
    assert theirs.update() == pytest.approx(ours.update(), rel=1e-2)
    for mlp, module in pairs:
        wanted = torch_order(mlp.network, mlp.gradient)
        assert np.abs(module.gradient - wanted).max() < 1e-4 * np.abs(wanted).max()


def test_a_modules_gradient_and_its_rows_norms_are_the_mlps():
    task, rng = Task.of("Pendulum"), np.random.default_rng(0)
    mlp, module = task.network((6,)), module_for(task, "mlp")
    flat, inputs, cotangent = (rng.normal(size=size) for size in (mlp.size, (5, 3), (5, 1)))
    ours = flat, mlp.activations(flat, inputs), cotangent
    theirs = (own := torch_order(mlp, flat)), module.activations(own, inputs), cotangent
    wanted = torch_order(mlp, mlp.backward(*ours))
    np.testing.assert_allclose(module.backward(*theirs), wanted, atol=1e-5)
    np.testing.assert_allclose(module.squared_norms(*theirs), mlp.squared_norms(*ours), rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "kwargs", "warnings_given"),
    [
        ("Partly", {}, [0]),
        ("Branching", {}, [1]),
        ("Listed", {}, [1]),
        ("Partly", {"first": 21, "second": 33}, [0, 1]),  # With MKL, the place would matter.
    ],
)
def test_an_episode_depends_neither_on_its_place_nor_on_the_others(name, kwargs, warnings_given):
    task, rng = Task.of("Pendulum", max_episode_steps=6), np.random.default_rng(0)
    module = module_for(task, name, **kwargs)
    flat = rng.normal(0, 0.3, (70, module.size)).astype(np.float32)

    def returns(engine, chosen):
        return make_engine(engine, task, module).run(Episodes(flat, chosen, chosen)).returns

    with warnings.catch_warnings(record=True, action="always") as caught:
        choose_engine("compiled", task, module)
    assert sum("one episode at a time" in str(w.message) for w in caught) in warnings_given
    together, few = returns("compiled", np.arange(70)), np.array([69, 63, 5])
    np.testing.assert_array_equal(returns("compiled", few), together[few])
    np.testing.assert_allclose(returns("gymnasium", few), together[few], rtol=1e-4)


@pytest.mark.parametrize("engine", ["compiled", "gymnasium"])
def test_outputs_that_are_nan_give_no_return(engine):
    task = Task.of("CartPole")
    module, one = module_for(task, "ending_in", last="nan"), np.zeros(1, int)
    played = make_engine(engine, task, module).run(Episodes(np.zeros((1, module.size)), one, one))
    assert np.isnan(played.returns).all()


SETTINGS = {
    "es": {"popsize": 140, "normalize_obs": True},
    "reinforce": {
        "algo": "reinforce",
        "popsize": 72,
        "baseline": "optimal",
        "max_episode_steps": 3,
    },
    "ppo": {"algo": "ppo", "n_envs": 140, "n_steps": 5},
    "qac": {"algo": "qac", "n_envs": 5, "n_steps": 6, "engine": "gymnasium"},
}


def test_workers_ranks_and_a_resume_change_nothing():
    for name, keys in SETTINGS.items():
        run("Partly", out=f"one/{name}", **keys)
        run("Partly", out=f"resumed/{name}", **keys, generations=1)
        first = params(f"resumed/{name}")
        esgrad.run(resume=f"resumed/{name}", generations=2)
        assert (params(f"resumed/{name}") != first).any()
    shared = SHORT | {"network": f"{NETS}:Partly", "workers": 2}
    Path("runs.py").write_text(
        f"{MANY_CORES}\nimport sys, esgrad\n"
        f"for name, keys in {SETTINGS}.items():\n"
        f"    esgrad.run(out=f'{{sys.argv[1]}}/{{name}}', **{shared} | keys)\n"
    )
    python("runs.py", "ranks", ranks=3)
    python("runs.py", "two")
    for other in ("resumed", "ranks", "two"):
        for name in SETTINGS:
            np.testing.assert_array_equal(params(f"{other}/{name}"), params(f"one/{name}"))
            assert rows(f"{other}/{name}") == rows(f"one/{name}")


def test_ppo_learns_from_pixels_what_no_blind_policy_can():
    keys = {"env": f"{ROOT}/envs/catch.py:Catch", "env_kwargs": {"size": 5}, "reuse_env": True}
    keys |= {"algo": "ppo", "n_envs": 32, "n_steps": 8, "batch_size": 128, "generations": 25}
    result = run(f"{ROOT}/agents/networks.py:conv", final_episodes=100, **keys)
    assert result.final_return > 0.9  # Against 1/5.


def test_only_trainable_weights_move_and_the_frozen_ones_are_kept():
    policy = run("Partly", algo="a2c", out="first").policy
    assert policy.params.size == 1 + 17 * 32 + 2 * 32 + 33
    assert policy.network.fixed.size == 4 * 16 + 16
    changed = replace(policy.network, fixed=policy.network.fixed + 1)
    altered = esgrad.Policy(policy.params, changed, policy.layout, policy.head, policy.normalizer)
    altered.save("altered.npz")
    seen = np.random.default_rng(0).normal(size=(4, 3))
    assert (altered.batch(seen) != policy.batch(seen)).all()
    run("Partly", init="altered.npz", generations=0, out="second")
    second = esgrad.run(resume="second").policy
    for each in (second, pickle.loads(pickle.dumps(second))):
        np.testing.assert_array_equal(each.batch(seen), altered.batch(seen))


def test_several_starts_from_a_modules_policy_resume():
    run("mlp", generations=0, out="first")
    keys = {"algo": "ppo", "n_envs": 2, "init": "first", "starts": 2, "start_generations": 2}
    keys |= {"network_kwargs": {"activation": "ELU"}}
    unbroken = run("mlp", generations=4, **keys).policy
    run("mlp", generations=3, out="broken", **keys)
    resumed = esgrad.run(resume="broken", generations=4).policy
    np.testing.assert_array_equal(resumed.params, unbroken.params)


def test_the_seed_decides_the_first_weights_and_the_callers_state_is_kept():
    state, threads = torch.get_rng_state(), torch.get_num_threads()
    a, b, c = (run("mlp", seed=seed, generations=0).policy.params for seed in (0, 0, 1))
    assert (a == b).all() and (a != c).all()
    assert torch.equal(state, torch.get_rng_state()) and threads == torch.get_num_threads()


@pytest.mark.parametrize(("keys", "size"), [({}, 4 * 6 + 7), ({"value_hidden": [64, 64]}, 4481)])
def test_the_critic_is_a_module_unless_value_hidden_is_given(keys, size):
    run("mlp", algo="ppo", n_envs=2, out="first", **keys)
    esgrad.run("first/config.yaml", out="again")
    for folder in ("first", "again"):
        assert np.load(f"{folder}/checkpoint.npz")["trainer.agent.critic.params"].size == size


class Seeing(gymnasium.Env):
    observation_space = spaces.Dict(
        image=spaces.Box(0, 255, (1, 3, 4), np.uint8),
        rest=spaces.Tuple([spaces.Discrete(3, start=1), spaces.Box(-1, 1, (2, 2))]),
    )
    action_space = spaces.Box(-np.inf, np.inf, (2,))

    def reset(self, *, seed=None, options=None):
        self.observation_space.seed(seed)
        return self.observation_space.sample(), {}

    def step(self, action):
        return self.observation_space.sample(), float(action[0]), False, False, {}


def test_a_module_is_given_each_part_in_its_own_shape():
    from own_networks import Parts

    run(Parts, env=Seeing, popsize=4, normalize_obs=False, out="run")
    policy = esgrad.load_policy("run", network=Parts)
    seen, _ = Seeing().reset(seed=0)
    given = {
        "image": torch.tensor(seen["image"][None]).float(),
        "rest": (torch.eye(3)[None, seen["rest"][0] - 1], torch.tensor(seen["rest"][1][None])),
    }
    module = Parts(policy.network.live.flat.module.space, 2)
    module(given)
    torch.nn.utils.vector_to_parameters(torch.tensor(policy.params), module.parameters())
    np.testing.assert_allclose(policy(seen), module(given).detach()[0], rtol=1e-5)


REFUSALS = {
    "ending_in network_kwargs.last=wide":
        "(2, 1) for 2 observations and outputs=1, and it gave (2, 2)",
    "ending_in network_kwargs.last=squeeze": "and it gave (1,)",
    "ending_in network_kwargs.last=pair": "it gave tuple",
    "ending_in network_kwargs.last=mismatch": "(2x1 and 99x1)",
    "ending_in network_kwargs.last=batch_norm": "the BatchNorm1d layer 1",
    "ending_in network_kwargs.last=noise": "other outputs each time",
    "ending_in network_kwargs.last=centring": "mixes the rows",
    "mlp network_kwargs.width=3": "unexpected keyword argument 'width'",
    "mlp recurrent=true": "recurrent=true is for the built-in network",
    "mlp init=walker env=BipedalWalker": "needs network=null",
    "frozen": "no trainable weights",
    "nothing": "it returned None",
    "mpl": "Did you mean 'mlp'",
}  # fmt: skip


@pytest.mark.parametrize("words", REFUSALS)
def test_a_module_that_cannot_be_trained_is_refused_before_any_folder(words, capsys):
    name, *rest = words.split()
    assert train.main([*WORDS[bool("env=" in words) :], f"network={NETS}:{name}", *rest]) == 2
    assert REFUSALS[words] in capsys.readouterr().err
    assert not list(Path().iterdir())


def test_what_has_no_effect_is_named():
    with pytest.warns(UserWarning, match="the Dropout layer 1 has no effect"):
        policy = run("ending_in", network_kwargs={"last": "dropout"}, generations=0).policy
    assert np.ptp(policy.batch(np.ones((32, 3)))) < 1e-6
    with pytest.warns(UserWarning, match="hidden has no effect"):
        run("ending_in", network_kwargs={"last": "trained_batch_norm"}, hidden=[3], generations=0)
    with pytest.raises(InputError, match="function or class that makes"):
        run(torch.nn.Linear(3, 1))


def test_only_the_user_or_a_run_folders_config_names_the_code(capsys):
    Path("nets.py").write_text(Path(NETS).read_text())
    trained = run("nets.py:mlp", network_kwargs={"activation": "ReLU"}, out="run", final_episodes=2)
    assert (
        str(Path("nets.py").resolve()) in json.loads(Path("run/sources.json").read_text())["sha256"]
    )
    scoring = ["episodes=2", "json=true", "workers=1"]
    for words in (["run"], ["run/policy.npz", "network=nets.py:mlp"]):
        assert evaluate.main([*words, *scoring]) == 0
        assert json.loads(capsys.readouterr().out)["mean"] == trained.final_return
    again = run("nets.py:mlp", init="run", generations=0, final_episodes=2)
    assert again.final_return == trained.final_return

    Path("trap.py").write_text("open('sprung', 'w')")
    policy = trained.policy
    shutil.copytree("run", "edited")
    for path, change in {
        "edited/policy.npz": {"name": "trap.py:mlp"},
        "arguments.npz": {"kwargs": {"activation": "trap.py:ReLU"}},
    }.items():
        network = replace(policy.network, **change)
        esgrad.Policy(policy.params, network, policy.layout, policy.head, None, policy.env).save(
            path
        )
    for command, words in (
        (evaluate, ["edited"]),
        (evaluate, ["edited/policy.npz"]),
        (evaluate, ["arguments.npz", "network=nets.py:mlp"]),
        (train, [*WORDS, "init=edited"]),
        (train, [*WORDS, "init=arguments.npz", "network=nets.py:mlp"]),
    ):
        assert command.main(words) == 2
        assert "If you trust it, add: network=" in capsys.readouterr().err
    with pytest.raises(InputError, match="never imports code"):
        esgrad.load_policy("edited")(np.zeros(3))
    assert not Path("sprung").exists()


def test_weights_that_no_longer_fit_are_refused_with_both_shapes(capsys):
    run("mlp", out="run")
    wider = [f"network={NETS}:mlp", "network_kwargs.hidden=[7]"]
    config = Path("run/config.yaml").read_text()
    shutil.copytree("run", "edited")
    Path("edited/config.yaml").write_text(
        config.replace("network_kwargs: {}", "network_kwargs: {hidden: [7]}")
    )
    for command, words in (
        (evaluate, ["run", *wider]),
        (train, [*WORDS, "init=run", *wider]),
        (train, ["resume=edited"]),
    ):
        assert command.main(words) == 2
        shapes = "0.weight of the shape (6, 3) where the module has 0.weight of the shape (7, 3)"
        assert shapes in capsys.readouterr().err
    assert not Path("runs").exists()


def test_rollouts_and_score_take_a_module():
    keys = {"network": f"{NETS}:mlp", "max_episode_steps": 8, "episodes": 2, "workers": 1}
    with esgrad.Rollouts("Pendulum", **keys) as play:
        returns, policy = play([play.x0], seed=0).returns[0], play.policy(play.x0)
    assert policy.params.size == 4 * 6 + 7
    assert esgrad.score(policy, episodes=2, workers=1).returns == pytest.approx(returns, rel=1e-4)


def test_a_sweep_compares_networks(capsys):
    grid = [f"network={NETS}:mlp,{NETS}:Partly,null", "popsize=4", "seeds=1", "out=sweep"]
    assert sweep.main([*(word for word in WORDS if "quiet" not in word), *grid]) == 0
    assert "network=Partly" in capsys.readouterr().out
    assert len({params(path.parent).size for path in Path("sweep").rglob("policy.npz")}) == 3
