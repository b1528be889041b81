"""From files and arguments to the runs of a sweep."""

from pathlib import Path

import pytest
from commands import ROOT, TOYS

from esgrad import InputError, sweep
from esgrad.analysis.grid import make_grid
from esgrad.analysis.settings import labels, setting_of, words
from esgrad.config import defaults, resolve
from esgrad.config.arguments import read_arguments
from esgrad.config.text import read_file

PAPER = ROOT / "configs" / "paper"


def cells(line="", file=""):
    Path("grid.yaml").write_text(file)
    return make_grid(
        [read_file("grid.yaml")] if file else [], read_arguments(line.split())[1]
    ).cells


def column(found, name):
    return [getattr(cell[0], name) for cell in found]


def test_lists_multiply_and_each_setting_gets_every_seed():
    found = cells("estimator=glr,trrg seeds=3 seed=5", "lr: [1e-3, 0.1]")
    assert {(c[0].estimator, c[0].lr) for c in found} == {
        (estimator, lr) for estimator in ("glr", "trrg") for lr in (0.001, 0.1)
    }
    assert [[run.seed for run in cell] for cell in found] == [[5, 6, 7]] * 4


@pytest.mark.parametrize(
    ("line", "file", "expected"),
    [
        ("hidden=[8,4]", "", [(8, 4)]),
        ("hidden=[8],[4,4],[]", "", [(8,), (4, 4), ()]),
        ("hidden=[[8],[4,4]]", "", [(8,), (4, 4)]),
        ("hidden=8x8,4", "", [(8, 8), (4,)]),
        ("", "hidden: [8, 4]", [(8, 4)]),
        ("", "hidden: []", [()]),
        ("", "hidden: [[8, 4], [2], []]", [(8, 4), (2,), ()]),
    ],
)
def test_a_network_is_one_value(line, file, expected):
    assert column(cells(line, file), "hidden") == expected


@pytest.mark.parametrize(
    ("line", "file", "expected"),
    [
        ("env_kwargs.steps=3,4", "env_kwargs: {one_in: 2}", [(3, 2), (4, 2)]),
        ("env_kwargs.one_in=[1,2]", "env_kwargs.steps: [3, 4]", [(3, [1, 2]), (4, [1, 2])]),
        ("", "env_kwargs: {steps: 3, one_in: [1, 2]}", [(3, [1, 2])]),
        ("env_kwargs.steps=9", "env_kwargs: [{one_in: 1}, {one_in: 2}]", [(9, 1), (9, 2)]),
    ],
)
def test_keywords_can_be_swept(line, file, expected):
    found = column(cells(f"env={TOYS}:Reach {line}", file), "env_kwargs")
    assert [(kwargs["steps"], kwargs["one_in"]) for kwargs in found] == expected


def test_cases_beat_their_file_and_arguments_beat_both():
    file = "lr: 1\nsigma: 1\ncases:\n- {lr: [2, 3], sigma: 2}\n- {popsize: 8}"
    found = cells("sigma=7", file)
    assert column(found, "lr") == [2, 3, 1]
    assert column(found, "sigma") == [7, 7, 7]
    assert column(found, "popsize")[2] == 8


def test_settings_that_would_give_the_same_bits_run_once():
    found = cells("estimator=glr,trrg c=0.5,0.50,auto")
    named = map(words, labels([setting_of(cell[0]) for cell in found]))
    assert list(named) == ["estimator=glr", "estimator=trrg c=0.5", "estimator=trrg c=auto"]


def test_labels_leave_out_what_follows_from_the_algorithm():
    named = labels([setting_of(cell[0]) for cell in cells("algo=es,reinforce")])
    assert named == [{"algo": "es"}, {"algo": "reinforce"}]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("popsize=8,9", "with popsize=9: popsize must be even"),
        ("estimator=glr,trgg", "trrg"),
        ("metrik=c", "Did you mean 'metric'"),
        ("hidden=8,4", "hidden=[8],[4]"),
        ("lr=0.1,", "empty value"),
        ("lr=[]", "empty list"),
        ("seed=1,2 seeds=2", "seeds must be 1"),
        ("seeds=100000 lr=1,2", "200,000 runs"),
        ("resume=x", "repeat its command"),
        ("cases=1", "list in a file"),
        ("lr=1 2", "Lists have no spaces"),
    ],
)
def test_a_bad_grid_makes_no_folder(line, message, capsys):
    assert sweep.main(line.split()) == 2
    assert message in capsys.readouterr().err
    assert not list(Path().iterdir())


def test_a_case_cannot_set_the_sweeps_own_keys():
    with pytest.raises(InputError, match="seeds holds for the whole sweep"):
        cells("", "cases: [{seeds: 3}]")


@pytest.mark.parametrize("name", ["swingup", "swingup_noise", "walker"])
def test_no_preset_reaches_the_papers_protocols(name, monkeypatch):
    keys = read_file(PAPER / f"{name}.yaml")
    with_presets = setting_of(resolve.resolve(keys))
    monkeypatch.setattr(defaults, "preset", lambda env, algo: {})
    assert setting_of(resolve.resolve(keys)) == with_presets


def test_the_tables_sweep_holds_both_swing_up_protocols():
    def settings(name):
        grid = make_grid([read_file(PAPER / f"{name}.yaml")], {"final_episodes": 0})
        return [setting_of(cell[0]) for cell in grid.cells]

    tables = settings("swingup_tables")
    assert len(tables) == 35
    assert all(settings(name)[0] in tables for name in ("swingup", "swingup_noise"))


def test_a_flat_list_of_wrappers_is_one_value():
    def wrappers(value):
        cells = make_grid([{"env": "Pendulum", "wrappers": value}], {}).cells
        return [cell[0].wrappers for cell in cells]

    assert wrappers(["ClipAction", "TimeAwareObservation"]) == [
        ("ClipAction", "TimeAwareObservation")
    ]
    assert wrappers([["ClipAction"], ["TimeAwareObservation"]]) == [
        ("ClipAction",),
        ("TimeAwareObservation",),
    ]
