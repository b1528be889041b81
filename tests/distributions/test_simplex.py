"""The Dirichlet and the Gumbel-softmax, against SciPy and against what they relax."""

import numpy as np
import pytest
from closed_forms import Wave, assert_finds
from scipy import special, stats

from esgrad import distributions as d
from esgrad.errors import InputError
from esgrad.estimators import check_estimator, gradient, valid_estimators

ALPHA = np.array([0.3, 2.5, 1.2])


def test_dirichlet_draws_density_and_moments():
    dist, rng, reference = d.Dirichlet(ALPHA), np.random.default_rng(0), stats.dirichlet(ALPHA)
    for x in (dist.sample(rng, 5000), *dist.mirrored(rng, 5000)):
        assert x.sum(axis=1) == pytest.approx(1)
        for column, alpha in zip(x.T, ALPHA, strict=True):
            assert stats.kstest(column, stats.beta(alpha, ALPHA.sum() - alpha).cdf).pvalue > 1e-3
    assert dist.log_prob(x[:9]) == pytest.approx(reference.logpdf(x[:9].T))
    assert dist.mean == pytest.approx(reference.mean())
    assert dist.variance == pytest.approx(reference.var())
    assert sum(v.T @ v for v in dist.covariance_axes()) == pytest.approx(reference.cov())


def test_a_dirichlets_taylor_expansion_is_exact_for_a_quadratic():
    dist = d.Dirichlet(ALPHA)
    assert check_estimator("pathwise", dist, 5000)
    # E[x₀x₁] = α₀α₁/(s(s + 1)), with s = Σα.
    s, value = ALPHA.sum(), stats.dirichlet(ALPHA).cov()[0, 1] + dist.mean[:2].prod()
    exact = value * ([1, 1, 0] / ALPHA - 1 / s - 1 / (s + 1))
    for options in ({"estimator": "tre"}, {"controls": "delta"}):
        estimate = gradient(lambda x: x[:, 0] * x[:, 1], dist, n=20, seed=0, **options)
        assert estimate.grad["concentration"] == pytest.approx(exact)


@pytest.mark.parametrize("temperature", [0.05, 5])
def test_the_largest_entry_of_a_gumbel_softmax_is_a_categorical_draw(temperature):
    logits = np.array([0.3, -0.6, 1.0, 2.0, 0.0, 0.5])
    x = d.GumbelSoftmax(logits, temperature, classes=3).sample(np.random.default_rng(0), 5000)
    x, probs = x.reshape(-1, 2, 3), special.softmax(logits.reshape(2, 3), axis=1)
    assert x.sum(axis=2) == pytest.approx(1)
    counts = np.bincount(x.argmax(axis=2) @ [3, 1], minlength=9)
    assert stats.chisquare(counts, 5000 * np.outer(*probs).ravel()).pvalue > 1e-3


def test_each_variable_of_a_gumbel_softmax_has_its_own_gradient():
    logits, wave = np.array([[0.3, -0.6, 1.0], [1.0, 0.0, 0.5]]), Wave([2.0, -1.5, 0.4])
    estimate = gradient(
        lambda x: None,
        d.GumbelSoftmax(logits.ravel(), 0.7, classes=3),
        "pathwise",
        20_000,
        0,
        grad=lambda x: wave.grad(x.reshape(-1, 2, 3)).reshape(x.shape),
    )
    exact = [wave.exact(d.GumbelSoftmax(own, 0.7), "logits") for own in logits]
    assert_finds(estimate, "logits", np.ravel(exact))


@pytest.mark.filterwarnings("ignore::esgrad.estimators.ClippedDrawsWarning")
def test_a_cold_gumbel_softmax_has_the_gradient_of_the_categorical():
    logits, table = [0.3, -0.6, 1.0], np.array([1.0, 4.0, -2.0])
    probs = special.softmax(logits)
    estimate = gradient(lambda x: x @ table, d.GumbelSoftmax(logits, 0.01), "pathwise", 200_000, 0)
    assert_finds(estimate, "logits", probs * (table - probs @ table))


def test_valid_estimators():
    assert valid_estimators(d.Dirichlet(ALPHA)) == ("score", "pathwise", "tre")
    assert valid_estimators(d.GumbelSoftmax(ALPHA)) == ("pathwise",)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: d.Dirichlet(1), "2 or more classes, got 1"),
        (lambda: d.Dirichlet([1, 0]), "concentration must be above 0"),
        (lambda: d.GumbelSoftmax([0, 1], 0), "temperature must be a finite number above 0"),
        (lambda: d.GumbelSoftmax([0, 1, 2], classes=2), "classes must divide the 3 logits"),
        (lambda: d.GumbelSoftmax(np.ones((2, 3, 4))), r"\(B, D\) for a batch"),
        (lambda: d.Bernoulli(0.5, logits=0), "either probs or logits"),
    ],
)
def test_bad_parameters_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make()
