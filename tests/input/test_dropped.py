"""What a policy was trained with goes with it, or the command says what it drops."""

import shlex
import shutil
from pathlib import Path

import pytest

from esgrad import evaluate, train

SOURCE = """
import gymnasium
from toy_envs import Reach, Recall

class Again(Reach): ...
class Recalled(Recall): ...

class Half(gymnasium.RewardWrapper):
    def reward(self, reward):
        return reward / 2
"""
TRAINED = [
    ("Reach", "Again", "wrappers=tasks.py:Half"),
    ("Reach", "Again", "wrappers=[{FrameStackObservation:\t{stack_size:\t2}},ClipAction]"),
    ("Reach", "Again", 'env_kwargs.steps=3 env_kwargs.fault="7"'),
    ("Reach", "Again", "max_episode_steps=2 reuse_env=true"),
    ("Recall", "Recalled", "action_mask=false"),
]


@pytest.fixture(autouse=True)
def _tasks():
    Path("tasks.py").write_text(SOURCE)


def advised(capsys):
    [line] = [line for line in capsys.readouterr().err.splitlines() if "dropped here" in line]
    return shlex.split(line.partition("give: ")[2])


@pytest.mark.parametrize(("env", "other", "words"), TRAINED)
def test_the_line_brings_back_what_is_dropped(env, other, words, trained, scored, capsys):
    words = [word.replace("\t", " ") for word in words.split(" ")]
    trained("a", f"env=tasks.py:{env}", "generations=1", "popsize=4", *words)
    returns, other = scored("a", "episodes=2")["returns"], f"env=tasks.py:{other}"
    evaluate.main(["a", other, "episodes=2", "workers=1"])
    line = advised(capsys)
    assert {word.split("=")[0] for word in line} == {word.split("=")[0] for word in words}
    assert scored("a", other, "episodes=2", *line)["returns"] == returns

    short = ["init=a", "generations=0", "final_episodes=0", "workers=1"]
    train.main(short)
    env, *rest = advised(capsys)
    assert env.startswith("env=") and rest == line
    trained("b", *short, env, *rest)
    assert not capsys.readouterr().err
    assert scored("b", "episodes=2")["returns"] == returns


def test_what_is_changed_on_purpose_gets_no_warning(trained, capsys):
    first = ["wrappers=tasks.py:Half", "env_kwargs.steps=3", "max_episode_steps=2"]
    then = ["env=tasks.py:Again", "wrappers=[]", "env_kwargs.steps=4", "max_episode_steps=9"]
    trained("a", "env=tasks.py:Reach", "generations=0", *first)
    trained("b", "init=a", "generations=0", *then)
    trained("c", "b/config.yaml")
    assert evaluate.main(["a", "episodes=1", "workers=1", *then]) == 0
    assert not capsys.readouterr().err
    assert evaluate.main(["a", "episodes=1", "workers=1", "wrappers=OrderEnforcing"]) == 0
    assert "Half" in advised(capsys)[0]
    shutil.rmtree("a")
    assert train.main(["resume=b", "generations=1"]) == 0
