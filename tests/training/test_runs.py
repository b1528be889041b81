"""Runs that go well."""

import json
import os
import pty
import sys
from pathlib import Path

import numpy as np
import pytest
from commands import ROOT, TOYS, params, python, rows
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import esgrad
from esgrad.config.keys import Config
from esgrad.terminal import display


def run(*file, **keys):
    return esgrad.run(*file, **{"workers": 1, "quiet": True, "final_episodes": 0} | keys)


@pytest.mark.parametrize(
    ("env", "algo", "goal"),
    [
        ("CartPole", "es", 500),
        ("CartPole", "reinforce", 475),
        ("CartPole", "cma", 500),
        ("CartPoleSwingUp", "es", 880),
        ("CartPoleSwingUp", "cma", 880),
        ("CartPoleSwingUp", "snes", 880),
    ],
)
def test_the_presets_solve_the_cart_poles(env, algo, goal):
    assert run(env=env, algo=algo, final_episodes=20).final_return >= goal


def test_the_run_folder(capsys):
    result = run(generations=10, target=None, final_episodes=3, quiet=False, estimator="trrg")
    assert result.folder.parent == Path("runs")
    assert (esgrad.load_policy(result.folder).params == result.policy.params).all()
    table = rows(result.folder)
    assert [row["generation"] for row in table] == [str(g) for g in range(1, 11)]
    assert [bool(row["eval_return"]) for row in table] == [g % 5 == 0 for g in range(1, 11)]
    # Every step of CartPole pays 1, so the returns count the live steps.
    assert sum(float(row["return_mean"]) * 64 for row in table) == pytest.approx(result.env_steps)

    summary = json.loads((result.folder / "summary.json").read_text())
    assert (summary["final_return"], summary["engine"]) == (result.final_return, "gymnasium")
    assert (summary["stop_reason"], summary["env_steps"]) == ("generations", result.env_steps)
    assert summary["versions"]["numpy"] == np.__version__
    assert summary["versions"]["esgrad"] == esgrad.__version__

    events = EventAccumulator(str(result.folder)).Reload()
    tags = {tag.split("/")[1]: tag for tag in events.Tags()["scalars"]}
    assert {"eval_return", "final_return", "steps_per_second"} < set(tags)
    for column in ("return_mean", "grad_norm", "grad_variance", "grad_snr", "env_steps"):
        logged = [event.value for event in events.Scalars(tags[column])]
        assert logged == pytest.approx([float(row[column]) for row in table], rel=1e-6)

    scores = [line for line in capsys.readouterr().out.splitlines() if "return" in line]
    assert all("compiled" in line or "gymnasium" in line for line in scores)
    assert "gymnasium" in scores[-1]


def test_tensorboard_can_read_a_run_that_is_going():
    seen = []

    def peek(progress):
        seen.extend(EventAccumulator(str(progress.folder)).Reload().Scalars("episodes/return_mean"))
        return True

    assert run(callbacks=peek).stop_reason == "callback"
    assert [event.step for event in seen] == [1]


def test_best_is_the_policy_of_the_best_evaluation():
    seen = []
    result = run(
        env="CartPoleSwingUp", lr=2, generations=12, eval_every=1, eval_episodes=4, popsize=8,
        callbacks=[lambda now: seen.append((now.metrics["eval_return"], now.policy))],
    )  # fmt: skip
    best = max(seen, key=lambda item: item[0])[1]
    assert best is not seen[-1][1]
    assert (params(result.folder, "best.npz") == best.params).all()


@pytest.mark.parametrize(
    ("key", "limit"), [("max_steps", 5000), ("max_seconds", 0.02), ("target", 30)]
)
def test_a_run_stops_at_the_first_generation_past_a_limit(key, limit):
    seen, column = (
        [],
        {"max_steps": "env_steps", "max_seconds": "seconds", "target": "eval_return"}[key],
    )
    keys = {"generations": None, "target": None, "eval_every": 1, key: limit}
    assert run(callbacks=lambda p: seen.append(p.metrics[column]), **keys).stop_reason == key
    assert [value >= limit for value in seen] == [False] * (len(seen) - 1) + [True]


def test_memory_needs_a_recurrent_policy():
    keys = {"env": f"{TOYS}:Recall", "hidden": 4, "sigma": 0.5, "lr": 0.2, "episodes": 4}
    keys |= {"popsize": 16, "generations": 30, "eval_every": 0, "final_episodes": 40}
    assert run(**keys).final_return < 0.75
    assert run(**keys, recurrent=True).final_return == 1


@pytest.mark.parametrize("algo", ["es", "reinforce", "cma"])
@pytest.mark.parametrize("actions", ["multi_binary", "multi_discrete"])
def test_nested_observations_and_compound_actions(algo, actions):
    keys = {"episodes": 8, "popsize": 16} if algo != "reinforce" else {"popsize": 48}
    keys |= {"lr": 0.1, "sigma": 0.5} if algo != "cma" else {}
    result = run(
        env=f"{TOYS}:Switches", env_kwargs={"actions": actions}, algo=algo, hidden=[],
        target=2, eval_every=2, final_episodes=20, **keys,
    )  # fmt: skip
    assert result.final_return == 2


def test_an_environment_with_no_time_limit_is_cut_and_says_so(capsys):
    keys = {"env": f"{TOYS}:Reach", "env_kwargs": {"steps": -1}, "popsize": 2, "generations": 1}
    assert run(**keys, quiet=False).env_steps == 2000
    assert "cut at 1000 steps" in capsys.readouterr().out
    assert run(**keys, max_episode_steps=7).env_steps == 14


