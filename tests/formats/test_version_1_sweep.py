"""A sweep folder of format version 1, without its runs' .npz files, is still found and extended."""

import shutil
from pathlib import Path

import pytest

from esgrad import sweep
from esgrad.analysis import grid
from esgrad.analysis.runs import find_runs, grouped
from esgrad.config import defaults
from esgrad.config.text import read_file

[FOLDER] = (Path(__file__).parent / "v1_sweep").iterdir()
LINE = "env=CartPole engine=gymnasium estimator=glr,trrg popsize=4 generations=1 final_episodes=1"


@pytest.mark.parametrize("words", [LINE.split(), [str(FOLDER / "sweep.yaml")]])
def test_the_same_command_finds_its_folder(words, capsys):
    shutil.copytree(FOLDER.parent, "runs")
    assert sweep.main(words) == 0
    assert "2 finished and nothing to do" in capsys.readouterr().out


def test_later_seeds_join_the_stored_ones():
    shutil.copytree(FOLDER.parent, "runs")
    assert sweep.main([*LINE.split(), "seeds=2", "workers=1"]) == 0
    assert [len(group.runs) for group in grouped(find_runs([Path("runs")]))] == [2, 2]


def test_its_record_ignores_what_a_preset_has_gained(monkeypatch):
    shutil.copytree(defaults.PRESETS, "presets")
    Path("presets/CartPole.yaml").write_text("es: {stall_steps: 3, algo_kwargs: {dtype: float32}}")
    monkeypatch.setattr(defaults, "PRESETS", Path("presets").resolve())
    [config], _ = grid.make_grid([read_file(FOLDER / "sweep.yaml")], {}).cells
    assert (config.stall_steps, config.algo_kwargs) == (None, {})
