"""Baselines, controls, Sobol points and mixes: each keeps the mean, and lowers the variance."""

import autograd.numpy as anp
import numpy as np
import pytest
from closed_forms import Wave, assert_finds

from esgrad import distributions as d
from esgrad.estimators import Control, Mix, MovingAverage, gradient

WAVE, DIST = Wave([1.2, 0.7]), d.Normal([0.3, -0.4], [0.3, 0.6])
DERIVATIVES = {"grad": WAVE.grad, "hvp": WAVE.hvp}


def raised(x):
    return WAVE(x) + 5


def variance(estimate, name="loc"):
    return np.sum(estimate.stderr[name] ** 2)


def first_coordinate():
    return Control(lambda x: x[:, 0], {"loc": [1, 0], "scale": 0})


@pytest.mark.parametrize("baseline", ["loo", "optimal", 5.5])
@pytest.mark.parametrize(
    ("estimator", "name"), [("score", "loc"), ("glr", "scale"), ("slice", "loc"), ("wrg", "scale")]
)
def test_baselines(estimator, name, baseline):
    wave = Wave(WAVE.t, separable=True)
    plain, reduced = (
        gradient(lambda x: wave(x) + 5, DIST, estimator, 40_000, 0, baseline=b)
        for b in (None, baseline)
    )
    assert_finds(reduced, name, wave.exact(DIST, name), resolution=0.15)
    assert variance(reduced, name) < variance(plain, name) / 10


def test_the_optimal_baseline_is_equation_17():
    """For f = x² and the score of loc, it is E[z⁴]/E[z²] = 3, and not the mean of f, 1."""
    optimal, three, loo = (
        variance(gradient(lambda x: x[:, 0] ** 2, d.Normal(), "score", 50_000, 0, baseline=b))
        for b in ("optimal", 3, "loo")
    )
    assert optimal == pytest.approx(three, rel=0.03)
    assert optimal < 0.7 * loo  # 6 against 10


def test_a_moving_average_uses_only_earlier_calls():
    average = MovingAverage(decay=0.5)
    first, second = (gradient(raised, DIST, "score", 100, 0, baseline=average) for _ in range(2))
    level = raised(DIST.sample(np.random.default_rng(0), 100)).mean()
    for estimate, constant in [(first, 0), (second, level)]:
        same = gradient(raised, DIST, "score", 100, 0, baseline=constant)
        assert estimate.grad["loc"] == pytest.approx(same.grad["loc"])
    average.update(0.0)
    assert average.value == pytest.approx(level * 0.75 / 1.75)


@pytest.mark.parametrize(
    ("n", "options"),
    [
        (3, {}),
        (3, {"baseline": "optimal"}),
        (10, {"controls": Control(lambda x: x[:, 0], {"loc": 1})}),
        (10, {"estimator": Mix(["score", "pathwise"])}),
    ],
)
def test_fitted_coefficients_add_no_bias_to_a_few_samples(n, options):
    """Fitting them on the rows that they correct would add a bias of the order of 1/n."""
    rng, dist = np.random.default_rng(0), d.Normal([0.0])
    grads = []
    for _ in range(600):
        estimate = gradient(
            lambda x: np.exp(x[:, 0]), dist, n=n, seed=rng, wrt="loc", grad=np.exp, **options
        )
        grads.append(estimate.grad["loc"][0])
    assert abs(np.mean(grads) - np.exp(0.5)) < 4 * np.std(grads) / np.sqrt(len(grads))


@pytest.mark.parametrize("estimator", ["score", "glr", "fd", "mvd", "drg"])
def test_one_control_and_several(estimator):
    second = Control(lambda x: x[:, 1], {"loc": [0, 1], "scale": 0})
    none, one, both = (
        gradient(WAVE, DIST, estimator, 8000, 0, controls=controls)
        for controls in (None, first_coordinate(), [first_coordinate(), second])
    )
    for estimate in (one, both):
        assert_finds(estimate, "loc", WAVE.exact(DIST, "loc"))
    assert variance(both) < 1.01 * variance(one) < 0.9 * variance(none)
    assert variance(both) < 0.6 * variance(none)


def test_controls_may_be_of_any_size():
    tiny = Control(lambda x: 1e-15 * x[:, 0], {"loc": [1e-15, 0], "scale": 0})
    scaled, unit = (
        gradient(WAVE, DIST, "score", 500, 0, controls=h) for h in (tiny, first_coordinate())
    )
    assert scaled.grad["loc"] == pytest.approx(unit.grad["loc"])


def test_a_control_that_the_estimator_gets_exactly_is_ignored():
    rounded = Control(lambda x: x[:, 0] / 3, {"loc": 0.333333})
    plain, controlled = (
        gradient(Wave([1.2]), d.Normal([0.3]), "lrg", 500, 0, controls=h) for h in (None, rounded)
    )
    assert controlled.grad["loc"] == pytest.approx(plain.grad["loc"])


