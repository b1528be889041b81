"""A command that succeeds changes only the files that esgrad wrote."""

import json
import shutil
from pathlib import Path

import pytest
from commands import params
from folders import KEYS, contents, edit

from esgrad import plot, sweep, train


def kept(before):
    now = contents()
    return all(now.get(path) == data for path, data in before.items())


@pytest.mark.parametrize(
    ("out", "names"),
    [
        ("prices.png", ["prices.csv", "prices.md", "prices-scores.json"]),
        ("paper.pdf", ["paper.md"]),
        (".", ["results.csv", "results.md", "results.png", "scores.json"]),
        ("r", ["r/results.csv", "r/scores.json"]),
    ],
)
def test_plot_keeps_the_users_files(run, out, names, capsys):
    for name in names:
        Path(name).write_text("mine\n")
    before = contents()
    assert plot.main(["r", f"out={out}"]) == 0
    assert kept(before)
    said = capsys.readouterr()
    assert all(f"{name} is left as it is" in said.err for name in names)
    assert not any(f"Saved {name}" in said.out for name in names)


def test_plot_replaces_its_own_files_until_they_are_edited(run):
    assert plot.main(["r", "out=a.svg"]) == 0
    edit("a.md", "## ", "My notes\n\n## ")
    notes = Path("a.md").read_text()
    assert plot.main(["r", "out=a.svg", "metric=return_max"]) == 0
    assert "return_max" in Path("a.csv").read_text() and "return_max" in Path("a.svg").read_text()
    assert Path("a.md").read_text() == notes


@pytest.mark.parametrize("words", ["s metric=grad_norm", "s/lr-0.1 out=s", "s r out=s"])
def test_another_view_leaves_a_sweeps_results(run, swept, words):
    before = contents()
    del before["s/.esgrad.json"]
    assert plot.main(words.split()) == 0
    assert kept(before) and len(list(swept.glob("*.png"))) == 2


@pytest.mark.parametrize("is_listed", [True, False])
def test_a_sweep_that_grows_renews_its_own_files(swept, is_listed, capsys):
    if not is_listed:  # As in a folder of an earlier release.
        (swept / ".esgrad.json").unlink()
    (swept / "failures.txt").write_text("mine\n")
    before = contents()
    assert sweep.main([*KEYS, "lr=0.1,0.3", "seeds=2", "out=s"]) == 0
    changed = {Path(path).name for path, data in before.items() if contents()[path] != data}
    ours = {"results.md", "results.csv", "results.png", "scores.json", "sweep.yaml"}
    assert changed - {".esgrad.json"} == ours
    assert not capsys.readouterr().err


def test_a_sweep_keeps_its_record_once_it_is_edited(swept):
    edit("s/sweep.yaml", "cases:", "# Why these two.\ncases:")
    text = Path("s/sweep.yaml").read_text()
    assert sweep.main(["s/sweep.yaml", "out=s"]) == 0
    assert Path("s/sweep.yaml").read_text() == text


def test_a_resume_keeps_other_writers_events(run):
    names = ["events.out.tfevents.1700000000.host.12.0", "events.out.tfevents.1700000000.node"]
    for name in [*names, "notes.txt", ".config.yaml.swp"]:
        (run / name).write_text("mine\n")
    before = {path: data for path, data in contents().items() if data == b"mine\n"}
    assert train.main(["resume=r", "generations=4"]) == 0
    assert kept(before)


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_resume_edits_only_the_changed_lines_of_the_config(run, newline):
    edit("r/config.yaml", "generations: 3\n", "# Short, to begin.\ngenerations: 3  # Müller\n")
    text = (run / "config.yaml").read_text().replace("\n", newline).encode()
    (run / "config.yaml").write_bytes(text)
    assert train.main(["resume=r", "generations=4"]) == 0
    assert (run / "config.yaml").read_bytes() == text.replace(b"ions: 3 ", b"ions: 4 ")


@pytest.mark.parametrize(
    "words",
    ["", "generations=1 final_episodes=0", "final_episodes=1", "max_steps=1", "target=-1e9"],
)
def test_a_resume_with_nothing_to_do_changes_nothing(run, words):
    before = contents()
    assert train.main(["resume=r", *words.split()]) == 0
    assert contents() == before


def test_a_longer_final_score_leaves_a_config_that_repeats_the_run(run):
    assert train.main(["resume=r", "generations=1", "final_episodes=7"]) == 0
    assert train.main(["r/config.yaml", "out=again"]) == 0
    first, again = (json.loads(Path(name, "summary.json").read_text()) for name in ("r", "again"))
    assert first["final_episodes"] == 7 and first["final_return"] == again["final_return"]
    assert (params("r") == params("again")).all()


@pytest.mark.parametrize("config", ["model: resnet\n", "- a\n- b\n", "a: [\n", "seed: 1\n"])
def test_plot_passes_over_another_tools_folder(run, config, capsys):
    shutil.copytree(run, "logs/ours")
    Path("logs/theirs").mkdir()
    Path("logs/theirs/config.yaml").write_text(config)
    Path("logs/theirs/metrics.csv").write_text("epoch,loss\n1,0.5\n")
    assert plot.main(["logs"]) == 0
    assert "logs/theirs is left out: logs/theirs/config.yaml" in capsys.readouterr().err
