"""Runs of the step-wise learners."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from commands import ROOT, TOYS, command, params, python, rows
from layouts import MANY_CORES
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import esgrad
import esgrad.train
from esgrad.algorithms.stepwise.agent import StepwiseAgent
from esgrad.algorithms.stepwise.buffer import RolloutBuffer
from esgrad.trainers.stepwise.episodes import OpenEpisodes

WRITTEN = ROOT / "tests" / "written_envs.py"
QUIET = {"algo": "ppo", "quiet": True, "final_episodes": 0, "eval_every": 0, "workers": 1}
SMALL = QUIET | {"n_envs": 6, "n_steps": 8, "hidden": [8], "value_hidden": [8]}
TRAIN = "import esgrad.train; raise SystemExit(esgrad.train.main())"


def words(keys):
    return [f"{name}={value}" for name, value in keys.items()]


@pytest.fixture
def buffers(monkeypatch):
    """Those that runs in this process learn from."""
    seen, learn = [], StepwiseAgent.learn
    monkeypatch.setattr(StepwiseAgent, "learn", lambda self, b: seen.append(b) or learn(self, b))
    return seen


@pytest.mark.parametrize(
    ("env", "squash"), [("Pendulum", "tanh"), ("Pendulum", "clip"), ("CartPole", "tanh")]
)
def test_the_kernel_collects_what_a_python_loop_does(env, squash, buffers, monkeypatch):
    keys = SMALL | {"env": env, "squash": squash, "n_envs": 37, "n_steps": 40, "generations": 1}
    esgrad.run(**keys, max_episode_steps=25)
    monkeypatch.setattr("esgrad.trainers.stepwise.collecting.CompiledBatch", type(None))
    esgrad.run(**keys, max_episode_steps=25)
    native, looped = buffers
    assert native.truncated.sum() > 10 and native.terminated.any() == (env == "CartPole")
    for name, array in vars(native).items():
        np.testing.assert_allclose(array, getattr(looped, name), atol=2e-4, err_msg=name)


def test_episodes_are_followed_across_buffers():
    rng, episodes, found, expected = np.random.default_rng(0), OpenEpisodes.staggered(5, 9), [], []
    running = [[] for _ in range(5)]
    for _ in range(12):
        buffer = RolloutBuffer.blank(np.zeros((5, 4, 1), "f"), 1)
        buffer.rewards[:], buffer.valid[:] = rng.integers(9, size=(5, 4)), True
        buffer.terminated[:], buffer.truncated[:] = rng.random((2, 5, 4)) < 0.12
        episodes, outcomes, whole = episodes.after(buffer, episodes.steps_left, np.zeros(5, bool))
        found += zip(outcomes.returns, outcomes.lengths, whole, strict=True)
        for env, t in np.ndindex(5, 4):
            running[env].append(buffer.rewards[env, t])
            if buffer.ended[env, t]:
                is_whole = buffer.terminated[env, t] or running[env][0] is None
                own = [reward for reward in running[env] if reward is not None]
                expected.append((sum(own), len(own), is_whole))
                running[env] = [None]
    assert found == expected and not all(whole for *_, whole in found)


def test_first_episodes_are_staggered_and_only_whole_ones_are_logged(buffers):
    folder = esgrad.run(**SMALL | {"n_envs": 40}, env="Pendulum", generations=50).folder
    assert max(buffer.truncated.sum() for buffer in buffers) <= 4
    assert {row["episode_length"] for row in rows(folder)} == {"", "200.0"}


@pytest.mark.parametrize(
    "keys",
    [
        {"env": "CartPoleSwingUp", "n_envs": 140, "batch_size": 600, "estimator": "trrg"},
        {"env": "CartPoleSwingUp", "n_envs": 140, "algo": "qac", "estimator": "mvd"},
        {"env": f"{WRITTEN}:Random", "env_kwargs.source": "numpy", "log_info": "miss:sum"},
        {"env": f"{WRITTEN}:Doors", "n_steps": 5},
    ],
    ids=["compiled", "qac", "gymnasium", "masks"],
)
def test_the_same_run_on_any_workers_and_after_a_resume(keys):
    keys = SMALL | {"generations": 8, "max_episode_steps": 30, "reward_noise": 0.1} | keys
    command("train", *words(keys | {"workers": 2}), "out=two")
    python("-c", MANY_CORES + TRAIN, *words(keys | {"generations": 4}), "out=ranks", ranks=5)
    command("train", "resume=ranks", "generations=8")
    assert esgrad.train.main([*words(keys), "out=one"]) == 0
    for folder in ("two", "ranks"):
        assert params(folder).tobytes() == params("one").tobytes()
        assert rows(folder) == rows("one")


def test_an_environment_that_cannot_be_replayed_starts_anew_and_says_so():
    folder = esgrad.run(**SMALL, env=f"{WRITTEN}:Reader", generations=2).folder
    with pytest.warns(UserWarning, match="could not be put back where they were"):
        assert esgrad.run(resume=folder, generations=3).generations == 3


@pytest.mark.parametrize("algo", ["ppo", "a2c"])
@pytest.mark.parametrize("actions", ["multi_binary", "multi_discrete"])
def test_it_learns_other_action_spaces(algo, actions):
    keys = SMALL | {"algo": algo, "final_episodes": 20, "n_envs": 16, "lr": 0.01}
    result = esgrad.run(
        **keys, env=f"{TOYS}:Switches", env_kwargs={"actions": actions}, generations=40
    )
    assert result.final_return == 2


def test_it_learns_the_walker_and_logs_its_statistics():
    result = esgrad.run(**QUIET | {"final_episodes": 4}, env="BipedalWalker")
    assert result.final_return > 250
    events = EventAccumulator(str(result.folder)).Reload()
    for tag, low, high in [
        ("gradient/kl", 0, 0.1),
        ("gradient/clip_fraction", 0, 0.5),
        ("gradient/explained_variance", 0.3, 1),
        ("search/entropy", -5, 3),
    ]:
        assert low < np.median([event.value for event in events.Scalars(tag)]) < high


def test_the_training_reward_changes_steps_and_not_the_logs(buffers):
    keys = SMALL | {"env": "BipedalWalker", "n_envs": 32, "n_steps": 200, "generations": 1}
    logs = [rows(esgrad.run(**keys, keep_fall_penalty=kept).folder) for kept in (1, 0.25)]
    whole, quarter = buffers
    assert whole.terminated.any() and logs[0][0]["return_mean"] == logs[1][0]["return_mean"]
    assert (quarter.rewards == np.where(whole.terminated, -25, whole.rewards)).all()


def test_a_policy_goes_from_es_to_ppo_and_back_unharmed():
    keys = QUIET | {"env": "BipedalWalker", "final_episodes": 8, "target": None}
    start = esgrad.run(**keys, init="walker", generations=0).final_return
    waited = esgrad.run(**keys, init="walker", generations=10)
    assert (waited.policy.params == esgrad.load_policy("walker").params).all()
    tuned = esgrad.run(**keys, init="walker", generations=160)
    assert (tuned.policy.params != waited.policy.params).any() and tuned.final_return > start - 15

    learned = esgrad.run(**keys, generations=3)
    back = esgrad.run(**keys | {"algo": "es"}, init=learned.folder, generations=0)
    assert back.policy.network.activation == "elu" and back.final_return == learned.final_return


def test_elu_policies_act_alike_on_both_engines():
    result = esgrad.run(
        **QUIET | {"final_episodes": 5}, env="Pendulum", activation="elu", generations=30
    )
    summary = json.loads((result.folder / "summary.json").read_text())
    assert summary["training_engine_return"] == pytest.approx(result.final_return, rel=1e-2)


@pytest.mark.parametrize("fault", ["nan_reward", "inf_observation"])
def test_a_step_that_is_not_finite_is_dropped_or_stops_the_run(fault):
    keys = SMALL | {"env": f"{TOYS}:Reach", "env_kwargs": {"fault": fault, "one_in": 7}}
    with pytest.warns(RuntimeWarning, match="were dropped"):
        assert np.isfinite(esgrad.run(**keys, generations=20).policy.params).all()
    with pytest.raises(esgrad.RunError, match="nonfinite=stop"):
        esgrad.run(**keys, generations=20, nonfinite="stop")


def test_a_loss_that_is_not_finite_stops_the_run_and_keeps_the_last_good_state():
    Path("spiky.py").write_text(
        "from toy_envs import Reach\n"
        "class Spiky(Reach):\n"
        "    def step(self, action):\n"
        "        observation, reward, *rest = super().step(action)\n"
        "        return observation, 1e200 if self.t == 30 else reward, *rest\n"
    )
    keys = SMALL | {"env": "spiky.py:Spiky", "env_kwargs": {"steps": 50}}
    with pytest.raises(esgrad.RunError, match=r"overflows in generation 4.*reward was 1e\+200"):
        esgrad.run(**keys, out="broken")
    assert (params("broken") == esgrad.run(**keys, generations=3).policy.params).all()


def test_an_environments_error_names_its_episode():
    keys = SMALL | {"env": f"{TOYS}:Reach", "env_kwargs": {"fault": "raise", "one_in": 7}}
    with pytest.raises(esgrad.RunError, match=r"(?s)environments 0 to 5.*seed \d+.*the toy broke"):
        esgrad.run(**keys, generations=50)


def test_keys_of_the_searches_get_a_warning_and_their_presets_are_not_inherited():
    with pytest.warns(UserWarning, match="popsize has no effect with algo=ppo"):
        policy = esgrad.run(**QUIET, env="CartPole", popsize=7, generations=0).policy
    assert policy.network.hidden


def test_a_users_estimator_may_have_an_option_named_as_a_new_key():
    class Own(esgrad.OffsetEstimator):
        def __init__(self, batch_size=0, activation=None):
            super().__init__()
            assert (batch_size, activation) == (3, "own")

        def draw(self, rng, shape):
            return (rng.standard_normal(shape),) * 2

    keys = QUIET | {"env": "Pendulum", "estimator": Own, "generations": 1}
    keys["estimator_kwargs"] = {"batch_size": 3, "activation": "own"}
    with warnings.catch_warnings(action="error"):
        for algo in ("es", "reinforce"):
            assert esgrad.run(**keys | {"algo": algo}).generations == 1
    with pytest.raises(esgrad.InputError, match="batch_size is the algorithm's"):
        esgrad.run(**keys)


def test_a_start_in_which_no_episode_has_ended_is_judged_by_its_returns_so_far():
    keys = SMALL | {"env": "Pendulum", "starts": 4, "start_generations": 1, "generations": 5}
    histories = [esgrad.run(**keys, seed=seed).history for seed in range(4)]
    assert not any("return_mean" in history for history in histories)
    # With equal merits, the first start would always win.
    assert {history["start"][-1] for history in histories} != {1}


def test_the_entropy_bonus_cannot_grow_sigma_past_the_squashing():
    keys = SMALL | {"env": "Pendulum", "entropy": 100.0, "lr": 0.1, "desired_kl": None}
    sigmas = esgrad.run(**keys, generations=20).history["sigma"]
    assert sigmas.max() == pytest.approx(1.5) == sigmas[-1]
