"""How long an environment lives, what seeds it, and that it is closed."""

import json
import random
import signal
from collections import Counter
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from commands import command, finish, start, wait_until
from gymnasium.envs.box2d.bipedal_walker import BipedalWalker
from gymnasium.wrappers import ClipAction, NormalizeObservation
from written_envs import WRITTEN, Echo

import esgrad
from esgrad import evaluate
from esgrad.rollout.task import Task

LEARNING = {"popsize": 16, "generations": 40, "sigma": 0.1, "lr": 0.05, "normalize_obs": False}
SHORT = ["popsize=4", "generations=2", "final_episodes=2", "tensorboard=false", "out=run"]


pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def spread(result):
    return json.loads((result.folder / "summary.json").read_text())["final_std"]


def lifetimes():
    """How many environments each process made, after checking that it closed each in turn."""
    events = [line.split() for line in Path("lifetimes.txt").read_text().splitlines()]
    made = Counter(process for event, process in events if event == "made")
    for process, count in made.items():
        assert [event for event, own in events if own == process] == ["made", "closed"] * count
    return list(made.values())


@pytest.mark.parametrize(
    "source",
    ["numpy", "python", "generator", "legacy", "nested", "space", "no_super", "constructor"],
)
def test_any_generator_gives_episodes_that_differ_and_a_reproducible_run(source, run):
    elsewhere = 2 if source in ("numpy", "generator", "constructor") else 1
    first, second = (
        run("Random", {"source": source}, workers=workers, **LEARNING) for workers in (1, elsewhere)
    )
    assert (first.policy.params == second.policy.params).all()
    assert first.final_return == second.final_return > -0.5  # Doing nothing gets -1.2 on average.
    assert spread(first) > 0


def test_pytorchs_generator_is_seeded_too(run):
    torch = pytest.importorskip("torch")

    class Torched(Echo):
        def draw(self):
            return float(torch.rand(()))

    first, _, second = run(env=Torched), torch.rand(5), run(env=Torched)
    assert first.final_return == second.final_return and spread(first) > 0


def test_the_callers_global_generators_go_on_undisturbed(run):
    def draws(between):
        np.random.seed(1), random.seed(1), between()  # noqa: NPY002
        return np.random.random(), random.random()  # noqa: NPY002

    assert draws(lambda: run("Random", {"source": "numpy"})) == draws(lambda: None)


@pytest.mark.parametrize(
    ("name", "arguments", "sign"),
    [
        ("Streamed", {}, "one seed gave two different episodes"),
        ("Reader", {"repeats": 5}, "Reader.row goes on"),
    ],
)
def test_one_that_remembers_is_kept_and_the_run_says_so(
    name, arguments, sign, run, workers, capsys
):
    # The two points of a pair meet different data here, so it takes more pairs to learn.
    result = run(name, arguments, workers=workers, **LEARNING | {"popsize": 128})
    assert spread(result) > 0 and result.final_return > -0.6
    said = capsys.readouterr().out
    assert sign in said and "depend on the number of workers" in said


def test_new_copies_of_one_that_remembers_are_warned_of(run):
    with pytest.warns(UserWarning, match="every episode is its first"):
        assert spread(run("Reader", reuse_env=False)) == pytest.approx(0)


def test_the_lifetime_follows_from_the_wrappers_too(run, capsys):
    class OwnWalker(BipedalWalker):
        pass

    assert Task.of("Pendulum").lifetime.reuses
    assert Task.of(lambda: ClipAction(gymnasium.make("Pendulum-v1"))).lifetime.reuses
    assert not Task.of("Pendulum", wrappers=["NormalizeReward"]).lifetime.reuses
    assert not Task.of(OwnWalker).lifetime.reuses  # Box2D remembers, and a new world mends that.
    assert Task.of(f"{WRITTEN}:Streamed", wrappers=["NormalizeObservation"]).lifetime.reuses
    run("Echo")
    assert "Each episode gets a new environment" in capsys.readouterr().out


