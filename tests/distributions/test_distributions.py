"""Samplers, densities, moments and their derivatives agree with each other."""

import numpy as np
import pytest
from closed_forms import Wave, two_humps
from scipy import stats

from esgrad import distributions as d
from esgrad.errors import InputError

CONTINUOUS = [
    (d.Normal, {"loc": 1, "scale": 2}, stats.norm(1, 2)),
    (d.Laplace, {"loc": 1, "scale": 2}, stats.laplace(1, 2)),
    (d.Logistic, {"loc": 1, "scale": 2}, stats.logistic(1, 2)),
    (d.StudentT, {"loc": 1, "scale": 2, "df": 5}, stats.t(5, 1, 2)),
    (d.SymmetricBeta, {"loc": 1, "scale": 2, "alpha": 4}, stats.beta(4, 4, -5, 12)),
    (d.Beta, {"a": 0.6, "b": 2}, stats.beta(0.6, 2)),
    (d.Gamma, {"shape": 0.4, "rate": 2}, stats.gamma(0.4, 0, 0.5)),
    (d.Gamma, {"shape": 300, "rate": 2}, stats.gamma(300, 0, 0.5)),
    (d.Exponential, {"rate": 2}, stats.expon(0, 0.5)),
    (d.Weibull, {"shape": 3, "rate": 8}, stats.weibull_min(3, 0, 0.5)),
    (d.Uniform, {"low": -1, "high": 3}, stats.uniform(-1, 4)),
]
DISCRETE = [
    (d.Poisson, {"rate": 2.5}, stats.poisson(2.5)),
    (d.Bernoulli, {"probs": 0.3}, stats.bernoulli(0.3)),
]
LEVELS = np.array([1e-6, 0.01, 0.3, 0.5, 0.8, 0.999, 1 - 1e-6])[:, None]


def slope(kind, params, name, read):
    step = 1e-5 * params[name]
    up, down = (read(kind(**{**params, name: params[name] + h})) for h in (step, -step))
    return (up - down) / (2 * step)


@pytest.mark.parametrize(("kind", "params", "reference"), CONTINUOUS)
def test_draws_and_density(kind, params, reference):
    dist, rng = kind(**params), np.random.default_rng(0)
    first, second = dist.mirrored(rng, 5000)
    for x in (dist.sample(rng, 5000), first, second):
        assert stats.kstest(x[:, 0], reference.cdf).pvalue > 1e-3
    assert reference.cdf(first) + reference.cdf(second) == pytest.approx(np.ones((5000, 1)))
    assert dist.log_prob(x[:9]) == pytest.approx(reference.logpdf(x[:9, 0]))


@pytest.mark.parametrize(("kind", "params", "reference"), CONTINUOUS + DISCRETE)
def test_moments_and_derivatives(kind, params, reference):
    dist = kind(**params)
    assert (*dist.mean, *dist.variance) == pytest.approx(reference.stats())
    x = dist.quantile(LEVELS)
    for name in params:
        moments = slope(kind, params, name, lambda p: np.append(p.mean, p.variance))
        assert np.hstack(dist.moment_slopes(name)) == pytest.approx(moments, abs=1e-6)
        if not dist.why_no_score(name):
            expected = slope(kind, params, name, lambda p: p.log_prob(x))
            assert dist.score(x, name)[:, 0] == pytest.approx(expected, rel=1e-5, abs=1e-7)
        if not dist.why_no_path(name):
            expected = slope(kind, params, name, lambda p: p.quantile(LEVELS))
            assert dist.velocity(x, name) == pytest.approx(expected, rel=1e-5, abs=1e-7)


def test_categorical():
    dist = d.Categorical([[2, 0, 6], [1, 1, 2]])
    x = dist.sample(np.random.default_rng(0), 4000)
    assert x.dtype.kind == "i" and not (x[:, 0] == 1).any()
    assert stats.chisquare(np.bincount(x[:, 1]), [1000, 1000, 2000]).pvalue > 1e-3
    assert dist.log_prob(np.array([[2, 0]])) == pytest.approx(np.log(0.75 * 0.25))
    assert d.Categorical(logits=[1000, 1000]).probs == pytest.approx(np.full((1, 2), 0.5))


def test_a_density_is_normalised():
    dist = d.Density(two_humps, (-4, 5), loc=2)
    assert (*dist.mean, *dist.variance) == pytest.approx((2.4, 0.3 / 16 + 0.7 / 4 + 0.84))
    expected = np.log(two_humps(0.5) / np.sqrt(2 * np.pi))
    assert dist.log_prob(np.array([[2.5], [9]])) == pytest.approx([expected, -np.inf], abs=1e-5)


def test_full_covariance():
    dist, wave = d.MultivariateNormal([1, 2], [[1, -0.8], [-0.8, 2]]), Wave([1, 0.5])
    values = wave(dist.sample(np.random.default_rng(0), 20_000))
    error = values.mean() - wave.expectation(d.MultivariateNormal, dist.params)
    assert abs(error) < 4 * stats.sem(values)
    assert dist.log_prob(dist.loc[None]) == pytest.approx(-np.log(2 * np.pi * np.sqrt(1.36)))


def test_parameters_are_copied():
    loc = np.zeros(2)
    dist = d.Normal(loc)
    loc += 1
    assert not dist.mean.any()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: d.Normal(0, [1, -2]), "scale must be above 0, got -2.0 at index 1"),
        (lambda: d.Normal(np.nan), "loc must be finite, got nan"),
        (lambda: d.Normal("a"), "loc must be a number"),
        (lambda: d.Normal(None), "loc must be a number"),
        (lambda: d.Normal([]), "loc is empty"),
        (lambda: d.Normal([1, 2], [1, 2, 3]), r"loc has \(2,\), scale has \(3,\)"),
        (lambda: d.Normal([0, 0], np.ones((2, 2))), "MultivariateNormal"),
        (lambda: d.Normal([0, 0], np.eye(2)), "MultivariateNormal"),
        (lambda: d.MultivariateNormal([0, 0], [1, 1]), "square matrix"),
        (lambda: d.MultivariateNormal([0], np.eye(2)), r"loc must have shape \(2,\)"),
        (lambda: d.MultivariateNormal(0, [[1, 0], [0.5, 1]]), "symmetric"),
        (lambda: d.MultivariateNormal(0, [[1, 2], [2, 1]]), "definite, got eigenvalue -1"),
        (lambda: d.SymmetricBeta(alpha=[2, 3]), "alpha must be a single number"),
        (lambda: d.Uniform([0, 2], 1), "high must be above low, got 1.0 at index 1"),
        (lambda: d.Bernoulli(1.5), "probs must be from 0 to 1"),
        (lambda: d.Categorical(), "either probs or logits"),
        (lambda: d.Categorical([0, 0]), "sum of probs must be above 0"),
        (lambda: d.Density(np.sin, (-1, 1)), "pdf's result must be at least 0"),
        (lambda: d.Density(np.exp, (0, np.inf)), "support must be finite"),
        (lambda: d.Density(np.zeros_like, (0, 1)), "must have some mass"),
        (lambda: d.Transformed(lambda p, z: z[:, 0], {"a": 1}, 2), "must return shape"),
    ],
)
def test_bad_parameters_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make()
