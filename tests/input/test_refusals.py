"""Bad input gets one message that names it, status 2, and no folder."""

import enum
from pathlib import Path

import numpy as np
import pytest

import esgrad

BOMB = "env_kwargs:\n  a0: &a0 [x, x, x, x, x, x]\n" + "".join(
    f"  a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 5)}]\n" for n in range(6)
)
TOWER = "env_kwargs:\n  a0: &a0 x\n" + "".join(
    f"  a{n + 1}: &a{n + 1} {'[' * 12}*a{n}{']' * 12}\n" for n in range(30)
)

FILES = {
    "decimal comma": ("lr: 0,01", "lr=0,01 is ambiguous"),
    "decimal comma in json": ('{\n"lr": 0,01,\n"seed": 1}', "line 2: the comma in lr is ambiguous"),
    "decimal comma in kwargs": ("env_kwargs:\n  g: 9,81", "env_kwargs.g=9,81 is ambiguous"),
    "thousands comma": ("generations: 1,000", "generations=1,000 is ambiguous"),
    "thousands point": ("generations: 10.000", "generations=10.000 is ambiguous"),
    "twice": ("lr: 1\nseed: 2\nlr: 1", "line 3: lr is given twice, here and on line 1"),
    "twice in two cases": ("max_steps: 1\nMax-Steps: 2", "max_steps is given twice"),
    "twice in json": ('{"lr": 1, "lr": 2}', "lr is given twice"),
    "twice in kwargs": ("env_kwargs: {a: 1}\nenv_kwargs.a: 2", "env_kwargs.a is given twice"),
    "tab indent": ("env_kwargs:\n\tg: 1", r"line 2, '\tg: 1': YAML does not allow a tab"),
    "no space": ("seed: 1\nlr:0.1\nsigma: 1", "line 2, 'lr:0.1': write 'key: value'"),
    "open quote": ("seed: 1\nout: 'a\nlr: 1\n", 'line 2, "out: \'a": a quote or bracket'),
    "open bracket": ('{"seed": 1', "never closed"),
    "curly quotes": ("out: “a”", "line 1: '“a”' has curly quotes"),
    "code page": ("seed: 1\nout: café".encode("cp1252"), "line 2: 'caf\ufffd' is not UTF-8"),
    "not a mapping": ("lr = 0.1", "must hold 'key: value' lines"),
    "two documents": ("lr: 1\n---\nlr: 2", "2 documents"),
    "binary": (b"PK\x03\x04\x00", "line 1: a control character"),
    "bad escape": (r'out: "\UFFFFFFFF"', "escape"),
    "no value": ("lr:", "lr must be a finite number"),
    "section": ("es:\n  lr: 1", "unknown key 'es'"),
    "python tag": ("env: !!python/object/apply:os.mkdir [made]", "python/object/apply:os.mkdir"),
    "bytes": ("#" * 2**18 + "\n", "limit of 256 KiB"),
    "nesting": ("env_kwargs: " + "[" * 100_000, "limit of 16 levels"),
    "nesting through aliases": (TOWER, "limit of 16 levels"),
    "aliases": (f"hidden: [&a 1{', *a' * 33}]", "limit of 32 aliases"),
    "alias bomb": (BOMB, "limit of 20,000 values"),
    "alias of itself": ("env_kwargs: &a {b: *a}", "*a has no anchor"),
    "endless number": ("lr: " + "1" * 50_000 + "x", "lr must be a finite number"),
}


