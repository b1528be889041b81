"""`env=` may be someone else's vector environment."""

import json
import os
import signal
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from commands import command, finish, params, rows, start, wait_until
from gymnasium.spaces import Box, Discrete
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv
from gymnasium.wrappers import TimeLimit

import esgrad
from esgrad import evaluate, train
from esgrad.algorithms.streams import env_seeds

MODES = ["NextStep", "SameStep", "Disabled"]
KEYS = {"algo": "ppo", "hidden": [8], "value_hidden": [8], "n_steps": 7, "generations": 4}
KEYS |= {"workers": 1, "final_episodes": 5, "eval_episodes": 3, "tensorboard": False, "out": "run"}


def cartpoles(mode="NextStep", count=3, how="sync"):
    return gymnasium.make_vec("CartPole-v1", count, how, {"autoreset_mode": mode})


class Fixed(gymnasium.Env):
    """Each step pays 1, until `length` of them. It allows one action, and at the end none."""

    observation_space, action_space = Box(0, 9, (1,)), Discrete(3)

    def __init__(self, length):
        self.length = length

    def reset(self, seed=None, options=None):
        self.clock = 0
        return self.seen()

    def seen(self):
        mask = (np.arange(3) == self.clock % 3) & (self.clock < self.length)
        return np.array([self.clock], np.float32), {"action_mask": mask}

    def step(self, action):
        assert action == self.clock % 3
        self.clock += 1
        observation, info = self.seen()
        return observation, 1.0, self.clock == self.length, False, info


class FixedByMethod(Fixed):
    def seen(self):
        return super().seen()[0], {}

    def action_masks(self):
        return super().seen()[1]["action_mask"]


def fixed(mode, by_method=False):
    """One environment's episodes terminate after 2 steps, and the other's are truncated after 5."""
    kind = FixedByMethod if by_method else Fixed
    makers = [lambda n=n: TimeLimit(kind(n), 5) for n in (2, 9)]
    return SyncVectorEnv(makers, autoreset_mode=mode)


@pytest.mark.parametrize("by_method", [False, True])
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_steps_and_episodes_are_counted_and_masks_obeyed(mode, by_method):
    keys = KEYS | {"n_steps": 30, "generations": 2, "final_episodes": 4}
    result = esgrad.run(env=fixed, env_kwargs={"mode": mode, "by_method": by_method}, **keys)
    short, long = (10, 5) if mode == "NextStep" else (15, 6)
    steps, history = 2 * short + 5 * long, result.history
    assert history["env_steps"].tolist() == [steps, 2 * steps]
    assert history["return_mean"] == pytest.approx([steps / (short + long)] * 2)
    assert history["episode_length"] == pytest.approx(history["return_mean"])
    assert not history["dropped"].any()
    assert result.final_return == (2 + 5) / 2  # The short episodes do not count more often.


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_ppo_learns_cartpole_through_subprocesses(mode):
    def make():
        return AsyncVectorEnv([lambda: gymnasium.make("CartPole-v1")] * 4, autoreset_mode=mode)

    keys = {"n_steps": 128, "batch_size": 64, "generations": 25, "final_episodes": 4}
    result = esgrad.run(env=make, algo="ppo", workers=1, eval_every=0, **keys)
    assert result.history["return_mean"][0] < 40
    assert result.final_return > 200


@pytest.mark.parametrize("mode", MODES)
def test_a_run_learns_what_the_users_own_loop_does_and_scores_as_on_one_environment(mode):
    plain = {"lr_decay": 1, "average_over": 1}
    result = esgrad.run(env=cartpoles, env_kwargs={"mode": mode}, eval_every=1, **KEYS | plain)
    envs = cartpoles(mode)
    agent = esgrad.PPO(envs, hidden=[8], value_hidden=[8], n_steps=7, workers=1)
    observations, _ = envs.reset(seed=int(env_seeds(0, 0, 1)[0]))
    for _ in range(4):
        for _ in range(7):
            observations, *rest = envs.step(agent.act(observations))
            agent.record(observations, *rest)
            if mode == "Disabled" and (ended := rest[1] | rest[2]).any():
                observations, _ = envs.reset(options={"reset_mask": ended})
        agent.update()
    assert np.array_equal(agent.params, result.policy.params)
    single = esgrad.score(result.policy, "CartPole", episodes=5, workers=1)
    vector = esgrad.score(result.policy, cartpoles, episodes=5)
    assert np.array_equal(vector.returns, single.returns)
    assert result.final_return == single.mean


