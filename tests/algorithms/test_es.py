import numpy as np
import pytest

import esgrad
from esgrad.algorithms.searches.population import Noise

pytestmark = pytest.mark.filterwarnings("ignore::esgrad.InfiniteVarianceWarning")

LOCATION = ["glr", "fd", "slrg", "trrg", "lrg", "drg", "dlrg", "blr", "brg", "wrg", "mvd"]
CURVATURE = np.array([1.0, 3.0, 0.5])


def bowl(x):
    return -((x - 1) ** 2) @ CURVATURE[: x.shape[-1]]


def advance(es, generations, f=bowl):
    for _ in range(generations):
        es.tell(f(es.ask()))
    return es


def assert_mean_is(samples, exact):
    error = np.std(samples, axis=0) / np.sqrt(len(samples))
    assert (abs(np.mean(samples, axis=0) - exact) < 4 * error).all()
    assert (8 * error < abs(exact) / 2).all(), "too noisy to notice a wrong constant"


@pytest.mark.parametrize("name", LOCATION)
def test_unshaped_gradient_is_the_true_one(name):
    options = {"alpha": 4} if name == "blr" else {}
    es = esgrad.ES(np.zeros(3), [0.2, 0.5, 1], name, popsize=400, lr=0, shaping="none", **options)
    assert_mean_is([advance(es, 1).gradient for _ in range(300)], 2 * CURVATURE)


@pytest.mark.parametrize("name", ["glr", "fd", "wrg", "mvd"])
@pytest.mark.parametrize("popsize", [8, 200])
def test_sigma_follows_its_true_gradient(name, popsize):
    sigma, rate, changes = np.array([0.7, 0.4, 1.0]), 1e-6, []
    es = esgrad.ES(np.ones(3), sigma, name, popsize=popsize, lr=0, lr_sigma=rate, shaping="none")
    for _ in range(2000 if popsize == 8 else 150):
        changes.append(np.log(advance(es, 1, lambda x: bowl(x) + 50).sigma / sigma) / rate)
        es.sigma = sigma
    assert_mean_is(np.sum(changes, axis=1), -2 * CURVATURE @ sigma**2)


def test_reported_variance_is_the_gradients_variance():
    es = esgrad.ES(np.zeros(3), 0.3, "trrg", popsize=32, lr=0, shaping="none")
    runs = [(advance(es, 1).gradient, es.stats["grad_variance"]) for _ in range(2000)]
    gradients, reported = map(np.array, zip(*runs, strict=True))
    assert reported.mean() == pytest.approx(gradients.var(axis=0).sum(), rel=0.1)


@pytest.mark.parametrize("optimizer", ["sgd", "adam", "clipup"])
@pytest.mark.parametrize("shaping", ["none", "std", "rank"])
def test_equal_returns_move_nothing(optimizer, shaping):
    es = esgrad.ES([1.0, 2.0], optimizer=optimizer, shaping=shaping, lr_sigma=0.1, popsize=14)
    advance(es, 3, lambda x: np.full(len(x), 0.1))
    assert es.gradient.tolist() == [0, 0]
    assert es.mean.tolist() == [1, 2]
    assert es.sigma.tolist() == [0.1, 0.1]


@pytest.mark.parametrize(
    "settings",
    [
        {"optimizer": "sgd", "momentum": 0.5, "shaping": "none"},
        {"optimizer": "adam", "shaping": "rank", "estimator": "trrg"},
        {"optimizer": "clipup", "top_pairs": 8},
        {"estimator": "fd", "lr_sigma": 0.1},
        {"estimator": "trrg", "c": "auto"},
    ],
)
def test_it_converges_and_resumes_to_the_same_bits(settings):
    settings = settings | {
        "lr": 0.05,
        "lr_decay": 0.99,
        "sigma_decay": 0.999,
        "popsize": np.int64(32),
    }
    whole = advance(esgrad.ES(np.zeros(3), **settings), 400)
    assert whole.mean == pytest.approx(1, abs=0.02)

    broken = advance(esgrad.ES(np.zeros(3), **settings), 37)
    points = broken.ask()
    broken.save("state.npz")
    resumed = esgrad.ES.load("state.npz")
    resumed.tell(bowl(points))
    assert advance(resumed, 362).mean.tobytes() == whole.mean.tobytes()


def test_an_estimator_object_is_asked_for_on_load():
    estimator = esgrad.make_estimator("trrg", c=2)
    es = advance(esgrad.ES(np.zeros(3), estimator=estimator), 2)
    es.save("state.npz")
    with pytest.raises(esgrad.InputError, match="pass estimator="):
        esgrad.ES.load("state.npz")
    assert (esgrad.ES.load("state.npz", estimator=estimator).ask() == es.ask()).all()


def test_top_pairs_is_augmented_random_search():
    es = esgrad.ES(np.zeros(3), 0.5, popsize=12, top_pairs=2)
    points = es.ask()
    pairs = bowl(points).reshape(6, 2)
    es.tell(pairs.ravel())
    best = np.argsort(-pairs.max(axis=1))[:2]
    directions = points[2 * best] / 0.5
    expected = (pairs[best] @ [1, -1]) @ directions / (2 * 2 * 0.5 * pairs[best].std())
    assert es.gradient == pytest.approx(expected)