def test_a_normalizing_wrapper_is_warned_of(run, workers):
    with pytest.warns(UserWarning, match="statistics restart .* not saved.* normalize_obs=true"):
        run("standardized", workers=workers)


def test_an_id_with_a_normalizing_wrapper_is_reproducible(run, monkeypatch):
    def make():
        return NormalizeObservation(gymnasium.make("Pendulum-v1"))

    spec = gymnasium.envs.registration.EnvSpec("Scaled-v0", make, max_episode_steps=20)
    monkeypatch.setitem(gymnasium.registry, "Scaled-v0", spec)
    with pytest.warns(UserWarning, match="statistics restart"):
        one, two = (run(env="Scaled", workers=workers) for workers in (1, 2))
    assert (one.policy.params == two.policy.params).all() and one.final_return == two.final_return


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_helper_process_starts_and_is_closed(method, workers):
    keys = [f"env_kwargs.method={method}", "reuse_env=true", f"workers={workers}"]
    command("train", f"env={WRITTEN}:Assisted", *keys, *SHORT)
    assert lifetimes() == [1] * {1: 1, 2: 3}[workers]


def test_only_the_processes_that_play_hold_an_environment(run, workers):
    run("Licensed", {"seats": workers}, reuse_env=True, episode_timeout=60, workers=workers)
    assert lifetimes() == [1] * (1 + workers)


def test_a_process_makes_one_environment_checks_and_all(run, workers):
    result = run("Once", reuse_env=True, workers=workers)
    assert lifetimes() == [1] * {1: 1, 2: 3}[workers]
    for mark in Path().glob("started.*"):
        mark.unlink()
    assert evaluate.main([str(result.folder), "workers=1"]) == 0


def test_a_second_copy_that_fails_advises_reuse(run):
    with pytest.raises(esgrad.InputError, match=r"FileExistsError.* set reuse_env=true"):
        run("Once")


def test_copies_that_differ_are_warned_of(run):
    with pytest.warns(UserWarning, match="each episode is another problem"):
        run("Random", {"source": "entropy"})


@pytest.mark.parametrize("reuse", [True, False])
def test_it_is_closed_after_a_failure(reuse, run, workers):
    with pytest.raises(esgrad.RunError, match="the simulator is gone"):
        run("Logged", {"fault": "raise"}, reuse_env=reuse, workers=workers, out="run")
    assert lifetimes()


@pytest.mark.parametrize(
    ("fault", "keys", "message"),
    [
        ("at_once", {}, "failed in its first steps: OSError: the simulator is gone .*line"),
        ("bent", {}, "step returned None"),
        ("block_at_once", {"episode_timeout": 0.05}, "no result within episode_timeout=0.05"),
        (None, {"popsize": 3}, "popsize"),
        (None, {"wrappers": "FrameStackObservation"}, "stack_size"),
    ],
)
def test_it_is_closed_after_a_failure_at_the_start(fault, keys, message, run):
    with pytest.raises((esgrad.InputError, esgrad.RunError), match=message):
        run("Logged", {"fault": fault}, reuse_env=True, **keys)
    assert lifetimes() == [1] and not Path("runs").exists()


@pytest.mark.parametrize(("fault", "workers"), [("block_at_once", 1), ("block", 1), ("block", 2)])
def test_it_is_closed_after_a_signal(fault, workers):
    keys = [f"env_kwargs.fault={fault}", "reuse_env=true", f"workers={workers}"]
    process = start("-m", "esgrad.train", f"env={WRITTEN}:Logged", *keys, *SHORT)
    wait_until(lambda: len(list(Path().glob("blocked.*"))) == workers, process)
    process.send_signal(signal.SIGTERM)
    finish(process, 128 + signal.SIGTERM)
    assert lifetimes()


def test_a_close_that_is_interrupted_is_made_again():
    calls = []

    class SlowToClose(Echo):
        def close(self):
            calls.append("close")
            if len(calls) == 1:
                raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), Task.of(SlowToClose, keep_open=True) as task:
        task.discard()
    assert calls == ["close", "close"]
