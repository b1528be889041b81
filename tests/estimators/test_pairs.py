"""What evolution strategies and policy gradients rely on."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from closed_forms import Wave

from esgrad.distributions import Normal, SymmetricBeta
from esgrad.errors import InputError
from esgrad.estimators import NAMES, OffsetEstimator, PairEstimator, make_estimator


def make(name):
    return make_estimator(name, **{"alpha": 4} if name in ("blr", "brg") else {})


PAIRED = [name for name in NAMES if isinstance(make(name), PairEstimator)]


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize(
    ("name", "scale"),
    [(name, False) for name in PAIRED] + [(n, True) for n in PAIRED if make(n).learns_scale],
)
def test_the_formulas_in_the_docstring_of_pairs(name, scale, dtype):
    estimator, mu, sigma = make(name), np.array([0.3, -0.4]), np.array([0.6, 1.3])
    dist = SymmetricBeta(mu, sigma, 4) if name in ("blr", "brg") else Normal(mu, sigma)
    wave = Wave([1.2, 0.7], separable=estimator.biased)
    pairs = estimator.pairs_in(dtype, np.random.default_rng(0), (40_000, 2), scale=scale)
    arrays = [part for part in vars(pairs).values() if isinstance(part, np.ndarray)]
    assert {(part.dtype.name, part.shape) for part in arrays} == {(dtype, (40_000, 2))}
    second = -pairs.first if pairs.second is None else pairs.second
    f1, f2 = wave(mu + sigma * pairs.first)[:, None], wave(mu + sigma * second)[:, None]
    samples = {"loc": pairs.loc_weights * (f1 - f2) / (2 * sigma)}
    assert (pairs.scale_weights is not None) == scale
    if scale:
        contrast = (f1 + f2) / 2 - 0.3 if pairs.scale_contrast == "sum" else (f1 - f2) / 2
        samples["scale"] = pairs.scale_weights * contrast / sigma
    for key, rows in samples.items():
        exact, stderr = wave.exact(dist, key), rows.std(axis=0) / np.sqrt(len(rows))
        assert np.all(np.abs(rows.mean(axis=0) - exact) < 4 * stderr)
        assert np.all(stderr < 0.05 * np.abs(exact))


@pytest.mark.parametrize("name", PAIRED)
def test_a_pickled_copy_rebuilds_a_single_row(name):
    estimator = make(name)
    own, copied = (
        e.pairs(np.random.default_rng(3), (1, 5), scale=e.learns_scale)
        for e in (estimator, pickle.loads(pickle.dumps(estimator)))
    )
    assert own.first.shape == own.loc_weights.shape == (1, 5)
    assert np.array_equal(own.first, copied.first)
    assert np.array_equal(own.loc_weights, copied.loc_weights)


@pytest.mark.parametrize("name", [n for n in PAIRED if isinstance(make(n), OffsetEstimator)])
def test_draw_takes_any_leading_axes(name):
    rng = np.random.default_rng(0)
    assert [part.shape for part in make(name).draw(rng, (3,))] == [(3,), (3,)]
    e, w = make(name).draw(rng, (100, 50, 3))
    assert e.shape == w.shape == (100, 50, 3)
    assert abs((e * w).mean() - 1) < 4 * (e * w).std() / np.sqrt(e.size)


@pytest.mark.parametrize(("name", "kurtosis"), [("slrg", 3), ("brg", 3 - 6 / 11)])
def test_base_draws_come_from_p(name, kurtosis):
    e = make(name).base(np.random.default_rng(0), (50_000,))
    for power, moment in [(1, 0), (2, 1), (4, kurtosis)]:
        assert abs((e**power).mean() - moment) < 4 * (e**power).std() / np.sqrt(len(e))


def test_the_mixture_bounds_the_weights_of_wrg():
    pairs = make("wrg").pairs(np.random.default_rng(0), (50_000, 1), scale=True)
    assert max(np.abs(pairs.loc_weights).max(), np.abs(pairs.scale_weights).max()) < 2


def test_a_location_estimator_refuses_the_scale():
    with pytest.raises(InputError, match="trrg has no gradient for the scale"):
        make("trrg").pairs(np.random.default_rng(0), (1, 2), scale=True)


def test_importing_loads_nothing_heavy():
    code = "import sys, esgrad.estimators; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"scipy", "autograd", "matplotlib", "jax", "torch", "numba"} & set(
        loaded.stdout.split()
    )


@pytest.mark.filterwarnings("ignore::esgrad.estimators.InfiniteVarianceWarning")
@pytest.mark.parametrize(
    ("name", "offset", "weights"),
    [
        ("glr", 0.6221252216057821, 0.7066678947586335),
        ("slrg", 2.876829627547555, 0.7978845608028654),
        ("trrg", 2.5323534571565935, 0.8999238507527251),
        ("lrg", 3.0710502241266995, 1.4740907117269375),
        ("drg", 0.37028289818978105, 0.8303286419731684),
        ("dlrg", 0.10842014580936915, 4.4853646071019195),
        ("blr", 1.305055456945305, -0.8575772942003982),
        ("brg", 1.9997454682743445, 0.6366197723675815),
        ("wrg", 0.009676765916345725, 0.7653154962620045),
        ("mvd", -1.6034646129451517, 0.0),
    ],
)
def test_float64_draws_are_those_that_stored_runs_resume_on(name, offset, weights):
    """The last row's last offset and sum of weights in version 0.1.0, up to the C library's log."""
    estimator = make_estimator(name)
    rng, scale = np.random.default_rng(0), estimator.learns_scale
    pairs = estimator.pairs_in(float, rng, (50, 7), scale=scale)
    found = pairs.first[-1, -1], pairs.loc_weights[-1].sum()
    assert found == pytest.approx((offset, weights), rel=1e-13)