def test_schedules_and_weight_decay():
    es = esgrad.ES(
        [8.0],
        1.0,
        lr=0.5,
        lr_decay=0.5,
        lr_min=0.2,
        sigma_decay=0.1,
        sigma_min=0.05,
        weight_decay=1,
    )
    advance(es, 3, lambda x: np.zeros(len(x)))
    assert (es.lr, es.sigma) == (0.2, 0.05)
    assert es.mean == pytest.approx(8 * 0.5 * 0.75 * 0.8)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_pair_that_is_not_finite_is_dropped(bad):
    es = esgrad.ES(np.zeros(3), 0.5, popsize=8, shaping="none")
    points = es.ask()
    fitness = bowl(points)
    fitness[1] = bad
    with pytest.warns(RuntimeWarning, match="dropped"):
        es.tell(fitness)
    assert es.stats["dropped"] == 1
    assert es.gradient == pytest.approx((fitness[2::2] - fitness[3::2]) @ points[2::2] / 0.25 / 6)


@pytest.mark.parametrize(
    ("fitness", "cause"), [([np.nan] * 4, "nothing usable"), ([1e308, -1e308] * 2, "overflows")]
)
def test_a_hopeless_generation_changes_nothing(fitness, cause):
    es, twin = (advance(esgrad.ES(np.zeros(3), popsize=4, shaping="none"), 2) for _ in range(2))
    es.ask()
    with pytest.raises(esgrad.RunError, match=cause):
        es.tell(fitness)
    assert (advance(es, 2).mean == advance(twin, 2).mean).all()


@pytest.mark.parametrize("size", [3, 700, 20_000])
@pytest.mark.parametrize(
    "settings", [{}, {"estimator": "trrg", "c": "auto"}, {"estimator": "fd", "lr_sigma": 1}]
)
def test_any_part_of_a_population_can_be_rebuilt_alone(size, settings):
    es = esgrad.ES(np.arange(size), popsize=70, **settings)
    points, population = es.ask(), es.population()
    assert (
        len(np.unique(points, axis=0)) == {0: 70, 2: 68 if "c" in settings else 69}[len(settings)]
    )
    for start, stop in [(0, 1), (5, 38), (33, 70), (69, 70)]:
        fresh = Noise(population.noise.estimator, *population.noise.recipe)
        rebuilt = type(population)(population.mean, population.sigma, fresh, population.extra)
        assert (rebuilt.points(start, stop) == points[start:stop]).all()


def test_a_pair_shares_its_seed_and_no_other_does():
    es = esgrad.ES([0.0], popsize=20)
    first, second = es.seeds, advance(es, 1).seeds
    assert (first[::2] == first[1::2]).all()
    assert len({*first, *second}) == 20


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"popsize": 7}, "popsize must be even"),
        ({"sigma": 0}, "sigma must be a finite number above 0, got 0"),
        ({"sigma": [1, 2]}, "one number or 3 of them"),
        ({"x0": [[1, 2]]}, "x0 must be a flat list"),
        ({"x0": [np.nan]}, "x0 must be finite"),
        ({"lr": np.nan}, "lr must be a finite number"),
        ({"optimizer": "adma"}, "Did you mean 'adam'"),
        ({"estimator": "pathwise"}, "cannot drive ES. These can: glr"),
        ({"estimator": "trrg", "lr_sigma": 0.1}, "no gradient for sigma.*wrg"),
        ({"estimator": "glr", "c": "auto"}, "c=auto needs estimator=trrg"),
        ({"top_pairs": 33}, "top_pairs must be at most 32"),
        ({"pop_size": 8}, "Did you mean 'popsize'"),
    ],
)
def test_bad_arguments_are_named(settings, message):
    with pytest.raises(esgrad.InputError, match=message):
        esgrad.ES(**{"x0": np.zeros(3)} | settings)


def test_tell_checks_what_it_is_told():
    es = esgrad.ES([0.0], popsize=4)
    with pytest.raises(esgrad.InputError, match="ask"):
        es.tell([1, 2, 3, 4])
    es.ask()
    with pytest.raises(esgrad.InputError, match=r"each of 4 points, got the shape \(3,\)"):
        es.tell([1, 2, 3])


def test_maximize_and_minimize_are_mirror_images():
    counted = []

    def cost(x):
        counted.append(len(x))
        return -bowl(x)

    low = esgrad.minimize(cost, np.zeros(3), target=0.01, estimator="trrg")
    high = esgrad.maximize(bowl, np.zeros(3), target=-0.01, estimator="trrg", vectorized=False)
    assert low.x == pytest.approx(high.x)
    assert 0 < low.fun == -bowl(low.x[None])[0] <= 0.01
    assert low.nfev == sum(counted) == 65 * low.generations
    assert low.history[0] > low.history[-1] > 0
    stopped = esgrad.maximize(bowl, np.zeros(3), callback=lambda es: es.generation == 4)
    assert stopped.generations == 4
    with pytest.raises(esgrad.InputError, match="vectorized=False"):
        esgrad.minimize(lambda x: (x**2).sum(), np.zeros(3))


def test_flatten_round_trip_keeps_names_shapes_and_types():
    like = {"a": np.ones((2, 3), np.float32), "inner": {"n": np.array(7), "b": np.zeros(2)}}
    restored = esgrad.unflatten(np.arange(9) + 0.25, like)
    assert restored["a"].dtype == np.float32
    assert restored["a"][1, 0] == 3.25
    assert restored["inner"]["n"].shape == ()
    assert esgrad.flatten(restored)[5:].tolist() == [5.25, 6, 7.25, 8.25]
    with pytest.raises(esgrad.InputError, match=r"\(9,\), got \(8,\)"):
        esgrad.unflatten(np.zeros(8), like)
