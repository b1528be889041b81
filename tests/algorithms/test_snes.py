import numpy as np
import pytest

import esgrad


def test_a_generation_is_the_papers_update():
    sigma, n = np.array([0.5, 1.0, 2.0]), 10
    search = esgrad.make_search("snes", [1.0, 2.0, 3.0], sigma, popsize=n)
    mean, points = search.mean, search.ask()
    fitness = np.sin(points).sum(axis=1)
    search.tell(fitness)

    s = ((points - mean) / sigma)[np.argsort(-fitness)]
    u = np.maximum(0, np.log(n / 2 + 1) - np.log(np.arange(1, n + 1)))
    u = u / u.sum() - 1 / n
    eta = (3 + np.log(3)) / (5 * np.sqrt(3))
    assert search.mean == pytest.approx(mean + sigma * (u @ s))
    assert search.sigma == pytest.approx(sigma * np.exp(eta / 2 * u @ (s**2 - 1)))


def test_equal_values_change_nothing():
    search = esgrad.make_search("snes", [1.0, 2.0], 0.5)
    search.tell(np.ones(len(search.ask())))
    assert (*search.mean, *search.sigma) == pytest.approx([1, 2, 0.5, 0.5], abs=1e-12)


def test_it_learns_the_scales_of_an_ellipsoid():
    search, weights = esgrad.make_search("snes", np.ones(10), 1.0), np.geomspace(1, 1e6, 10)
    for _ in range(600):
        search.tell(-(search.ask() ** 2) @ weights)
    assert search.mean**2 @ weights < 1e-10
    assert search.sigma[0] > 100 * search.sigma[-1]
