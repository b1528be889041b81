"""ES's noise: float32, orthogonal directions, Rademacher signs and Guided ES."""

import numpy as np
import pytest
from closed_forms import PHASE, Wave
from scipy import stats

import esgrad

LOC, SIGMA = np.array([0.3, -0.4, 0.1]), np.array([0.6, 1.3, 0.9])
WAVE = Wave([1.2, 0.7, -0.8])
EXACT = WAVE.exact(esgrad.Normal(LOC, SIGMA), "loc")


def advance(es, generations, f=WAVE):
    for _ in range(generations):
        es.tell(f(es.ask()))
    return es


def estimates(estimator="glr", popsize=400, count=200, f=WAVE, **options):
    es = esgrad.ES(LOC, SIGMA, estimator, popsize=popsize, lr=0, shaping="none", **options)
    return np.array([advance(es, 1, f).gradient for _ in range(count)])


def assert_mean_is(samples, exact):
    error = np.std(samples, axis=0) / np.sqrt(len(samples))
    assert (abs(np.mean(samples, axis=0) - exact) < 4 * error).all()
    assert np.linalg.norm(error) < 0.03 * np.linalg.norm(exact), "too noisy to notice a fault"


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("name", ["glr", "fd", "drg", "dlrg"])
def test_orthogonal_directions_find_the_closed_form(name, dtype):
    assert_mean_is(estimates(name, noise="orthogonal", dtype=dtype), EXACT)


def test_orthogonal_directions_find_the_closed_form_for_sigma():
    options = {"popsize": 400, "lr": 0, "lr_sigma": 1e-6, "shaping": "none", "noise": "orthogonal"}
    es, changes = esgrad.ES(LOC, SIGMA, "fd", **options), []
    for _ in range(300):
        changes.append((advance(es, 1).sigma / SIGMA - 1) / 1e-6)
        es.sigma = SIGMA
    assert_mean_is(changes, SIGMA * WAVE.exact(esgrad.Normal(LOC, SIGMA), "scale"))


@pytest.mark.parametrize(("size", "pairs"), [(1, 5), (3, 6000), (200, 500), (60, 40), (3000, 40)])
def test_each_run_of_d_pairs_is_orthogonal_and_each_pair_is_gaussian(size, pairs):
    offsets = esgrad.ES(np.zeros(size), 1.0, popsize=2 * pairs, noise="orthogonal").ask()[::2]
    for start in range(0, pairs, size):
        products = offsets[start : start + size] @ offsets[start : start + size].T
        assert abs(products - np.diag(np.diag(products))).max() < 1e-12 * size
    assert stats.kstest((offsets**2).sum(axis=1), stats.chi2(size).cdf).pvalue > 1e-3
    first_of_runs = offsets[::size].ravel()  # QR alone would fix the sign of one coordinate.
    assert stats.kstest(first_of_runs, "norm").pvalue > 1e-3


def test_orthogonal_directions_lower_the_variance_and_do_not_report_it():
    def variance(**options):
        return estimates(popsize=6, count=600, f=lambda x: x.sum(axis=1), **options).var(axis=0)

    # On a slope, D pairs have a variance of (D + 1)/D if independent, and of 2/D if orthogonal.
    ratio = (variance(noise="orthogonal") @ SIGMA**2) / (variance() @ SIGMA**2)
    assert ratio == pytest.approx(0.5, rel=0.25)
    assert set(advance(esgrad.ES(LOC, noise="orthogonal"), 1).stats) == {"grad_norm", "dropped"}


def test_rademacher_signs_find_their_own_closed_form():
    points = esgrad.ES(LOC, SIGMA, noise="rademacher").ask()
    assert abs(points - LOC) == pytest.approx(np.tile(SIGMA, (64, 1)))
    turns = WAVE.t * SIGMA
    exact = -np.sin(LOC @ WAVE.t + PHASE) * np.tan(turns) * np.cos(turns).prod() / SIGMA
    assert_mean_is(estimates(noise="rademacher"), exact)
    assert_mean_is(estimates(noise="rademacher", f=lambda x: (x**2).sum(axis=1)), 2 * LOC)


