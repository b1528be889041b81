"""`train --help` and `--print-config` tell the values that a run would have."""

import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from commands import params

from esgrad import sweep, train
from esgrad.algorithms.registry import ALGORITHMS, options_of
from esgrad.config import keys
from esgrad.config.defaults import tasks_with_presets
from esgrad.config.resolve import resolve
from esgrad.config.schema import shown


@pytest.fixture
def printed(capsys):
    def run(line):
        capsys.readouterr()
        assert train.main(line.split()) == 0
        return capsys.readouterr().out

    return run


def unmarked(text):
    return dict(re.findall(r"(?m)^  (\w+)=(\S+) (?!\*)", text))


def test_the_short_help_is_short_and_leads_to_the_rest(printed):
    text = printed("--help")
    assert len(text.splitlines()) <= 48
    assert all(word in text for word in ("env=", "--help all", "--print-config", *ALGORITHMS))
    assert printed("env=Ant run.yaml -h") == printed("--help run.yaml") == text


def test_an_algorithms_help_has_its_own_keys_defaults_and_words(printed):
    text = printed("--help a2c")
    assert "n_steps=16" in text and "generations=1000 *" in text and "popsize" not in text
    assert options_of("a2c")["lr"].help in text
    assert printed("--help=A2C") == printed("env=Ant algo=a2c --help") == text


def test_an_unknown_topic_is_refused(refused):
    assert "Did you mean 'ppo'?" in refused("--help", "pop")


@pytest.mark.parametrize("algo", ["es", "cma", "reinforce", "ppo"])
def test_a_default_without_a_mark_is_in_force_on_every_task(algo, printed):
    own, general = unmarked(printed(f"--help {algo}")), unmarked(printed("--help all"))
    listed = own | {name: general[name] for name in general.keys() - {"env", "algo"}}
    assert own and "sigma" not in general
    for env in [*tasks_with_presets(), "FrozenLake"]:
        config = resolve({"env": env, "algo": algo})
        assert {name: shown(getattr(config, name)) for name in listed} == listed, env


def test_a_key_that_algorithms_word_differently_has_words_for_all():
    words = {}
    for algo in ALGORITHMS:
        for name, option in options_of(algo).items():
            words.setdefault(name, set()).add(option.help)
    first_declared = {name for name in words if keys.Config.__annotations__[name] is keys.Any}
    assert {name for name in first_declared if len(words[name]) > 1} <= keys._SHARED_HELP.keys()


@pytest.mark.parametrize("algo", ["es", "ppo"])
def test_a_printed_config_repeats_the_run(algo, printed, capsys):
    line = f"env=Pendulum algo={algo} generations=2 final_episodes=0 workers=1"
    text = printed(f"--print-config {line}")
    assert not list(Path().iterdir())
    values = yaml.safe_load(text)
    assert values["env"] == "Pendulum-v1"
    assert ("popsize" in values, "n_envs" in values) == (algo == "es", algo == "ppo")
    Path("run.yaml").write_text(text)
    assert printed("--print-config run.yaml") == text
    assert train.main([*line.split(), "out=typed"]) == train.main(["run.yaml", "out=read"]) == 0
    assert "warning" not in capsys.readouterr().err
    assert np.array_equal(params("typed"), params("read"))
    assert Path("typed/config.yaml").read_text() == Path("read/config.yaml").read_text()


def test_a_printed_config_lacks_the_presets_keys_that_the_task_rules_out(printed):
    assert yaml.safe_load(printed("env=CartPole --print-config"))["target"] == 500
    assert yaml.safe_load(printed("env=CartPole-v0 --print-config"))["target"] is None


@pytest.mark.parametrize("command", [train, sweep])
def test_a_whole_config_says_that_it_hides_another_algorithms_preset(command, printed, capsys):
    def warnings_of(*words):
        assert command.main([*words, "generations=0", "final_episodes=0", "workers=1"]) == 0
        return capsys.readouterr().err

    Path("whole.yaml").write_text(printed("env=Pendulum algo=ppo --print-config"))
    Path("own.yaml").write_text("{env: Pendulum, algo: ppo, gamma: 0.5}")
    said = warnings_of("whole.yaml", "algo=a2c", "n_steps=4", "out=a")
    assert "goes without its own" in said and "clip_range=null" in said and "n_steps" not in said
    assert "its own" not in warnings_of("whole.yaml", "out=b")
    assert "its own" not in warnings_of("own.yaml", "algo=a2c", "out=c")
