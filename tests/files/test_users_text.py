"""A user's text stays text in tables, pictures and files, and two values never share a name."""

import csv
import html
import json
import re
import shutil
from pathlib import Path

import pytest
from folders import KEYS, QUICK, edit
from markdown_it import MarkdownIt

from esgrad import plot, sweep
from esgrad.config.stored import stored_config
from esgrad.tables import csv_table, markdown_text

ENV = "from toy_envs import Reach\n\ndef Named(label=0):\n    return Reach(steps=2)\n"
METHOD = "from esgrad.algorithms.searches.snes import SNES\nclass Mine(SNES): ...\n"
TEXTS = [
    *("$HOME/a_b_$USER", "$5-$10", "=1+1", "<b>x</b>", "Müller", "語" * 90),
    "../../\ufffd|",
]
MARKUP = ["![a](b)", "*a* __b__", "`a`", "&amp;", r"a\*b", "~~a~~", "a #"]


def swept(*lines, words=()):
    Path("named.py").write_text(ENV)
    Path("grid.yaml").write_text("\n".join(lines))
    keys = [*QUICK.split(), "generations=1", "tensorboard=false", "out=s"]
    assert sweep.main(["grid.yaml", *keys, *words]) == 0
    with Path("s/results.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def shown_by_a_browser(markdown):
    page = MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(markdown)
    assert set(re.findall(r"<(\w+)", page)) <= {
        "h2",
        "p",
        "table",
        "thead",
        "tbody",
        "tr",
        "th",
        "td",
    }
    return html.unescape(re.sub("<.*?>", "", page))


def test_labels_stay_text_everywhere(monkeypatch, capsys):
    rows = swept(
        "env: named.py:Named", "algo: [es, snes]", f"env_kwargs.label: {json.dumps(TEXTS)}"
    )
    cells = {row["env_kwargs.label"] for row in rows}
    assert cells == {"'" * (text[0] == "=") + text for text in TEXTS}
    page = shown_by_a_browser(Path("s/results.md").read_text("utf-8"))
    assert all(page.count(f"label={text}\n") == 2 for text in TEXTS)  # A heading, and a column.
    runs = list(Path("s").glob("*/seed-0"))
    assert sorted(stored_config(run).env_kwargs["label"] for run in runs) == sorted(TEXTS * 2)
    assert "Müller" in Path("s/sweep.yaml").read_text("utf-8")
    assert capsys.readouterr().err.count("warning") <= 1  # There may be no Japanese font.

    import matplotlib

    monkeypatch.setitem(matplotlib.rcParams, "svg.fonttype", "none")
    for run in runs:
        if "$" not in stored_config(run).env_kwargs["label"]:
            shutil.rmtree(run)
    assert plot.main(["s", "out=a.svg"]) == 0
    drawn = re.findall("<text.*?>(.*?)</text>", Path("a.svg").read_text("utf-8"))
    assert {f"Named env_kwargs.label={text}" for text in TEXTS[:2]} <= set(drawn)


@pytest.mark.parametrize(
    "text", [*TEXTS, *MARKUP, "_a_", "a*b*c", "<!-- a -->", "[a][b]", "a\\", "<http://a>"]
)
def test_markdown_shows_the_text(text):
    for frame in ("## {}", "It is {}"):
        page = shown_by_a_browser(frame.replace("{}", markdown_text(text)))
        assert page == frame.removeprefix("## ").replace("{}", text) + "\n"


def test_our_own_words_and_numbers_need_no_escapes():
    words = "eval_return 1.5 [-2, 3] p<0.001 *"
    assert markdown_text(words) == words
    assert (
        csv_table([["-1.5e-07", "-3", "-1+1", "+A1", " @A1"]]) == "-1.5e-07,-3,'-1+1,'+A1,' @A1\n"
    )


def test_values_that_look_alike_get_a_row_and_a_score_each():
    values = ["1", 1, 1.0, True, None, "null", "\udcfc\n"]
    rows = swept("env: named.py:Named", f"env_kwargs.label: {json.dumps(values)}")
    assert repr([json.loads(row["env_kwargs.label"]) for row in rows]) == repr(values)
    assert len(json.loads(Path("s/scores.json").read_text())["tasks"]) == len(values)
    assert plot.main([str(min(Path("s").glob("*/seed-0"))), "against=s", "out=again"]) == 0


def test_namesakes_in_two_files_get_a_score_each():
    for name in "ab":
        Path(f"{name}.py").write_text(ENV + METHOD)
    swept("env: [a.py:Named, b.py:Named]", "algo: [a.py:Mine, b.py:Mine]")
    tasks = json.loads(Path("s/scores.json").read_text())["tasks"]
    assert [len(task["methods"]) for task in tasks.values()] == [2, 2]


@pytest.mark.parametrize(("first", "then"), [("1", '"1"'), ("null", None)])
def test_a_sweep_does_not_take_a_look_alike_for_its_run(first, then, refused):
    swept("env: named.py:Named", f"env_kwargs.label: {first}")
    edit("grid.yaml", f"env_kwargs.label: {first}", f"env_kwargs.label: {then}" if then else "")
    said = refused(sweep, "grid.yaml", *QUICK.split(), "generations=1", "out=s")
    assert f"label={first}, where this sweep has {then or '(unset)'}." in said


@pytest.mark.parametrize(("name", "said"), [("Raech", "these are Reach"), ("Reach", "two methods")])
def test_scales_with_no_effect_get_a_warning(run, name, said, capsys):
    for command, words in ((plot, ["r"]), (sweep, [*KEYS, "out=s"])):
        assert command.main([*words, f"scales.{name}=[0,1]"]) == 0
        assert capsys.readouterr().err.count(said) == 1
