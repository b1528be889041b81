"""The studies that set runs beside Parmas and Sugiyama's tables."""

import runpy

import numpy as np
import pytest
from commands import ROOT, python

STUDIES = ROOT / "studies"


def test_a_cell_disagrees_beyond_three_standard_errors_of_the_difference():
    cell = runpy.run_path(str(STUDIES / "parmas_tables.py"))["Cell"]
    ours = np.array([97.0, 103.0])  # Standard errors of 3 and 4 make 5.
    assert cell("", ours, 86, 8, 4).errors == pytest.approx(2.8)
    assert cell("", ours, 86, 8, 4).agrees and not cell("", ours, 116, 8, 4).agrees


def test_a_lead_is_confirmed_only_if_it_is_clear_and_in_the_papers_direction():
    study = runpy.run_path(str(STUDIES / "parmas_tables.py"))
    cell, contrast = study["Cell"], study["Contrast"]
    glr = cell("", np.array([97.0, 103.0]), 100, 6, 4)  # Standard errors of 3, and then of 4.

    def against_glr(ours, paper):
        return contrast(cell("", np.array([ours - 4.0, ours + 4.0]), paper, 8, 4), glr)

    assert against_glr(120, 111).paper == (11, 5) and against_glr(120, 111).ours == (20, 5)
    assert [against_glr(100, paper).is_claimed for paper in (89, 91, 109, 111)] == [1, 0, 0, 1]
    assert [against_glr(ours, 111).is_confirmed for ours in (89, 109, 111)] == [0, 0, 1]
    assert [against_glr(ours, 89).is_confirmed for ours in (89, 109, 111)] == [1, 0, 0]
    assert against_glr(0, 114).glr_would_pass and not against_glr(116, 116).glr_would_pass


def test_runs_that_are_cut_short_are_named_as_disagreeing():
    words = ["estimator=trrg", "lr=0.008", "reward_noise=0", "seeds=2", "generations=10"]
    said = python(STUDIES / "parmas_tables.py", *words, "engine=gymnasium", "workers=1").stdout
    assert "0 of 2 cells" in said
    assert "Disagrees: Table 2, trrg at lr=0.008" in said and "(810 ± 22)" in said