@pytest.mark.parametrize("algo", ["a2c", "qac"])
def test_the_commands_train_resume_and_evaluate(algo, capsys):
    def pendulums(*words):
        assert train.main([*words, "workers=2"]) == 0
        return capsys.readouterr().out

    env = "env=gymnasium:make_vec", "env_kwargs.id=Pendulum-v1", "env_kwargs.num_envs=2"
    short = "generations=2", "final_episodes=2", "eval_every=2", "eval_episodes=2"
    said = pendulums(*env, f"algo={algo}", *short, "out=run")
    assert said.count("a resume starts new episodes") == 1
    assert "cut at" not in said and "reset(seed=)" not in said
    before = params("run")
    pendulums("resume=run", "generations=4")
    assert [bool(row["eval_return"]) for row in rows("run")] == [False, True] * 2
    assert not np.array_equal(params("run"), before)
    assert evaluate.main(["run", "episodes=2", "json=true"]) == 0
    summary = json.loads(Path("run/summary.json").read_text())
    assert json.loads(capsys.readouterr().out)["mean"] == summary["final_return"]
    assert evaluate.main(["run", "video=run.gif"]) == 2


def test_a_pytorch_module_trains_on_one():
    torch = pytest.importorskip("torch")
    keys = {name: value for name, value in KEYS.items() if "hidden" not in name}
    result = esgrad.run(env=cartpoles, network=lambda _, n: torch.nn.Linear(4, n), **keys)
    assert (result.history["kl"] > 0).all()
    assert (
        result.final_return == esgrad.score(result.policy, "CartPole", episodes=5, workers=1).mean
    )


def test_other_ranks_change_nothing():
    words = "env=gymnasium:make_vec", "env_kwargs={id: CartPole-v1, num_envs: 3}", "algo=ppo"
    words += "generations=2", "final_episodes=2"
    command("train", *words, "out=ranks", ranks=2)
    assert train.main([*words, "out=alone"]) == 0
    assert np.array_equal(params("ranks"), params("alone"))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_that_also_ends_the_subprocesses_saves_the_run(number):
    env = "env_kwargs={id: CartPole-v1, num_envs: 2, vectorization_mode: async}"
    words = "env=gymnasium:make_vec", env, "algo=ppo", "generations=null", "out=run"
    process = start("-m", "esgrad.train", *words, start_new_session=True)
    wait_until(lambda: Path("run/metrics.csv").exists() and rows("run"), process)
    os.killpg(process.pid, number)
    assert "is saved. To carry on" in finish(process, 128 + number).stderr


def test_an_object_is_left_open_and_evaluated_only_on_request(capsys):
    envs = fixed("SameStep")
    result = esgrad.run(env=envs, **KEYS)
    assert "There are no evaluations" in capsys.readouterr().out
    assert "eval_return" not in result.history and not envs.closed
    assert esgrad.run(resume="run", env=envs, generations=5).generations == 5

    keys = KEYS | {"out": "other", "eval_every": 1, "eval_episodes": 2}
    history = esgrad.run(env=envs, **keys).history
    assert "Each evaluation ends training's episodes" in capsys.readouterr().out
    # Each generation has three whole episodes of 2 steps and one of 5, and no pieced ones.
    assert history["return_mean"].tolist() == [11 / 4] * 4
    assert history["eval_return"].tolist() == [3.5] * 4


def test_envpool(capsys):
    envpool = pytest.importorskip("envpool")
    kwargs = {"task_id": "CartPole-v1", "num_envs": 32, "num_threads": 1, "seed": 1}
    keys = {"algo": "ppo", "generations": 100, "final_episodes": 32, "workers": 1}
    result = esgrad.run(env="envpool:make_gymnasium", env_kwargs=kwargs, **keys)
    said = capsys.readouterr().out
    assert "does not obey reset(seed=)" in said and "cut at" not in said
    assert result.final_return > 200

    envs = envpool.make_gymnasium(**kwargs)
    agent, (observations, _) = esgrad.PPO(envs, workers=1), envs.reset()
    for _ in range(agent.n_steps):
        observations, *rest = envs.step(agent.act(observations))
        agent.record(observations, *rest)
    assert agent.update()["kl"] > 0
    with pytest.raises(esgrad.InputError, match="batch_size"):
        esgrad.PPO(envpool.make_gymnasium(**kwargs, batch_size=8))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"algo": "es"}, "only for algo=ppo, a2c, qac. A search"),
        ({"algo": "reinforce"}, "only for algo=ppo"),
        ({"time_limit": 5}, "time_limit cannot cut"),
        ({"wrappers": ["FlattenObservation"]}, "wrappers is for single"),
        ({"log_info": ["x"]}, "log_info is for single"),
        ({"engine": "compiled"}, "no compiled simulator"),
    ],
)
def test_what_cannot_work_is_refused_before_a_folder_is_made(keys, message, tmp_path):
    with pytest.raises(esgrad.InputError, match=message):
        esgrad.run(env=cartpoles, **{"algo": "ppo"} | keys)
    assert not [*tmp_path.iterdir()]


def test_what_has_no_effect_or_spoils_scores_gets_a_warning():
    with pytest.warns(UserWarning) as caught:
        esgrad.run(
            env=lambda: gymnasium.wrappers.vector.NormalizeObservation(cartpoles()),
            **KEYS | {"n_envs": 8, "episode_timeout": 5},
        )
    said = " ".join(str(warning.message) for warning in caught)
    for words in ("n_envs has no effect", "episode_timeout has no effect", "running statistics"):
        assert words in said
