"""Configs and command lines as people write them give the same run as the clean form."""

import codecs
import json
from pathlib import Path

import numpy as np
import pytest
from commands import params

from esgrad.config.arguments import read_arguments
from esgrad.config.keys import Config
from esgrad.config.resolve import resolve
from esgrad.config.schema import flag_names
from esgrad.config.text import read_file

VALUES = {
    "env": "Pendulum-v1",
    "env_kwargs": {"g": 9.5},
    "estimator": "trrg",
    "hidden": [64, 64],
    "lr": 0.001,
    "generations": 1000,
    "normalize_obs": True,
    "out": "résultats/my run",
}
CLEAN = """\
env: Pendulum-v1
env_kwargs:
  g: 9.5
estimator: trrg
hidden: [64, 64]
lr: 0.001
generations: 1000
normalize_obs: true
out: résultats/my run
"""
ASCII = CLEAN.replace("résultats/my run", r'"r\xe9sultats/my run"')

FILES = {
    "clean": CLEAN,
    "utf-8 with a mark": CLEAN.encode("utf-8-sig"),
    "two marks": codecs.BOM_UTF8 + CLEAN.encode("utf-8-sig"),
    "utf-16-le with a mark": codecs.BOM_UTF16_LE + CLEAN.replace("\n", "\r\n").encode("utf-16-le"),
    "utf-16-be with a mark": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16-le": CLEAN.encode("utf-16-le"),
    "utf-16-be": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "comments": "# 学習率　скорость معدل 🚀\n" + CLEAN.replace("0.001", "0.001  # ρυθμός"),
    "a comment in Shift JIS": ("# 学習率の表\n" + ASCII).encode("shift_jis"),
    "a comment in cp1252": ("# réglé… à la main\n" + ASCII).encode("cp1252"),
    "tabs that do not indent": "\t# note\n\t\n" + CLEAN.replace(": ", ":\t").replace("\n", "\t\n"),
    "pasted spaces": CLEAN.replace(": ", ":\xa0").replace("  g", "\xa0\xa0g"),
    "document marks": f"---\n{CLEAN}...\n---\n",
    "1e-3": CLEAN.replace("0.001", "1e-3"),
    ".001": CLEAN.replace("0.001", ".001"),
    "1e3": CLEAN.replace("1000", "1e3"),
    "1_000": CLEAN.replace("1000", "1_000"),
    "a leading zero is not octal": CLEAN.replace("1000", "01000"),
    "quoted numbers": CLEAN.replace("1000", "'1000'").replace("0.001", '"1E-3"'),
    "yes": CLEAN.replace("true", "yes"),
    "True": CLEAN.replace("true", "True"),
    "ON": CLEAN.replace("true", "ON"),
    "names' case": CLEAN.replace("Pendulum-v1", "PENDULUM").replace("trrg", "TRRG"),
    "keys' case": CLEAN.replace("lr", "LR").replace("normalize_obs", "Normalize-Obs"),
    "bare sizes": CLEAN.replace("[64, 64]", "64,64"),
    "sizes on lines": CLEAN.replace(" [64, 64]", "\n- 64\n- 64"),
    "dotted key": CLEAN.replace(":\n  g", ".g"),
    "alias": CLEAN.replace("[64, 64]", "[&width 64, *width]"),
    "merge": CLEAN.replace("lr: 0.001", "<<: {LR: 0.001, generations: 5}"),
    "json": json.dumps(VALUES),
    "tight json": json.dumps(VALUES, separators=(",", ":"), ensure_ascii=False),
    "json with tabs": json.dumps(VALUES, indent="\t").encode("utf-16"),
    "json under a comment": "// settings\n" + json.dumps(VALUES, indent="\t"),
    "json with a comment": json.dumps(VALUES, indent=2).replace("{\n", "{\n  // a: b\n", 1),
}


def from_file(content):
    path = Path("my config é.yaml")
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return resolve(read_file(path))


def from_words(*words):
    files, keys = read_arguments(words, flag_names(Config))
    return resolve(*map(read_file, files), keys)


@pytest.mark.parametrize("form", FILES)
def test_file(form):
    config = from_file(FILES[form])
    assert config == resolve(VALUES)
    assert (config.lr, config.generations, config.hidden) == (0.001, 1000, (64, 64))
    assert type(config.generations) is int and config.out == "résultats/my run"


