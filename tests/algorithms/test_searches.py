"""xNES, CR-FM-NES, the cross-entropy method, ARS and PGPE, against their papers' equations."""

import numpy as np
import pytest
from scipy.linalg import expm

import esgrad
from esgrad import storage
from esgrad.algorithms.searches.crfmnes import _h_inverse, _natural_gradient
from esgrad.algorithms.searches.registry import SEARCHES, search_class
from esgrad.config.resolve import resolve

START, SIGMA = np.array([1.0, 2.0, 3.0]), np.array([0.5, 1.0, 2.0])


def wavy(x):
    return np.sin(x).sum(axis=1)


def advance(search, generations, f=wavy):
    for _ in range(generations):
        search.tell(f(search.ask()))
    return search


@pytest.mark.parametrize("popsize", [2, 10])
def test_xnes_makes_the_papers_update(popsize):
    search = esgrad.make_search("xnes", START, SIGMA, popsize=popsize, eta_sigma=0.3)
    mean, root, eta, eye = START, np.diag(SIGMA), (9 + 3 * np.log(3)) / (5 * 3**1.5), np.eye(3)
    u = np.maximum(0, np.log(popsize / 2 + 1) - np.log(np.arange(1, popsize + 1)))
    u = u / u.sum() - 1 / popsize
    for _ in range(4):
        points = search.ask()
        search.tell(wavy(points))
        z = np.linalg.solve(root, (points - mean).T).T[np.argsort(-wavy(points))]
        g_m = sum(weight * (np.outer(row, row) - eye) for weight, row in zip(u, z, strict=True))
        g_sigma = np.trace(g_m) / 3
        mean = mean + root @ (u @ z)
        root = np.exp(0.3 / 2 * g_sigma) * root @ expm(eta / 2 * (g_m - g_sigma * eye))
    assert search.mean == pytest.approx(mean)
    assert search.sigma == pytest.approx(np.sqrt(np.diag(root @ root.T)))


def test_crfmnes_solves_the_fisher_system():
    """For this v the damping α is 1, so the result is the natural gradient itself."""
    rng, size = np.random.default_rng(0), 12
    v, y, w = rng.uniform(0.2, 0.4, size), rng.normal(size=(7, size)), rng.normal(size=7)
    covariance, eye = np.eye(size) + np.outer(v, v), np.eye(size)
    halves = [np.diag(e) @ covariance for e in eye] + [np.outer(e, v) for e in eye]
    precision = np.linalg.inv(covariance)
    changes = np.array([precision @ (half + half.T) for half in halves])
    fisher = np.einsum("aij,bji->ab", changes, changes) / 2
    gradient = np.einsum("aij,ji->a", changes, precision @ (y.T * w) @ y - w.sum() * eye) / 2
    found = np.concatenate(_natural_gradient(v, y, w))
    assert found == pytest.approx(np.linalg.solve(fisher, gradient))

    a = _h_inverse(size)
    assert (1 + a * a) * np.exp(a * a / 2) / 0.24 - 10 == pytest.approx(size)


def test_cem_fits_its_elite():
    options = {"popsize": 20, "elite": 0.2, "eta_mean": 0.7, "eta_sigma": 0.4, "sigma_min": 0.9}
    search = esgrad.make_search("cem", START, SIGMA, **options)
    points = search.ask()
    search.tell(wavy(points))
    elite = points[np.argsort(-wavy(points))[:4]]
    assert search.mean == pytest.approx(0.3 * START + 0.7 * elite.mean(axis=0))
    fitted = 0.6 * SIGMA + 0.4 * np.sqrt(np.mean((elite - START) ** 2, axis=0))
    assert fitted.min() < 0.9 < fitted.max()
    assert search.sigma == pytest.approx(np.maximum(fitted, 0.9))


def test_ars_takes_the_papers_step_and_loads_as_itself():
    search = esgrad.make_search("ars", np.zeros(3), 0.03, popsize=12, lr=0.05)
    points = search.ask()
    pairs = wavy(points).reshape(6, 2)
    search.tell(pairs.ravel())
    best = np.argsort(-pairs.max(axis=1))[:3]
    total = (pairs[best, 0] - pairs[best, 1]) @ (points[2 * best] / 0.03)
    assert search.mean == pytest.approx(0.05 / (3 * pairs[best].std()) * total)

    search.save("ars.npz")
    assert (advance(search.load("ars.npz"), 2).mean == advance(search, 2).mean).all()
    with pytest.raises(esgrad.InputError, match="ES"):
        esgrad.ES.load("ars.npz")


