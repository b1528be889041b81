"""What `reset`, `step` and `render` return: accepted if it can mean one thing, and else named."""

import re
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from commands import python
from written_envs import WRITTEN, Antique, Unseeded

import esgrad
from esgrad import evaluate, train
from esgrad.policies.spaces import observation_layout
from esgrad.rollout.contract import ContractError, observation_reader


@pytest.mark.parametrize(
    ("how", "message"),
    [
        ("no_info", r"reset returned array.* of shape \(2,\), and must return \(observation, info"),
        ("no_info_tuple", "reset returned the observation .* must be 2 numbers, got 1"),
        ("short_start", r"reset returned the observation .*shape \(1,\).* must be 2 numbers"),
        ("no_return", r"reset returned None, and must return \(observation, info\)\.$"),
        ("four_values", "step returned 4 values.* truncated, info.* wrappers=FromGym"),
        ("no_observation", "step returned the observation None, which must fit observation_space"),
        ("none_inside", r"step returned the observation \[.*None\]"),
        ("scalar", "step returned the observation .* must be 2 numbers, got 1"),
        ("two_rewards", r"step returned .*shape \(2,\) as the reward, which must be one number"),
        ("no_reward", "step returned None as the reward"),
        ("list_flag", r"step returned \[False\] as terminated, which must be True or False"),
    ],
)
def test_the_rest_is_refused_before_a_folder_is_made(how, message, workers, capsys):
    assert train.main([f"env={WRITTEN}:Bent", f"env_kwargs.how={how}", f"workers={workers}"]) == 2
    assert re.search(message, capsys.readouterr().err.strip())
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("how", "workers"),
    [(how, 1) for how in ("array_reward", "column", "row", "lists", "array_flags", "null_info")]
    + [("array_reward", 2), ("column", 2)],
)
def test_what_means_one_thing_trains_as_the_correct_form_does(how, workers, run):
    bent, correct = run("Bent", {"how": how}, workers=workers), run("Echo")
    assert correct.policy.params.any() and (bent.policy.params == correct.policy.params).all()
    assert bent.final_return == correct.final_return


@pytest.mark.parametrize("how", ["short", "scalar", "no_observation", "four_values", "no_reward"])
def test_nothing_is_broadcast_after_the_checked_steps_either(how, run):
    with pytest.raises(esgrad.RunError, match=r"episode 0 .* step returned"):
        run("Bent", {"how": how, "after": 20}, max_episode_steps=30)


def test_each_part_of_an_observation_must_fit():
    box = gymnasium.spaces.Box(0, 1, (2,))
    space = gymnasium.spaces.Dict(a=box, b=box, c=gymnasium.spaces.Discrete(2))
    read, fine = observation_reader(observation_layout(space)), {"a": [0, 1], "b": [1, 0], "c": 1.0}
    assert read("step", fine).tolist() == [0, 1, 1, 0, 0, 1]
    for change in ({"a": [0], "b": [1, 1, 0]}, {"c": 0.5}, {"c": None}, {"a": ["0", "1"]}):
        with pytest.raises(ContractError, match="step returned"):
            read("step", fine | change)


def test_the_line_that_is_advised_converts_an_old_environment(run, workers):
    with pytest.raises(esgrad.InputError, match=r"reset must take seed=.* wrappers=FromGym"):
        run("Unseeded", workers=workers)
    correct = run("Echo").final_return
    for name, arguments in [("Unseeded", {}), ("Bent", {"how": "four_values"}), ("Antique", {})]:
        converted = run(name, arguments, wrappers="FromGym", workers=workers)
        assert converted.final_return == pytest.approx(correct, rel=1e-5)


def test_an_old_environment_may_be_registered_and_keeps_its_truncation(run, monkeypatch):
    spec = gymnasium.envs.registration.EnvSpec("Old-v0", Unseeded, max_episode_steps=2)
    monkeypatch.setitem(gymnasium.registry, "Old-v0", spec)
    assert run(env="Old", wrappers="FromGym").env_steps == 3 * 8 * 2
    env = esgrad.rollout.old_gym.FromGym(Antique())
    env.reset(seed=0)
    assert [env.step(np.zeros(1))[2:4] for _ in range(3)][-1] == (False, True)


@pytest.mark.parametrize(("frame", "what"), [("nothing", "None"), ("float", "a float64 array")])
def test_a_frame_that_is_no_picture_is_named(frame, what, run, workers, capsys):
    words = [str(run("Doors").folder), "video=x.gif", f"workers={workers}", "episodes=2"]
    assert evaluate.main([*words, f"env_kwargs.frame={frame}"]) == 2
    assert re.search(f"render returned {what}.*height, width, 3", capsys.readouterr().err)
    assert not Path("x.gif").exists()


def test_missing_mujoco_gives_the_install_line():
    program = "import sys; sys.modules['mujoco'] = None; from esgrad.train import main; "
    done = python("-c", program + "sys.exit(main(['env=Hopper']))", status=2)
    assert "pip install 'gymnasium[mujoco]'" in done.stderr
