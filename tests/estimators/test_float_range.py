"""At the ends of a float's range, an estimate is right, or says why it may not be."""

import warnings

import numpy as np
import pytest
from closed_forms import assert_finds
from scipy import special, stats

from esgrad import distributions as d
from esgrad.errors import InputError
from esgrad.estimators import ClippedDrawsWarning, InfiniteVarianceWarning, expectation, gradient

TINY = np.finfo(float).tiny
clipping_expected = pytest.mark.filterwarnings("ignore::esgrad.estimators.ClippedDrawsWarning")


def log(x):
    return np.log(x[:, 0])


def test_the_velocity_of_a_beta_where_one_minus_x_rounds_to_one():
    """Beta(a, 1) is u^(1/a), whose velocity is −x·log(x)/a."""
    x = np.geomspace(1e-300, 0.9, 50)[:, None]
    for a in (0.001, 0.01, 1):
        expected = -x * np.log(x) / a
        assert d.Beta(a, 1).velocity(x, "a") == pytest.approx(expected, rel=1e-6, abs=0)


@clipping_expected
@pytest.mark.parametrize(
    ("dist", "name", "exact"),
    [
        (d.Beta(0.01, 1), "a", 10_000),
        (d.Gamma(0.01), "shape", special.polygamma(1, 0.01)),
        (d.Dirichlet([0.01, 1]), "concentration", [10_000, -special.polygamma(1, 1.01)]),
    ],
)
def test_the_pathwise_gradient_of_a_logarithm(dist, name, exact):
    def slope(x):
        return (np.arange(dist.dim) == 0) / x

    estimate = gradient(log, dist, "pathwise", 20_000, 0, wrt=name, grad=slope)
    assert_finds(estimate, name, np.array(exact), resolution=0.01)


@pytest.mark.parametrize(
    ("dist", "share"),
    [
        (d.Beta(1, 0.05), (1.5 * 2.0**-53) ** 0.05),
        (d.Beta(0.002, 1), TINY**0.002),
        (d.Gamma(1e-3), special.gammainc(1e-3, TINY)),
        (d.Weibull(0.005, 3), -np.expm1(-3 * TINY**0.005)),
        (d.Dirichlet([1e-3, 1]), TINY**1e-3 / 2),
        (d.StudentT(df=1e-3), 2 * stats.t.sf(1e100, 1e-3)),
    ],
)
def test_clipped_draws_are_reported_with_their_share(dist, share):
    for call in (gradient, expectation):
        with pytest.warns(ClippedDrawsWarning, match="% of the draws") as caught:
            call(lambda x: np.tanh(x[:, 0]), dist, n=50_000, seed=0)
        (warning,) = caught
        assert float(str(warning.message).split("%")[0]) == pytest.approx(100 * share, rel=0.06)
        assert warning.filename == __file__


def test_ordinary_draws_give_no_warning():
    with warnings.catch_warnings(action="error"):
        for dist in (d.Beta(0.5, 0.5), d.Gamma(0.1), d.StudentT(df=1), d.Dirichlet([0.1, 0.1])):
            gradient(lambda x: np.tanh(x[:, 0]), dist, n=10_000, seed=0)


@clipping_expected
@pytest.mark.parametrize(
    ("make", "params", "reference", "estimator", "name"),
    [
        *[
            (d.StudentT, {"loc": 0.9, "scale": 2, "df": df}, stats.t, "score", name)
            for df, name in [(1e-3, "df"), (0.01, "df"), (0.01, "scale"), (0.01, "loc")]
        ],
        *[
            (d.Weibull, {"shape": 0.004, "rate": 4}, None, estimator, "rate")
            for estimator in ("score", "mvd")
        ],
    ],
)
def test_a_probability_is_right_although_draws_are_clipped(
    make, params, reference, estimator, name
):
    def below_one(p):
        return (
            reference.cdf(1, **p) - reference.cdf(-1, **p) if reference else -np.expm1(-p["rate"])
        )

    step = 1e-5 * params[name]
    up, down = (below_one(params | {name: params[name] + h}) for h in (step, -step))
    estimate = gradient(lambda x: abs(x[:, 0]) < 1, make(**params), estimator, 400_000, 0, wrt=name)
    assert_finds(estimate, name, (up - down) / (2 * step), resolution=0.15)


@clipping_expected
@pytest.mark.parametrize("estimator", ["score", "fd", "pathwise"])
def test_a_student_with_almost_no_degrees_of_freedom_has_a_finite_gradient(estimator):
    options = {"seed": 0, "grad": lambda x: 1 / (1 + x**2)}
    estimate = gradient(lambda x: np.arctan(x[:, 0]), d.StudentT(df=1e-3), estimator, **options)
    assert np.isfinite([*estimate.grad.values(), *estimate.stderr.values()]).all()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("f", [log, lambda x: np.tanh(x[:, 0])])
def test_draws_that_overflow_are_named(f):
    with pytest.raises(InputError, match=r"draws? (is|are) too large for a float"):
        gradient(f, d.Weibull(1e-3), seed=0)


@pytest.mark.filterwarnings("error")
def test_saturated_logits():
    logits = np.array([40.0, -800.0, 1.0])
    dist, exact = d.Bernoulli(logits=logits), special.expit(logits) * special.expit(-logits)
    found = gradient(lambda x: x @ [1, 1, 1.0], dist, "mvd", 6, 0).grad["logits"]
    assert found == pytest.approx(exact, rel=1e-12, abs=0)
    assert_finds(gradient(lambda x: x.sum(axis=1), dist, n=1000, seed=0), "logits", exact)
    assert dist.log_prob(np.array([[0, 1, 1]])) == pytest.approx(-840 + np.log(special.expit(1)))


@pytest.mark.parametrize("make", [d.Bernoulli, lambda p: d.Categorical([p, 1 - p])])
def test_saturated_probabilities_point_to_logits(make):
    with pytest.raises(InputError, match="give its input as logits="):
        gradient(lambda x: x[:, 0], make(special.expit(40)))
    with pytest.warns(InfiniteVarianceWarning, match="Give logits=, or use mvd"):
        gradient(lambda x: x[:, 0], make(special.expit(20)))