def test_pgpe_takes_the_papers_steps():
    search = esgrad.make_search("pgpe", START, SIGMA, popsize=10, lr=0.3)
    points = search.ask()
    search.tell(wavy(points))
    plus, minus = (wavy(points).argsort().argsort() / 9 - 0.5).reshape(5, 2).T
    offsets = points[::2] - START
    direction = (plus - minus) @ offsets
    assert search.mean == pytest.approx(START + 0.3 * direction / np.linalg.norm(direction))
    # Each pair's baseline is the mean of the other four.
    for_sigma = (plus + minus) / 2 @ (offsets**2 / SIGMA**2 - 1) / 4
    assert search.sigma == pytest.approx(SIGMA * np.exp(0.1 * for_sigma))


@pytest.mark.parametrize("task", ["CartPole", "Pendulum", "BipedalWalker"])
@pytest.mark.parametrize("name", ["ars", "pgpe"])
def test_an_unset_key_leaves_a_methods_own_setting(name, task):
    config, settings = resolve({"algo": name, "env": task}), search_class(name).settings
    assert {key: getattr(config, key) for key in settings} == settings


@pytest.mark.parametrize(
    ("name", "size", "generations"),
    [
        ("xnes", 5, 500),
        ("crfmnes", 1, 150),
        ("crfmnes", 3, 300),
        ("crfmnes", 30, 900),
        ("cem", 5, 300),
    ],
)
def test_it_learns_the_scales_of_an_ellipsoid(name, size, generations):
    weights = np.geomspace(1, 1e6, size)
    search = esgrad.make_search(name, np.ones(size), 1.0)
    advance(search, generations, lambda x: -(x**2) @ weights)
    assert search.mean**2 @ weights < 1e-10
    assert size == 1 or search.sigma[0] > 100 * search.sigma[-1]


def test_crfmnes_learns_a_valley_that_no_axis_follows():
    def cigar(x):
        along = x.mean(axis=1, keepdims=True)
        return -(along[:, 0] ** 2) - 1e4 * ((x - along) ** 2).sum(axis=1)

    ends = {
        name: abs(advance(esgrad.make_search(name, np.ones(20), 0.5), 800, cigar).mean).max()
        for name in ("crfmnes", "snes")
    }
    assert ends["crfmnes"] < 1e-6 and ends["snes"] > 0.1


@pytest.mark.parametrize("bounds", [None, (0, 2.5)])
@pytest.mark.parametrize("name", SEARCHES)
def test_a_stored_state_carries_on_to_the_same_bits(name, bounds, tmp_path):
    whole, broken, resumed = (esgrad.make_search(name, START, 0.5, bounds=bounds) for _ in range(3))
    assert (advance(broken, 5).ask() == broken.ask()).all()
    storage.save_state(tmp_path / "state.npz", "search", broken.state())
    resumed.restore(storage.load_state(tmp_path / "state.npz", "search", 2**20))
    assert advance(resumed, 5).mean.tobytes() == advance(whole, 10).mean.tobytes()


def test_an_update_that_overflows_changes_nothing():
    search = esgrad.make_search("xnes", START, eta_sigma=1e6)
    points = search.ask()
    with pytest.raises(esgrad.RunError, match="overflows in generation 1"):
        search.tell(((points - START) ** 2).sum(axis=1))
    assert (search.ask() == points).all()


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("crfmnes", {"popsize": 7}, "popsize must be even"),
        ("cem", {"elite": 8}, "elite must be .* below 1, got 8"),
        ("xnes", {"eta_shap": 1}, "Did you mean 'eta_shape'"),
        ("ars", {"top_pair": 1}, "Did you mean 'top_pairs'"),
    ],
)
def test_bad_options_are_named(name, options, message):
    with pytest.raises(esgrad.InputError, match=message):
        esgrad.make_search(name, START, **options)
