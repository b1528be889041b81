"""The training reward."""

from types import SimpleNamespace

import gymnasium
import numpy as np
import pytest
from commands import rows

import esgrad
from esgrad.config.resolve import resolve
from esgrad.rollout.engine import Outcomes
from esgrad.rollout.task import Task
from esgrad.sims.rewards import RewardTerms
from esgrad.trainers.reward import TrainingReward

OUTCOMES = Outcomes(
    returns=np.array([-90.0, 250, 320, 310]),
    lengths=np.array([11, 100, 51, 100]),
    terminated=np.array([True, False, True, False]),
    last_rewards=np.array([-100, 0.3, 0.3, 0.3]),
)


@pytest.mark.parametrize(
    ("keys", "returns", "column"),
    [
        ({}, [10, 250, 420, 410], "eval_estool_return"),
        ({"reward": "gymnasium"}, [-90, 250, 320, 310], None),
        ({"finish_bonus": 5}, [10, 250, 325, 315], "eval_training_return"),
        (
            {"reward": "gymnasium", "keep_fall_penalty": 0.25},
            [-15, 250, 320, 310],
            "eval_training_return",
        ),
    ],
)
def test_the_walkers_reward(keys, returns, column):
    reward = TrainingReward.of(resolve({"env": "BipedalWalker"} | keys), Task.of("BipedalWalker"))
    assert (reward.returns(OUTCOMES).tolist(), reward.column) == (returns, column)


def test_a_terminating_step_has_no_survival_bonus_to_remove():
    task = SimpleNamespace(reward_terms=RewardTerms(survival_bonus=2.0))
    reward = TrainingReward.of(resolve({"keep_survival_bonus": 0.25}), task)
    assert reward.returns(OUTCOMES).tolist() == [-90 - 15, 250 - 150, 320 - 75, 310 - 150]


class Linger(gymnasium.Env):
    """Each step pays 1 for surviving and costs 0.5. Action 1 ends the episode."""

    metadata = {"reward_terms": {"survival_bonus": 1.0}}  # noqa: RUF012
    observation_space, action_space = gymnasium.spaces.Discrete(1), gymnasium.spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        return 0, {}

    def step(self, action):
        return 0, 0.0 if action else 0.5, bool(action), False, {}


@pytest.mark.parametrize("algo", ["es", "reinforce"])
def test_an_own_environment_declares_its_terms_and_reports_its_own_returns(algo):
    keys = {"env": Linger, "algo": algo, "max_episode_steps": 6, "hidden": [], "generations": 10}
    keys |= {"final_episodes": 1, "eval_episodes": 1, "workers": 1, "quiet": True}
    assert esgrad.run(**keys, keep_survival_bonus=0).final_return == 0
    result = esgrad.run(**keys, keep_survival_bonus=0.75)
    last = rows(result.folder)[-1]
    assert (result.final_return, last["eval_return"], last["eval_training_return"]) == (
        3,
        "3.0",
        "1.5",
    )


@pytest.mark.parametrize("key", ["reward=estool", "finish_bonus=1", "keep_survival_bonus=0"])
def test_a_term_that_the_task_lacks_is_refused(key):
    with pytest.raises(esgrad.InputError, match=f"{key} needs a task with a"):
        esgrad.run(env="Pendulum", **dict([key.split("=")]))