@pytest.mark.parametrize(
    ("line", "name", "value"),
    [
        ("lr=1e-3", "lr", 0.001),
        ("--lr 1e-3", "lr", 0.001),
        ("--lr=1e-3", "lr", 0.001),
        ("LR=1e-3\r", "lr", 0.001),
        ("lr=1 lr=1e-3", "lr", 0.001),
        ("--target -200", "target", -200.0),
        ("target=−200", "target", -200.0),
        ("max-steps=2.5e6", "max_steps", 2_500_000),
        ("seed=4611686018427387903", "seed", 2**62 - 1),
        ("generations=None", "generations", None),
        ("hidden=64,64", "hidden", (64, 64)),
        ("hidden=[64,64]", "hidden", (64, 64)),
        ("hidden=[64, 64] lr=1", "hidden", (64, 64)),
        ("--hidden (64, 64)", "hidden", (64, 64)),
        ("hidden=64x64", "hidden", (64, 64)),
        ("hidden=64", "hidden", (64,)),
        ("env=Pendulum hidden=[]", "hidden", ()),
        ("--quiet", "quiet", True),
        ("--quiet lr=1", "quiet", True),
        ("--tensorboard No", "tensorboard", False),
        ("--reuse-env", "reuse_env", True),
        ("algo=CMA", "algo", "cma"),
        ("algo=reinforce baseline=Moving-Average", "baseline", "moving_average"),
        ("shaping=None", "shaping", "none"),
        ("env=bipedalwalker", "env", "BipedalWalker-v3"),
        ("env=cartpole-V1", "env", "CartPole-v1"),
        ("env=CartPoleSwingUp", "env", "CartPoleSwingUp-v0"),
        ("name=007", "name", "007"),
        ("out=runs/lr=0.1", "out", "runs/lr=0.1"),
        ("env_kwargs={a: 1, B: x}", "env_kwargs", {"a": 1, "B": "x"}),
    ],
)
def test_command_line(line, name, value):
    found = getattr(from_words(*line.split(" ")), name)
    assert found == value and type(found) is type(value)


@pytest.mark.parametrize(
    ("written", "value"),
    [
        *(("3", 3), ("3.0", 3.0), ("1e3", 1000.0), ("-0.5", -0.5), ("inf", np.inf)),
        *(("True", True), ("no", False), ("null", None), ("None", None), ("none", "none")),
        *(("4x4", "4x4"), ("'3'", "3"), ("''", ""), ("[1, a]", [1, "a"]), ("(3,4)", [3, 4])),
        ("18446744073709551617", 2**64 + 1),
    ],
)
def test_an_environments_argument_takes_its_type_from_its_spelling(written, value):
    assert repr(from_words(f"env_kwargs.Map={written}").env_kwargs) == repr({"Map": value})


def test_a_value_keeps_its_own_tabs_odd_spaces_and_emoji():
    odd = {"tab": "a\tb", "space": "a\xa0b", "emoji": "🚀", "replacement": "\ufffd"}
    assert from_file(json.dumps({"env_kwargs": odd})).env_kwargs == odd
    text = "env_kwargs: {tab: 'a\tb', space: a\xa0b}"
    assert from_file(text).env_kwargs == {"tab": "a\tb", "space": "a\xa0b"}


def test_later_layers_win():
    Path("a.yaml").write_text("env: BipedalWalker\nlr: 7\nsigma: 7\nenv_kwargs: {a: 1, b: 1}")
    config = from_words("sigma=8", "a.yaml", "env_kwargs.b=2")
    assert (config.lr, config.sigma, config.env_kwargs) == (7, 8, {"a": 1, "b": 2})
    assert config.hidden == resolve({"env": "BipedalWalker"}).hidden != Config().hidden
    assert from_words("a.yaml", "hidden=3").hidden == (3,)


def test_text_stays_text(monkeypatch, trained):
    monkeypatch.setenv("SECRET", "leaked")
    Path("a.yaml").write_text("name: ${oc.env:SECRET} $SECRET\ngenerations: 0")
    folder = trained("out", "a.yaml")
    assert [path.name for path in folder.iterdir()] == ["${oc.env:SECRET} $SECRET"]


def test_an_empty_file_is_warned_of():
    with pytest.warns(UserWarning, match="is empty"):
        assert from_file("") == resolve({})


def test_paths_with_spaces_accents_and_tilde(monkeypatch, trained, scored):
    home = Path("my hôme").absolute()
    home.mkdir()
    monkeypatch.setenv("HOME", str(home))
    (home / "lr=1 é.yaml").write_text("Generations: 2e0\r\nhidden: 3,2\r\n", "utf-16")
    clean = trained("clean", "generations=2", "hidden=[3,2]", "engine=gymnasium", "popsize=4")
    trained("~/é run", "~/lr=1 é.yaml", "--engine", "Gymnasium", "--popsize=4")
    assert params(clean).any() and np.array_equal(params(home / "é run"), params(clean))
    assert scored("~/é run", "episodes=2")["returns"] == scored(clean, "episodes=2")["returns"]
    assert not Path("~").exists()
