"""Shaping, optimisers and CMA-ES."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import rankdata

from esgrad import storage
from esgrad.algorithms.optimizers import SGD, Adam, ClipUp
from esgrad.algorithms.searches.cma import CMA
from esgrad.algorithms.searches.shaping import SHAPINGS, centred_ranks, standardized
from esgrad.algorithms.streams import env_seeds

seeded = settings(derandomize=True, deadline=None, database=None)
any_returns = st.lists(
    st.floats(allow_nan=False, allow_infinity=False) | st.sampled_from([0.0, 0.1, 500.0]),
    min_size=2,
    max_size=30,
).map(np.array)


@seeded
@given(any_returns, st.sampled_from(list(SHAPINGS)))
def test_shaping_is_finite_and_keeps_order_and_ties(returns, name):
    utility = SHAPINGS[name](returns)
    assert np.isfinite(utility).all()
    assert (utility[:, None] <= utility)[returns[:, None] <= returns].all()


@seeded
@given(any_returns)
def test_ranks_average_their_ties(returns):
    expected = (rankdata(returns) - 1) / (len(returns) - 1) - 0.5
    assert centred_ranks(returns) == pytest.approx(expected)


@seeded
@given(any_returns)
def test_standardized_returns_have_unit_spread_or_none(returns):
    spread = np.sqrt(np.mean(standardized(returns) ** 2))
    assert spread == pytest.approx(float(returns.min() < returns.max()))


def steps(optimizer, gradients, lr):
    return np.array([optimizer.step(np.array(gradient, float), lr) for gradient in gradients])


def test_sgd_with_momentum():
    assert steps(SGD(0.5), [[4], [2], [0]], 0.1).ravel() == pytest.approx([0.4, 0.4, 0.2])


def test_adam_corrects_its_bias():
    second = (0.9 * 0.1 * 3 - 0.1) / 0.19 / np.sqrt((0.999 * 9 + 1) * 0.001 / (1 - 0.999**2))
    assert steps(Adam(), [[3], [-1]], 2.0).ravel() == pytest.approx([2, 2 * second])


def test_clipup_normalises_the_gradient_and_limits_the_speed():
    taken = steps(ClipUp(0.9), [[30, 40], [3, 4], [0.3, 0.4]], 1.0)
    assert taken == pytest.approx(np.outer([1, 1.9, 2], [0.6, 0.8]))


def run_cma(cma, generations):
    for _ in range(generations):
        cma.tell(-((cma.ask() - 1) ** 2) @ np.geomspace(1, 100, cma.mean.size))
    return cma


# In 120 dimensions the eigendecomposition is lazy, which is state of its own.
@pytest.mark.parametrize(
    ("size", "covariance"), [(6, "full"), (6, "diagonal"), (120, "full"), (400, "diagonal")]
)
@pytest.mark.parametrize("split", [0, 1, 13, 14])
def test_cma_resumes_to_the_same_bits(size, covariance, split):
    whole, broken, resumed = (
        CMA(np.zeros(size), 0.5, popsize=8, covariance=covariance, seed=3) for _ in range(3)
    )
    run_cma(broken, split).ask()  # As when a generation is interrupted.
    path = Path("cma.npz")
    storage.save_state(path, "test", broken.state())
    resumed.restore(storage.load_state(path, "test", 2**30))
    assert run_cma(resumed, 30 - split).mean.tobytes() == run_cma(whole, 30).mean.tobytes()


@pytest.mark.parametrize("covariance", ["full", "diagonal"])
def test_cma_maximises(covariance):
    assert run_cma(
        CMA(np.zeros(6), 0.5, popsize=12, covariance=covariance), 120
    ).mean == pytest.approx(1, abs=1e-3)


def test_cma_names_the_diagonal_option_for_a_large_policy():
    with pytest.warns(RuntimeWarning, match="covariance=diagonal"):
        CMA(np.zeros(1001), 0.5, popsize=8)


def test_a_large_population_has_the_ranks_and_seeds_of_the_plain_methods():
    rng, n = np.random.default_rng(0), 5000
    extremes = rng.choice([0.0, -0.0, -1e-320, 1e308, -1e308], n)
    outlier = np.append(1e-14 * rng.normal(size=n - 1), 1e6)
    for returns in (rng.normal(size=n), rng.integers(5, size=n), np.ones(n), extremes, outlier):
        expected = (rankdata(returns) - 1) / (n - 1) - 0.5
        assert centred_ranks(returns) == pytest.approx(expected, abs=1e-12)
    assert (env_seeds(3, 4, n)[:255] == env_seeds(3, 4, 255)).all()
