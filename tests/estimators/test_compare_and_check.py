"""`compare` measures what theory says, and `check_estimator` catches wrong estimators."""

import numpy as np
import pytest

from esgrad import distributions as d
from esgrad.errors import InputError
from esgrad.estimators import (
    SLRG,
    TRRG,
    Estimator,
    OffsetEstimator,
    Terms,
    check_estimator,
    compare,
)


def cubic(x):
    return x[:, 0] * x[:, 1] ** 2


def test_variances_at_equal_evaluations():
    """For f = x, one row has variance 2 with the score, and 4/π − 1 with slrg's pair."""
    entries = {"plain": {"estimator": "score", "baseline": None}, "glr": "glr", "slrg": SLRG()}
    result = compare(lambda x: x[:, 0], d.Normal(), entries, 100, 0, repeats=500, wrt="loc")
    for label, expected in {"plain": 2 / 100, "glr": 2 / 50, "slrg": (4 / np.pi - 1) / 50}.items():
        row = result[label, "loc"]
        assert abs(row.variance - expected) < 4 * row.variance_error < 0.35 * expected
        assert row.evaluations == 100 and row.seconds > 0 and row.bias is None
    assert [line.split()[1] for line in str(result).splitlines()[1:]] == ["slrg", "plain", "glr"]


def test_bias_and_plot(tmp_path):
    estimators = ["glr", "slrg", TRRG(c=1), TRRG(c=2)]
    exact = {"loc": [1, 0], "scale": 0}
    result = compare(cubic, d.Normal([0, 0]), estimators, 2000, 0, repeats=20, exact=exact)
    assert result["glr", "loc"].bias < 3 * result["glr", "loc"].bias_noise
    assert abs(result["slrg", "loc"].bias - 1) < 4 * result["slrg", "loc"].bias_noise
    assert "TRRG(c=2.0)" in str(result)
    pytest.importorskip("matplotlib")
    figure = result.plot(tmp_path / "plot.png")
    assert len(figure.axes) == 6 and (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"estimators": "glr"}, "must be a list or a dict"),
        ({"estimators": []}, "must be a list or a dict"),
        ({"repeats": 1}, "repeats must be"),
        ({"exact": [1, 0]}, "exact must be a dict"),
    ],
)
def test_bad_comparisons(arguments, message):
    with pytest.raises(InputError, match=message):
        compare(cubic, d.Normal([0, 0]), **{"estimators": ["glr"], **arguments})


class Wider(OffsetEstimator):
    """Importance sampling from a wider Gaussian, with the whole weight."""

    error = 1.0

    def draw(self, rng, shape):
        e = 1.2 * rng.standard_normal(shape)
        ratio = np.prod(1.2 * np.exp(-(e**2) / 2 * (1 - 1 / 1.2**2)), axis=-1, keepdims=True)
        return e, self.error * e * ratio


class WrongConstant(Wider):
    error = 1.1


class Signs(OffsetEstimator):
    """Right for every quadratic, but not a Gaussian's gradient."""

    def draw(self, rng, shape):
        return (np.sign(rng.standard_normal(shape)),) * 2


class Undeclared(SLRG):
    biased = False


class Spike(d.LocationScale):
    """A family of the user's own, with density ∝ (1 − |e|)³."""

    def unit(self, rng, shape):
        return np.sign(rng.random(shape) - 0.5) * (1 - rng.random(shape) ** 0.25)

    def unit_score(self, e):
        return 3 * np.sign(e) / (1 - np.abs(e))


class PlainScore(Estimator):
    def terms(self, proposal, at):
        scores = {name: proposal.dist.score(proposal.points, name) for name in proposal.wrt}
        return {name: Terms(s, at.values, takes_baseline=True) for name, s in scores.items()}


@pytest.mark.parametrize(
    ("estimator", "dist"),
    [
        (Wider(), None),
        ("brg", None),
        ("lrg", d.Normal()),
        (PlainScore(), d.Weibull([2, 3])),
        ("fd", d.StudentT(df=1.5)),
        ("fd", Spike([0, 1], 2)),
        ("mvd", d.Categorical([0.2, 0.3, 0.5])),
        ("price", d.MultivariateNormal([0, 1], [[1, 0.5], [0.5, 2]])),
        ("tre", d.Transformed(lambda p, z: p["a"] * z**3, {"a": [1, 2]}, 2)),
    ],
)
def test_right_estimators_pass(estimator, dist):
    assert check_estimator(estimator, dist, 10_000)


@pytest.mark.parametrize(
    ("estimator", "first_failure"),
    [(WrongConstant(), "linear"), (Signs(), "separable waves"), (Undeclared(), "coupled wave")],
)
def test_wrong_estimators_fail(estimator, first_failure):
    report = check_estimator(estimator, n=30_000)
    assert not report and "FAILED" in str(report)
    assert next(c.cost for c in report.checks if c.error > report.limit) == first_failure


def test_a_declared_bias_is_shown_and_allowed():
    report = check_estimator("trrg", n=30_000, c=3)
    assert report.passed and "biased, as declared" in str(report)