@pytest.mark.parametrize(
    "options", [{}, {"noise": "orthogonal"}, {"estimator": "mvd"}, {"dtype": "float32"}], ids=str
)
def test_guided_es_finds_the_gradient_times_its_covariance(options):
    hint = np.array([1.0, 0.5, 0.0])
    unit = hint * SIGMA / np.linalg.norm(hint * SIGMA)
    shape = 0.4 * np.eye(3) + 0.6 * 3 * np.outer(unit, unit)
    smoothed = esgrad.MultivariateNormal(LOC, shape * np.outer(SIGMA, SIGMA))
    exact = shape @ (SIGMA * WAVE.exact(smoothed, "loc")) / SIGMA
    # The same hint three times spans only one dimension.
    found = estimates(guide=lambda mean: hint, guided=3, guided_alpha=0.4, count=400, **options)
    assert_mean_is(found, exact)


def test_past_estimates_span_the_subspace():
    es = esgrad.ES(np.zeros(50), 1.0, popsize=200, guided=2, guided_alpha=1e-4)
    past = [advance(es, 1, lambda x: x.sum(axis=1)).gradient for _ in range(3)]
    offsets = es.ask() - es.mean
    inside = offsets @ np.linalg.qr(np.transpose(past[1:]))[0]
    assert (inside**2).sum() / (offsets**2).sum() > 0.999
    assert (inside**2).mean(axis=0) == pytest.approx([25, 25], rel=0.5)


def test_a_biased_gradient_speeds_the_search_up():
    bias = np.random.default_rng(0).normal(size=300)

    def distance(**options):
        es = esgrad.ES(np.ones(300), 0.01, popsize=4, optimizer="clipup", lr=0.05, **options)
        return np.linalg.norm(advance(es, 100, lambda x: -(x**2).sum(axis=1)).mean)

    assert distance(guide=lambda mean: mean + 0.5 * bias) < 0.75 * distance()


@pytest.mark.parametrize(
    "options",
    [
        {"estimator": "trrg", "c": "auto"},
        {"estimator": "fd", "lr_sigma": 0.1, "noise": "orthogonal"},
        {"estimator": "mvd", "optimizer": "clipup", "guided": 2},
        {"noise": "rademacher", "sigma": SIGMA / 5, "bounds": (-3, 3), "lr": np.float64(0.05)},
    ],
    ids=lambda options: " ".join(options),
)
def test_float32_stays_float32_converges_and_resumes(options):
    def bowl(x):
        assert x.dtype == np.float32
        return -((x - 1) ** 2).sum(axis=1)

    options = {"lr": 0.05, "lr_decay": 0.985, "dtype": np.float32} | options
    whole = advance(esgrad.ES(LOC, **options), 300, bowl)
    assert whole.mean == pytest.approx(1, abs=0.03)
    assert whole.mean.dtype == whole.gradient.dtype == np.float32
    advance(esgrad.ES(LOC, **options), 20, bowl).save("state.npz")
    assert advance(esgrad.ES.load("state.npz"), 280, bowl).mean.tobytes() == whole.mean.tobytes()


def test_a_guide_is_asked_once_a_generation_even_across_a_save():
    rng = np.random.default_rng(0)
    es = advance(esgrad.ES(LOC, guide=lambda mean: rng.normal(size=3)), 2)
    points = es.ask()
    es.save("state.npz")
    with pytest.raises(esgrad.InputError, match="pass guide="):
        esgrad.ES.load("state.npz")
    assert (esgrad.ES.load("state.npz", guide=pytest.fail).ask() == points).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dtype": "float16"}, "dtype must be float32 or float64"),
        ({"noise": "ortogonal"}, "Did you mean 'orthogonal'"),
        ({"noise": "orthogonal", "estimator": "trrg"}, "'trrg'.*These can: glr, fd, score, drg"),
        ({"noise": "rademacher", "estimator": "drg"}, r"'drg'.*These can: glr, fd, score\."),
        ({"noise": "orthogonal", "lr_sigma": 0.1}, "needs estimator=fd"),
        ({"noise": "rademacher", "lr_sigma": 0.1}, "no gradient for sigma"),
        ({"guided": 2, "lr_sigma": 0.1}, "no gradient for sigma"),
        ({"guided": 2, "guided_alpha": 0}, "needs guide="),
        ({"guided_alpha": 0.3}, "needs guided= or guide="),
        ({"guide": [1, 2, 3]}, "guide must be a function"),
        ({"guide": lambda mean: mean[:2]}, r"guide must return the shape \(3,\), got \(2,\)"),
    ],
)
def test_what_cannot_be_combined_is_refused_by_name(options, message):
    with pytest.raises(esgrad.InputError, match=message):
        esgrad.ES(LOC, **options).ask()