@pytest.mark.parametrize("case", FILES)
def test_file(case, refused):
    content, message = FILES[case]
    Path("a.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    assert message in refused("a.yaml")


LINES = {
    "popsiz=8": "unknown key 'popsiz'. Did you mean 'popsize'?",
    "--learning-rate 1": "Did you mean 'lr'?",
    "lr.x=1": "unknown key 'lr.x'",
    "estimator=trgg": "unknown estimator 'trgg'. Did you mean 'trrg'?",
    "env=CartPol": "unknown environment 'CartPol'. Did you mean 'CartPole'?",
    "env=BipedalWalker-v2": "BipedalWalker-v2 does not exist. Gymnasium has BipedalWalker-v3",
    "algo=cma-es": "Did you mean 'cma'?",
    "popsize=7": "popsize must be even",
    "algo=reinforce estimator=fd popsize=7": "popsize must be even",
    "algo=cma popsize=2": "popsize must be a whole number of at least 4",
    "popsize=0": "popsize must be a whole number of at least 1, got 0",
    "popsize=2.5": "got 2.5",
    "sigma=0": "sigma must be a finite number above 0",
    "sigma=-1": "got -1",
    "sigma=nan": "got 'nan'",
    "lr=inf": "lr must be a finite number",
    "lr=1e999": "lr must be a finite number",
    "lr=" + "9" * 399: "lr must be a finite number",
    "lr=true": "got 'true'",
    "lr=0,1": "lr=0,1 is ambiguous",
    "seed=-1": "seed must be a whole number of at least 0",
    "seed=1e30": "seed must be at most",
    "quiet=maybe": "quiet must be true or false, got 'maybe'",
    "generations=": "generations must be a whole number of at least 0, got ''",
    "resume=": "resume must be a name or a path, got ''",
    "--lr": "--lr needs a value",
    "lr 0.1": "'lr' is neither a config file that exists nor a key=value",
    "missing.yaml": "'missing.yaml' is neither",
    ".": "is a folder",
    "hidden=64,0": "each size in hidden must be a whole number of at least 1",
    "hidden=1,024": "hidden=1,024 is ambiguous",
    "hidden=" + "1," * 65: "hidden has 65 layers; the limit is 64",
    "hidden=[] recurrent=true": "recurrent=true needs a hidden layer",
    "hidden=4 recurrent=true algo=reinforce": "not for algo=reinforce",
    "wrappers=TimeAwareObservation engine=compiled": "engine=compiled cannot be used",
    "network=resnet": "network must be file.py:Name",
    "env=Taxi engine=compiled": "has no compiled simulator",
    "env=Pendulum env_kwargs.gravity=1": "unexpected keyword argument 'gravity'",
    "env_kwargs=3": "env_kwargs.NAME=VALUE",
    "env_kwargs.g=nan": "env_kwargs.g must not be NaN",
    "env_kwargs.max_episode_steps=5": "has its own key",
    "estimator=trrg estimator_kwargs.k=1": "unknown option of trrg 'k'",
    "estimator_kwargs.x0=1": "estimator_kwargs.x0 cannot be used",
    "estimator_kwargs.popsize=2": "estimator_kwargs.popsize cannot be used",
    "estimator=pathwise": "pathwise",
    "top_pairs=5 popsize=8": "top_pairs must be at most 4",
    "reward=estool": "reward=estool needs a task with a fall_penalty",
    "target=1 eval_every=0": "target=1 needs evaluations",
    "popsize=1e6 episodes=1e6": "popsize × episodes is 1,000,000,000,000",
    "popsize=1e7 hidden=1000,1000": "popsize=10000000 × 1,008,002 parameters is beyond memory",
    "hidden=1e9,1e9": "beyond memory",
    "algo=cma covariance=full hidden=1000,1000": "try covariance=diagonal",
    "algo=reinforce popsize=1e7 max_episode_steps=1e8": "beyond memory",
    "name=../x": "name must be one folder's name",
    "name=/tmp/x": "name must be one folder's name",
    "name=..": "name must be one folder's name",
    "name=~x": "name must be one folder's name",
    "out=a name=" + "x" * 256: "over 255 bytes",
    "out=a/" + "x" * 256: "over 255 bytes",
    "out=~no-such-user/a": "out cannot be '~no-such-user/a'",
    "~no-such-user/a.yaml": "the config file cannot be",
    "init=missing.npz": "there is no policy file at",
    "resume=missing": "missing is not a run folder",
    "env=missing.py:Env": "there is no file at",
    "env=missing.py": "missing.py:Name",
    "env=no_such_module:Env": "could not import no_such_module",
    "env=math:pi": "got a float object",
    "env=collections:OrderedDict": "is not a Gymnasium environment",
    "env=collections:OrderedDikt": "Did you mean 'OrderedDict'?",
    "estimator=math:pi": "unknown estimator",
}


@pytest.mark.parametrize("line", LINES, ids=lambda line: line[:50])
def test_command_line(line, refused):
    assert LINES[line] in refused(*line.split())


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("x = 1\ny = x / 0", "env.py, line 2"),
        ("def Env(:", "SyntaxError"),
        ("raise SystemExit(0)", "SystemExit"),
        (
            "import gymnasium as g\n"
            "class Env(g.Env): observation_space, action_space = g.spaces.Text(3), None",
            "the observation space Text is not supported",
        ),
    ],
)
def test_a_broken_environment_file(source, message, refused):
    Path("env.py").write_text(source)
    assert message in refused("env=env.py:Env")


def test_a_policy_that_does_not_fit(trained, refused):
    trained("a", "generations=0", "hidden=3", "normalize_obs=false", "engine=gymnasium")
    message = refused("init=a", "env=Acrobot", "hidden=3")
    assert "does not fit Acrobot-v1: the policy has 4 observations" in message
    assert "needs hidden=3, and this run has hidden=4" in refused("init=a", "hidden=4")
    assert "needs normalize_obs=false" in refused("init=a", "hidden=3", "normalize_obs=true")


class Level(enum.IntEnum):
    HARD = 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sigma": np.nan}, "sigma must be a finite number"),
        ({"popsize": True}, "popsize must be a whole number"),
        ({"env_kwargs": {"a": object()}}, "env_kwargs.a must be plain data"),
        ({"env_kwargs": {"a": Level.HARD}}, "env_kwargs.a must be plain data"),
        ({"env_kwargs": {"a": {1: 2}}}, "env_kwargs.a must be plain data"),
        ({"env_kwargs": {"a": "x" * 2**18}}, "limit of 256 KiB"),
    ],
)
def test_run_refuses_what_config_yaml_could_not_give_back(keys, message):
    with pytest.raises(esgrad.InputError, match=message):
        esgrad.run(**keys)
    assert not list(Path().iterdir())
