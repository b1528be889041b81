"""Each study's quick run, checked against closed forms and against what must hold at any size."""

import importlib
from pathlib import Path

import numpy as np
import pytest
from autograd import jacobian
from commands import ROOT, python
from scipy import integrate, stats


@pytest.fixture
def load(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "studies")
    return importlib.import_module


@pytest.fixture
def quick(load):
    def run(name, *figures):
        module = load(name)
        report, results = module.run(module.study, ["--quick"])
        drawn = {path.name for path in Path("runs/studies").iterdir()}
        assert drawn == {f"{figure}_quick.png" for figure in figures or [name]}
        return module, report, results

    return run


def assert_close(measured, exact, case):
    # Five errors, since there are many cases and a variance's own distribution is skewed.
    assert abs(measured.value - exact) <= 5 * measured.error + 1e-3 * exact + 1e-12, case
    assert measured.error <= 0.25 * exact + 1e-12, case


def test_verdicts_follow_the_numbers(load, capsys):
    common = load("common")
    one, near, far = (common.Measured(value, 0.1) for value in (1.0, 1.2, 2.0))
    report = common.Report(False, None)
    for a, b in [(one, far), (far, one), (one, near)]:
        report.claim("a < b", "", a.below(b))
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()[::2]] == [
        "agrees",
        "DIFFERS",
        "unclear",
    ]
    assert one.matches(near) and not one.matches(far)
    assert [common.every([True, last]) for last in (True, None, np.False_)] == [True, None, False]


def test_location_variances_match_the_closed_form_and_the_paper(quick):
    study, _, results = quick("parmas_location", "parmas_figure_5", "parmas_figure_9")
    for case, measured in results.items():
        if "blr" not in case:
            assert_close(measured, study.exact(*case), case)
    for case, paper in study.PAPER.items():
        assert abs(study.exact(*case, 1000) - paper.value) < 3 * paper.error, case


def test_scale_variances_match_the_closed_form(quick):
    study, report, results = quick("parmas_scale", "parmas_figure_8")
    for case, measured in results.items():
        assert_close(measured, study.exact(*case), case)
    assert report.verdicts["the W-distribution increases the accuracy (a = 1, noisy)"]
    assert report.verdicts["with antithetic pairs, a baseline has no effect"] is False


def test_variances_on_simple_costs_match_quadrature(quick):
    study, _, results = quick("mohamed_costs", *(f"mohamed_figure_{n}" for n in (2, 3, 6, 7)))
    for case, by_k in results.items():
        for k, measured in by_k.items():
            assert_close(measured, study.exact(*case, k), (case, k))


def test_logistic_regression_learns_and_pathwise_beats_the_score(quick):
    study, report, results = quick("mohamed_logistic")
    elbo, accuracy, *_ = study.final(results["pathwise"])
    assert elbo.min() > study.elbo(study.load(), np.zeros(31), np.ones(31)) / 3
    assert accuracy.min() > 0.9
    assert report.verdicts["pathwise has lower variance than the score"]


def test_logistic_derivatives_and_bound(load):
    study, rng = load("mohamed_logistic"), np.random.default_rng(0)
    data, (w, v) = study.load(), rng.standard_normal((2, 3, 31))

    def difference(f):
        return (f(w + 1e-6 * v, data, 2.0) - f(w - 1e-6 * v, data, 2.0)) / 2e-6

    along = (study.slope(w, data, 2.0) * v).sum(axis=1)
    assert along == pytest.approx(difference(study.log_likelihood), rel=1e-5)
    assert study.curvature(w, v, data, 2.0) == pytest.approx(difference(study.slope), abs=1e-3)
    q = stats.norm(w[0] / 10, 0.1)
    x = q.rvs((2000, 31), random_state=rng)
    draws = study.log_likelihood(x, data, 1) + (stats.norm.logpdf(x) - q.logpdf(x)).sum(axis=1)
    assert abs(study.elbo(data, w[0] / 10, np.full(31, 0.1)) - draws.mean()) < 4 * stats.sem(draws)


def test_lotka_volterra_fits_improve(quick):
    _, _, results = quick("buesing_lotka_volterra")
    for method in ("fd", "score, moving average", "score, leave-one-out"):
        first, last = np.median(results[method][:, [0, -1]], axis=0)
        assert (last < 0.9 * first).all(), method


def test_lotka_volterra_simulator_solves_the_equations(load):
    study = load("buesing_lotka_volterra")
    alpha, beta, gamma, delta = np.exp(study.TRUTH)
    times = study.INTERVAL * np.arange(study.OBSERVATIONS + 1)
    for start, path in zip(study.STARTS.T, study.simulate(study.TRUTH[None])[0].T, strict=True):
        exact = integrate.odeint(
            lambda y, _: y * [alpha - beta * y[1], delta * y[0] - gamma], start, times
        )
        assert pytest.approx(exact[1:], rel=0.02) == path.T
    assert np.isfinite(study.simulate(np.array([[8.0, -8, -8, 8], [8, -30, 8, -30]]))).all()


def test_taylor_residuals_cut_the_variance_on_the_funnel(quick):
    study, _, results = quick("miller_funnel")
    for outcome in results.values():
        assert outcome.first.value > 10
        for elbos in outcome.elbos.values():
            assert (elbos[:, 0] < elbos[:, -1]).all() and elbos.max() < 0
    assert np.median(results["Gaussian"].elbos["tre"][:, -1]) > study.BEST_GAUSSIAN - 2


def test_funnel_bound_and_flow_volume(load):
    study, rng = load("miller_funnel"), np.random.default_rng(0)
    variance = 1 / (1 / 9 + 19 / 2)
    log_scale = np.append(np.log(variance) / 2, np.full(19, -variance / 4))
    best = {"loc": np.zeros(20), "log_scale": log_scale}
    bounds = [study.elbo(best, noise) for noise in rng.standard_normal((20, 500, 20))]
    assert abs(np.mean(bounds) - study.BEST_GAUSSIAN) < 4 * stats.sem(bounds)
    params, noise = best | {"layers": rng.standard_normal((3, 41)) / 2}, rng.standard_normal(20) / 9
    sign, log_det = np.linalg.slogdet(jacobian(lambda e: study.flow(params, e[None])[0])(noise))
    assert sign == 1
    assert study.log_volume(params, noise[None]).item() == pytest.approx(log_det)


def test_a_study_runs_as_a_command_and_refuses_a_bad_seed():
    result = python(ROOT / "studies" / "parmas_scale.py", "--seed", "-1", status=2)
    assert "--seed must be at least 0, got -1" in result.stderr
