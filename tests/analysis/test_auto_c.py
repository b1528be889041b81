"""c=auto on the quadratic of Parmas and Sugiyama, Section 5."""

import numpy as np
import pytest

import esgrad
from esgrad.estimators.methods.truncated_ratio import accuracy, offset_variance

D, PAIRS, GENERATIONS = 1000, 50, 200


@pytest.mark.parametrize(("noise", "low", "high"), [(0, 0, 0.1), (0.1, 0.6, 2), (1, 2, 8)])
def test_auto_c_is_within_a_tenth_of_the_best_fixed_c(noise, low, high):
    """One estimate's squared error varies by 20%, so their mean by 1.4%."""
    es = esgrad.ES(np.zeros(D), 1.0, "trrg", c="auto", popsize=2 * PAIRS, lr=0, shaping="none")
    rng, errors = np.random.default_rng(0), []
    for _ in range(GENERATIONS):
        es.tell((es.ask().mean(axis=1) - 1) ** 2 + noise * rng.standard_normal(2 * PAIRS))
        errors.append(np.square(es.gradient + 2 / D).sum())
    c = np.linspace(0, 10, 101)
    best = np.min((4 * offset_variance(c) + D * noise**2 / 2) / accuracy(c)) / PAIRS
    assert 0.95 < np.mean(errors) / best < 1.1
    assert low <= es.stats["c"] <= high