def test_reward_noise_reaches_the_update_and_not_the_report():
    for algo in ("es", "reinforce", "cma"):
        clean, noisy = (run(algo=algo, generations=1, reward_noise=noise) for noise in (0, 50))
        assert rows(clean.folder)[0]["return_mean"] == rows(noisy.folder)[0]["return_mean"]
        assert (clean.policy.params != noisy.policy.params).any()


def test_evaluation_by_draws_uses_the_base_distribution():
    """The return is the square of one parameter: 1 under p, and 2 under the B-distribution."""
    import gymnasium

    class Square(gymnasium.Env):
        observation_space = action_space = gymnasium.spaces.Box(-np.inf, np.inf, (1,))

        def reset(self, *, seed=None, options=None):
            return np.zeros(1), {}

        def step(self, action):
            return np.zeros(1), float(action[0] ** 2), True, False, {}

    keys = {"generations": 1, "eval_every": 1, "eval_episodes": 4000, "popsize": 4000, "lr": 0}
    result = run(env=Square, estimator="slrg", hidden=[], sigma=1, eval_policy="draws", **keys)
    (row,) = rows(result.folder)
    assert float(row["eval_return"]) == pytest.approx(1, abs=4 * np.sqrt(2 / 2000))
    assert float(row["return_mean"]) == pytest.approx(2, abs=4 * np.sqrt(4 / 2000))


@pytest.mark.parametrize(
    "file", sorted((ROOT / "configs").glob("*.yaml")), ids=lambda path: path.stem
)
def test_each_config_file_trains(file):
    assert run(file, generations=1, max_episode_steps=10).env_steps > 0


@pytest.mark.parametrize("env", ["Pendulum", "LunarLander", "Reacher"])
def test_other_gymnasium_tasks_train(env):
    if env == "Reacher":
        pytest.importorskip("mujoco")
    assert run(
        env=env, generations=2, popsize=8, episodes=1, max_episode_steps=30
    ).policy.params.any()


def on_a_terminal(*variables):
    shown = []

    def read(descriptor):
        shown.append(os.read(descriptor, 1 << 16))
        return shown[-1]

    train = [sys.executable, "-m", "esgrad.train", "workers=1", "final_episodes=0"]
    assert pty.spawn(["env", "TERM=xterm", "COLUMNS=120", *variables, *train], read) == 0
    return b"".join(shown).decode()


def test_a_terminal_gets_a_live_bar():
    screen = on_a_terminal()
    assert "━" in screen
    assert "steps/s" in screen
    assert "to the limit" in screen


def test_the_time_left_follows_the_recent_pace(monkeypatch, capsys):
    monkeypatch.setattr(display, "_LINE_SECONDS", 0)
    shown, row = display.Display(Config(generations=300)), {"seconds": 0, "env_steps": 0}
    for generation in range(1, 201):
        row |= {"generation": generation, "return_mean": 0, "steps_per_second": 1}
        row["seconds"] += 1 if generation <= 100 else 6
        shown.update(row)
    lines = capsys.readouterr().out.splitlines()
    assert lines[99].endswith("~0:03:20 left") and lines[199].endswith("~0:10:00 left")


def test_the_time_left_after_a_resume_forgets_the_faster_start(monkeypatch, capsys):
    monkeypatch.setattr(display, "_LINE_SECONDS", 0)
    shown = display.Display(Config(generations=300))
    row = {"env_steps": 0, "return_mean": 0, "steps_per_second": 1}
    shown.update(row | {"generation": 199, "seconds": 199})
    shown.update(row | {"generation": 200, "seconds": 205})
    assert capsys.readouterr().out.endswith("~0:10:00 left\n")


def test_the_terminal_that_open_mpi_gives_a_rank_gets_plain_lines():
    log = on_a_terminal("OMPI_COMM_WORLD_RANK=0", "OMPI_COMM_WORLD_SIZE=1")
    assert "generation     1" in log and "━" not in log and "\x1b" not in log


@pytest.mark.parametrize(
    ("answer", "stops"), [(True, True), (np.True_, True), (1, False), ("a", False)]
)
def test_only_true_from_a_callback_stops_the_run(answer, stops):
    result = run(generations=2, callbacks=lambda progress: answer)
    assert result.stop_reason == ("callback" if stops else "generations")


def test_stop_iteration_from_a_callback_stops_the_run_with_its_result():
    def second(progress):
        if progress.metrics["generation"] == 2:
            raise StopIteration

    result = run(generations=5, callbacks=second)
    assert (result.stop_reason, result.generations) == ("callback", 2)


def test_importing_esgrad_loads_nothing_heavy():
    loaded = python("-c", "import esgrad, sys; print(*sys.modules)").stdout.split()
    assert "esgrad.estimators" in loaded
    assert not {"mpi4py", "numba", "gymnasium", "torch", "tensorboard", "matplotlib"} & set(loaded)


def test_the_shipped_walker_walks_and_can_be_trained_on():
    result = run(env="BipedalWalker", init="walker", generations=0, final_episodes=3)
    assert (result.policy.params == esgrad.load_policy("walker").params).all()
    assert result.final_return > 300


def test_the_shipped_hardcore_walker_finishes_the_course():
    result = run(env="BipedalWalkerHardcore", init="hardcore", generations=0, final_episodes=3)
    assert result.final_return > 300
