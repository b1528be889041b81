import runpy

import numpy as np
import pytest
from commands import ROOT
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds

import esgrad
from esgrad.algorithms.searches.bounds import Box, read_bounds
from esgrad.algorithms.searches.registry import SEARCHES

Truncation = runpy.run_path(str(ROOT / "agents/own_search.py"))["Truncation"]
BOUNDS = [(0, 0.3), (1.5, None), (None, 3), (None, None), (-2, -2)]
LOW, HIGH = read_bounds(BOUNDS, 5).T
BOX = Box.of(BOUNDS, np.full(5, 0.1))


@pytest.mark.parametrize("method", [*SEARCHES, Truncation])
def test_every_search_stays_inside_and_finds_an_optimum_on_a_bound(method):
    options = {"lr": 0.03, "lr_decay": 0.99} if method in ("es", "ars", "pgpe") else {}
    search = esgrad.make_search(
        method, [0, 2, 1.5, 0.5, 9], 0.2, bounds=BOUNDS, popsize=32, **options
    )
    for _ in range(300):
        points = search.ask()
        assert ((points >= LOW) & (points <= HIGH)).all()
        search.tell(-((points - 1) ** 2).sum(axis=1))
    assert search.mean == pytest.approx([0.3, 1.5, 1, 1, -2], abs=0.05)


def test_a_start_in_a_corner_is_left():
    es = esgrad.ES(np.zeros(3), bounds=(0, None))
    for _ in range(200):
        es.tell(-((es.ask() - 1) ** 2).sum(axis=1))
    assert es.mean == pytest.approx(1, abs=0.05)


def test_far_from_the_bounds_nothing_changes():
    assert (esgrad.ES([1.0, 2.0], bounds=(-5, 5)).ask() == esgrad.ES([1.0, 2.0]).ask()).all()


def test_the_fold_is_smooth_and_covers_the_box():
    step = 1e-4
    folded = BOX.fold(np.arange(-5, 5, step)[:, None].repeat(5, axis=1))
    slopes = np.diff(folded, axis=0) / step
    assert abs(slopes).max() < 1 + 1e-6
    assert abs(np.diff(slopes, axis=0)).max() < 0.01
    assert folded.min(axis=0)[:2] == pytest.approx([0, 1.5], abs=1e-6)
    assert folded.max(axis=0)[[0, 2]] == pytest.approx([0.3, 3], abs=1e-6)


@given(st.floats(-1e30, 1e30), st.sampled_from([np.float32, np.float64]))
def test_any_point_folds_into_the_box(value, dtype):
    folded = BOX.fold(np.array([[value] * 5, HIGH.clip(max=9) + BOX.margin], dtype))
    assert folded.dtype == dtype
    assert ((folded >= LOW) & (folded <= HIGH)).all()


def test_the_mean_can_be_assigned_but_not_edited():
    es = esgrad.ES(np.zeros(5), bounds=BOUNDS)
    es.mean = wanted = [0.295, 1.52, 2.0, -7.0, -2.0]
    assert es.mean == pytest.approx(wanted)
    with pytest.raises(ValueError, match="read-only"):
        es.mean[0] = 0.1


@pytest.mark.parametrize(
    "bounds",
    [(0, None), [(0, None)], [[0, np.inf]] * 2, Bounds(0), Bounds([0, 0], np.inf)],
    ids=str,
)
def test_scipys_forms_are_read(bounds):
    assert read_bounds(bounds, 2).tolist() == [[0, np.inf]] * 2


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ([(0, 1)] * 2, "one for each of 3 parameters"),
        ([[0, 0, 0], [1, 1, 1]], "one for each of 3 parameters"),
        ("wide", "got 'wide'"),
        ([(0, 1), (2, 1), (0, 1)], r"no room at index 1: \(2.0, 1.0\)"),
        ((np.nan, 1), "no room at index 0"),
    ],
)
def test_bad_bounds_are_named(bounds, message):
    with pytest.raises(esgrad.InputError, match=message):
        esgrad.CMA(np.zeros(3), bounds=bounds)
