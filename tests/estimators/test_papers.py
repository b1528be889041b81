"""The figures and the caveats of Parmas and Sugiyama."""

import numpy as np
import pytest
from closed_forms import assert_finds

from esgrad.distributions import Normal, SymmetricBeta
from esgrad.estimators import TRRG, gradient, make_estimator
from esgrad.estimators.methods.truncated_ratio import accuracy, offset_variance

SECTION_5 = {
    "glr": (0.0803, 10.10),
    "slrg": (0.1015, 6.46),
    "trrg": (0.0815, 7.73),
    "brg": (0.0864, 4.14),
}


def base_for(name, loc, scale):
    return SymmetricBeta(loc, scale, alpha=1.5) if name == "brg" else Normal(loc, scale)


@pytest.mark.parametrize("name", SECTION_5)
def test_section_5_variances(name):
    """An estimate from 50 pairs has 1/50 of one pair's variance, which is cheaper to measure."""
    rng, estimator = np.random.default_rng(0), make_estimator(name)
    dist, totals = base_for(name, np.zeros(1000), 1), np.zeros(2)
    batches, pairs = 28, 1100  # The variance of these many pairs is known to 0.8%.
    for _ in range(batches):
        proposal = estimator.propose(dist, 2 * pairs, rng, wrt="loc")
        values = (proposal.points.mean(axis=1) - 1) ** 2
        for noise in (0, 1):
            estimate = estimator.combine(proposal, values + noise * rng.normal(size=2 * pairs))
            totals[noise] += (estimate.stderr["loc"] ** 2).sum() * pairs / 50
    assert totals / batches == pytest.approx(SECTION_5[name], rel=0.03)


def test_table_1():
    c = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1.0]
    printed = [1.076, 1.144, 1.204, 1.257, 1.302, 1.341, 1.402, 1.447]
    assert accuracy(c) == pytest.approx(printed, abs=1e-3)  # It prints 1.4027 as 1.402.
    dimensions = 1 / (offset_variance(c) / accuracy(c) - 1)
    assert dimensions == pytest.approx([4523, 676, 238, 119, 71, 48, 27, 19], abs=0.5)


@pytest.mark.parametrize("c", [0, 0.5, 3, 29.9, 40, 150, 1e9])
def test_t_and_v_are_the_moments_of_the_draws(c):
    e, w = TRRG(c=c).draw(np.random.default_rng(0), (50_000, 1))
    for draws, moment in [(e**2, offset_variance(c)), (w**2, 1 / accuracy(c)), (e * w, 1)]:
        assert abs(draws.mean() - moment) < 4 * draws.std() / np.sqrt(len(e)) + 1e-12


def test_t_and_v_run_smoothly_from_glr_to_slrg():
    assert (accuracy(0), offset_variance(0)) == pytest.approx((1, 1))
    assert (accuracy(1e12), offset_variance(1e12)) == pytest.approx((np.pi / 2, 2))
    assert offset_variance(100 - 1e-9) == pytest.approx(offset_variance(100), abs=1e-10)


@pytest.mark.parametrize(
    ("name", "found"),
    [
        ("slrg", 2),
        ("trrg", 1.3205),
        ("lrg", 3),
        ("brg", 8 / 3),
        ("glr", 1),
        ("drg", 1),
        ("dlrg", 1),
    ],
)
def test_dropped_importance_weights_bias_a_cubic(name, found):
    """For f = x₀·x₁², the gradient of loc₀ is E[x₁²] = 1, but the estimate is that under q."""
    dist = base_for(name, [0, 0], 1)
    estimate = gradient(lambda x: x[:, 0] * x[:, 1] ** 2, dist, name, 100_000, seed=0)
    assert_finds(estimate, "loc", np.array([found, 0]), resolution=0.025)


@pytest.mark.parametrize("name", ["slrg", "trrg", "lrg", "brg", "wrg"])
def test_a_quadratic_has_no_bias(name):
    dist, u = base_for(name, [1, -2], [0.5, 1.5]), np.array([1.0, 0.7])
    wrt = "scale" if name == "wrg" else "loc"
    estimate = gradient(lambda x: (x @ u) ** 2, dist, name, 100_000, seed=0, wrt=wrt)
    exact = 2 * u**2 * dist.scale if name == "wrg" else 2 * (dist.loc @ u) * u
    assert_finds(estimate, wrt, exact)


def test_w_distribution_has_the_least_weights():
    """E[w²] is 8/(eπ) = 0.937, against the plain score's 2."""
    ones = gradient(lambda x: np.ones(len(x)), Normal(), "wrg", 100, seed=0, baseline=None)
    assert ones.samples["scale"] ** 2 == pytest.approx(np.full(50, 0.937), abs=1e-3)
