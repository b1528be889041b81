"""Each proposal follows the density that its paper gives (Kolmogorov-Smirnov)."""

import numpy as np
import pytest
from closed_forms import two_humps
from scipy import special, stats
from scipy.integrate import cumulative_trapezoid

from esgrad import distributions as d
from esgrad.estimators import make_estimator
from esgrad.estimators.methods.w_ratio import _lambert_square
from esgrad.estimators.sobol import SobolGenerator

N = 20_000
phi = stats.norm.pdf


def assert_follows(draws, cdf):
    assert stats.kstest(np.ravel(draws), cdf).pvalue > 1e-3


def integrated(density, low=-9.0, high=9.0, normalised=True):
    grid = np.linspace(low, high, 40_000)
    mass = cumulative_trapezoid(density(grid), grid, initial=0)
    if normalised:
        assert mass[-1] == pytest.approx(1, abs=1e-4)
    return lambda x: np.interp(x, grid, mass / mass[-1])


def truncated_ratio(c):
    return lambda x: phi(x) * np.abs(x) / np.hypot(x, c) / special.erfcx(c / np.sqrt(2))


def b_density(x):
    return np.abs(x) / 2 * np.exp(-(x**2) / 2)


def w_density(x):
    return np.sqrt(np.e) / 4 * np.exp(-(x**2) / 2) * np.abs(x**2 - 1)


def first_points(name, dist, wrt="loc", **options):
    """One point of each independent row."""
    estimator = make_estimator(name, **options)
    each, shared = estimator.budget(dist, (wrt,))
    return estimator.propose(dist, N * each + shared, 0, wrt=wrt).points[:N]


@pytest.mark.parametrize(
    ("name", "options", "density"),
    [
        ("glr", {}, phi),
        ("fd", {}, phi),
        ("slrg", {}, b_density),
        ("lrg", {}, lambda x: x**2 * phi(x)),
        ("wrg", {}, lambda x: (b_density(x) + w_density(x)) / 2),
        *[("trrg", {"c": c}, truncated_ratio(c)) for c in (0, 0.5, 5, 29.99, 30, 40, 1e8)],
    ],
)
def test_gaussian_offsets(name, options, density):
    assert_follows(first_points(name, d.Normal(), **options), integrated(density))


def test_w_distribution():
    assert_follows(first_points("wrg", d.Normal(), "scale"), integrated(w_density))


@pytest.mark.parametrize("branch", [0, -1])
def test_newton_agrees_with_lambert_w(branch):
    u = np.concatenate([np.geomspace(2.0**-53, 0.5, 200), 1 - np.geomspace(1e-6, 0.5, 200)])
    found = _lambert_square(-2 * np.log(u), np.full(u.shape, branch == -1))
    assert found == pytest.approx(-special.lambertw(-(u**2) / np.e, branch).real, 1e-8)


@pytest.mark.filterwarnings("ignore::esgrad.estimators.InfiniteVarianceWarning")
@pytest.mark.parametrize("alpha", [1.001, 1.5, 50])
def test_blr(alpha):
    k = 2 * np.sqrt(2 * alpha + 1)
    draws = first_points("blr", d.SymmetricBeta(alpha=alpha))
    assert_follows(draws, stats.beta(alpha, alpha, -k / 2, k).cdf)


@pytest.mark.parametrize("alpha", [1.001, 1.1, 1.5, 3, 500])
def test_brg(alpha):
    """Eq. 8 integrates to P(|b| > x) = (1 − 4x²)^(α − 1).

    Near α = 1 most of the mass is within one float of the ends, so the draws have ties there. They
    are compared with the CDF up to that last stretch, which must hold the remaining mass.
    """
    b = np.sort(first_points("brg", d.SymmetricBeta(alpha=alpha))[:, 0]) / np.sqrt(2 * alpha + 1)
    inner = np.abs(b) < 1 - 1e-12
    cdf = 0.5 + np.sign(b[inner]) * (1 - (1 - b[inner] ** 2) ** (alpha - 1)) / 2
    ranks = np.flatnonzero(inner)
    distance = max(np.max((ranks + 1) / N - cdf), np.max(cdf - ranks / N))
    assert stats.kstwo.sf(distance, N) > 1e-3
    assert stats.binomtest(int((~inner).sum()), N, 2e-12 ** (alpha - 1)).pvalue > 1e-3
    assert np.abs(b).max() <= 1