def test_useless_and_repeated_controls_do_no_harm():
    flat = Control(lambda x: np.ones(len(x)), {"loc": 0, "scale": 0})
    once = gradient(WAVE, DIST, "score", 500, 0, controls=first_coordinate())
    padded = gradient(WAVE, DIST, "score", 500, 0, controls=[flat, *[first_coordinate()] * 2])
    assert padded.grad["loc"] == pytest.approx(once.grad["loc"])


@pytest.mark.parametrize(
    ("dist", "estimator"),
    [
        (DIST, "score"),
        (DIST, "pathwise"),
        (d.MultivariateNormal([0.3, -0.4], [[0.1, 0.05], [0.05, 0.2]]), "score"),
        (d.Gamma([3, 5], [6, 8]), "score"),
        (d.Gamma([3, 5], [6, 8]), "weak"),
        (d.Categorical(logits=[[2, 0, -1], [0, 3, 0]]), "score"),
    ],
)
def test_delta_method(dist, estimator):
    plain, delta = (
        gradient(WAVE, dist, estimator, 8000, 0, controls=controls, **DERIVATIVES)
        for controls in (None, "delta")
    )
    for name in dist.params:
        assert_finds(delta, name, WAVE.exact(dist, name))
        assert variance(delta, name) < 0.75 * variance(plain, name)


def test_the_delta_method_is_exact_for_a_quadratic():
    estimate = gradient(lambda x: anp.sum(x, axis=1) ** 2, DIST, "score", 20, 0, controls="delta")
    assert estimate.grad["loc"] == pytest.approx([-0.2, -0.2])
    assert estimate.grad["scale"] == pytest.approx([0.6, 1.2])


@pytest.mark.parametrize(
    ("dist", "estimator"),
    [
        *[(DIST, name) for name in ("score", "glr", "trrg", "mvd", "pathwise", "dlrg")],
        (d.SymmetricBeta([0.3, -0.4], 0.5), "brg"),
        (d.SymmetricBeta([0.3, -0.4], 0.5, 5), "fd"),
        (d.StudentT([0.3, -0.4], 0.3, df=6), "fd"),
        (d.Gamma([3, 5], [6, 8]), "rejection"),
        (d.Poisson([0.3, 0.5]), "mvd"),
    ],
)
def test_sobol(dist, estimator):
    wave = Wave(WAVE.t, separable=estimator in ("trrg", "brg"))
    name = next(iter(dist.params))
    plain, sobol = (
        gradient(wave, dist, estimator, 4096, 0, sobol=sobol, wrt=name, grad=wave.grad)
        for sobol in (False, True)
    )
    assert_finds(sobol, name, wave.exact(dist, name))
    assert variance(sobol, name) < variance(plain, name) / 2


def test_a_mix_on_shared_draws_beats_both_parts():
    dist = d.Normal([0.3], [1.5])
    wave = Wave([1.5])
    score, pathwise, mix = (
        gradient(wave, dist, estimator, 40_000, 0, grad=wave.grad)
        for estimator in ("score", "pathwise", Mix(["score", "pathwise"]))
    )
    assert mix.evaluations == len(mix.samples["loc"]) == 40_000
    assert_finds(mix, "loc", wave.exact(dist, "loc"))
    pair = np.cov(score.samples["loc"][:, 0], pathwise.samples["loc"][:, 0])
    assert variance(mix) == pytest.approx(1 / np.linalg.inv(pair).sum() / 40_000, rel=0.02)
    assert variance(mix) < 0.9 * min(variance(score), variance(pathwise))


def test_everything_composes():
    estimator = Mix(["fd", Mix(["score", "pathwise"]), "mvd"])
    options = {"controls": "delta", "sobol": True, "baseline": "optimal", **DERIVATIVES}
    estimate = gradient(raised, DIST, estimator, 5000, 0, **options)
    assert estimate.evaluations == 454 * (2 + 1 + 8) + 1
    for name in DIST.params:
        assert_finds(estimate, name, WAVE.exact(DIST, name))


@pytest.mark.parametrize(
    ("estimator", "name", "options"),
    [
        ("score", "loc", {}),
        ("score", "scale", {"baseline": "optimal"}),
        ("glr", "loc", {}),
        ("glr", "scale", {}),
        ("fd", "scale", {}),
        ("mvd", "loc", {}),
        ("score", "loc", {"controls": first_coordinate()}),
        (Mix(["score", "pathwise"]), "loc", {}),
        ("score", "loc", {"sobol": True}),
        ("glr", "loc", {"sobol": True}),
    ],
)
def test_95_percent_intervals_cover_the_truth(estimator, name, options):
    rng, dist, repeats = np.random.default_rng(0), d.Normal([0.3, -0.4], [0.6, 1.3]), 400
    exact, covered, scores = WAVE.exact(dist, name), [], []
    for _ in range(repeats):
        estimate = gradient(WAVE, dist, estimator, 1024, rng, wrt=name, grad=WAVE.grad, **options)
        low, high = estimate.interval(name)
        covered.append((low < exact) & (exact < high))
        scores.append((estimate.grad[name] - exact) / estimate.stderr[name])
    assert abs(np.mean(covered) - 0.95) < 3 * np.sqrt(0.95 * 0.05 / repeats)
    assert np.std(scores) == pytest.approx(1, abs=0.15)
