"""Several starts, of which the best carries on."""

from pathlib import Path

import gymnasium
import numpy as np
import pytest
from commands import rows

import esgrad

QUIET = {"hidden": [], "workers": 1, "quiet": True, "final_episodes": 0, "target": None}
SWINGUP = QUIET | {"env": "CartPoleSwingUp", "popsize": 4, "max_episode_steps": 40, "eval_every": 0}


class TwoHills(gymnasium.Env):
    """One step, which pays up to 1 for an action near -1, and up to 2 for one near 1."""

    observation_space = gymnasium.spaces.Box(-2, 2, (1,))
    action_space = gymnasium.spaces.Box(-np.inf, np.inf, (1,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return np.ones(1, np.float32), {}

    def step(self, action):
        left, right = np.exp(-4 * (float(action[0]) - np.array([-1, 1])) ** 2)
        return np.ones(1, np.float32), left + 2 * right, True, False, {}


def column(folder, name):
    return [float(row[name]) for row in rows(folder)]


def test_another_start_finds_the_higher_hill():
    keys = QUIET | {"env": TwoHills, "popsize": 8, "sigma": 0.05, "lr": 0.03, "init_gain": 100}
    keys |= {"normalize_obs": False, "eval_every": 0, "generations": 200, "start_generations": 30}

    def ends_high(**more):
        return column(esgrad.run(**keys, **more).folder, "return_mean")[-1] > 1.5

    unlucky = next(seed for seed in range(20) if not ends_high(seed=seed))
    assert ends_high(seed=unlucky, starts=6)


def test_the_best_start_carries_on_as_if_it_had_been_alone():
    keys = SWINGUP | {"lr_decay": 0.9, "time_limit": 10, "time_limit_growth": 1.2}
    winners = set()
    for seed in range(6):
        alone = esgrad.run(**keys, seed=seed, generations=8)
        best = esgrad.run(**keys, seed=seed, generations=18, starts=3, start_generations=5)
        returns, starts = column(best.folder, "return_mean"), column(best.folder, "start")
        winner = 1 + np.argmax(returns[4:15:5])
        assert starts == [1] * 5 + [2] * 5 + [3] * 5 + [winner] * 3
        assert returns[:5] == column(alone.folder, "return_mean")[:5] != returns[5:10]
        rates = column(alone.folder, "lr")
        assert column(best.folder, "lr") == 3 * rates[:5] + rates[5:]
        assert (best.policy.params == alone.policy.params).all() == (winner == 1)
        winners.add(winner)
    assert 1 in winners and len(winners) > 1


@pytest.mark.parametrize("algo", ["es", "cma", "reinforce"])
def test_a_resume_at_any_generation_gives_the_same_run(algo):
    keys = SWINGUP | {"algo": algo, "normalize_obs": True}
    esgrad.run(**keys, generations=2).policy.save("first.npz")
    keys |= {"init": "first.npz", "starts": 3, "start_generations": 2, "average_over": 3, "seed": 1}
    whole = esgrad.run(**keys, generations=9)
    esgrad.run(**keys, generations=0, out="parts")
    Path("first.npz").unlink()
    for generations in range(1, 10):
        parts = esgrad.run(resume="parts", generations=generations)
    assert rows("parts") == rows(whole.folder)
    assert (parts.policy.params == whole.policy.params).all()


def test_the_workers_do_not_change_the_starts():
    keys = SWINGUP | {"popsize": 64, "starts": 2, "start_generations": 2, "generations": 6}
    one, two = esgrad.run(**keys), esgrad.run(**keys | {"workers": 2})
    assert (one.policy.params == two.policy.params).all()


def test_the_user_is_told_why_the_returns_begin_again(capsys):
    keys = SWINGUP | {"quiet": False, "starts": 2, "start_generations": 2, "generations": 9}
    winner = int(column(esgrad.run(**keys).folder, "start")[-1])
    assert [line for line in capsys.readouterr().out.splitlines() if line.startswith("Start")] == [
        "Start 1 of 2, for 2 generations.",
        "Start 2 of 2, for 2 generations.",
        f"Start {winner} did best, and carries on.",
    ]