@pytest.mark.parametrize("dim", [1, 2, 10])
@pytest.mark.parametrize(("name", "extra"), [("drg", 1), ("dlrg", 2)])
def test_directional_radius_and_direction(name, extra, dim):
    e = first_points(name, d.Normal(np.zeros(dim)))
    radius = np.linalg.norm(e, axis=1)
    assert_follows(radius, stats.chi(dim + extra).cdf)
    if dim > 1:
        assert_follows(e[:, 0] / radius, stats.beta((dim - 1) / 2, (dim - 1) / 2, -1, 2).cdf)


@pytest.mark.parametrize(
    ("dist", "pdf", "reach"),
    [
        (d.Density(two_humps, (-4, 5)), two_humps, 6),
        (d.Normal(), phi, 9),
        (d.Laplace(), stats.laplace.pdf, 20),
        (d.Logistic(), stats.logistic.pdf, 20),
        (d.StudentT(df=3), stats.t(3).pdf, 60),
        (d.SymmetricBeta(alpha=4), stats.beta(4, 4, -3, 6).pdf, 3),
    ],
)
def test_slice_draws_follow_the_density_slope(dist, pdf, reach):
    cdf = integrated(lambda x: np.abs(np.gradient(pdf(x))), -reach, reach, normalised=False)
    assert_follows(first_points("slice", dist), cdf)


@pytest.mark.parametrize("coupling", [True, False])
@pytest.mark.parametrize(
    ("dist", "name", "plus", "minus"),
    [
        (d.Normal(), "loc", stats.rayleigh.cdf, lambda x: stats.rayleigh.sf(-x)),
        (d.Normal(), "scale", integrated(lambda x: x**2 * phi(x)), stats.norm.cdf),
        (d.Exponential(2), "rate", stats.expon(0, 0.5).cdf, stats.erlang(2, 0, 0.5).cdf),
        (d.Gamma(0.3, 2), "rate", stats.gamma(0.3, 0, 0.5).cdf, stats.gamma(1.3, 0, 0.5).cdf),
        (
            d.Weibull(3, 8),
            "rate",
            stats.weibull_min(3, 0, 0.5).cdf,
            stats.gengamma(2, 3, 0, 0.5).cdf,
        ),
    ],
)
def test_parts_of_a_weak_derivative(dist, name, plus, minus, coupling):
    points = make_estimator("mvd", coupling=coupling).propose(dist, 2 * N, 0, wrt=name).points[:, 0]
    assert_follows(points[:N], plus)
    assert_follows(points[N:], minus)
    assert (abs(np.corrcoef(points[:N], points[N:])[0, 1]) > 4 / np.sqrt(N)) == coupling


@pytest.mark.parametrize(("shape", "boost"), [(0.05, 1), (1, 0), (3, 5)])
def test_boosted_gamma(shape, boost):
    draws = first_points("rejection", d.Gamma(shape, 2), "shape", boost=boost)
    assert_follows(draws, stats.gamma(shape, 0, 0.5).cdf)


def test_sobol_draws_are_stratified_and_calls_are_unrelated():
    rng = SobolGenerator(np.random.default_rng(0))
    u, v = rng.random((1024, 2)), rng.uniform(size=1024)
    assert np.array_equal(np.sort((u[::16, 1] * 64).astype(int)), np.arange(64))
    assert abs(np.corrcoef(u[:, 0], v)[0, 1]) < 4 / np.sqrt(1024)
    assert_follows(rng.normal(1, 2, (1000, 3)), stats.norm(1, 2).cdf)
