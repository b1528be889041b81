"""Taylor residuals, and derivatives by autograd."""

import autograd.numpy as anp
import numpy as np
import pytest
from closed_forms import PHASE, Wave, assert_finds

from esgrad import distributions as d
from esgrad.estimators import expectation, gradient

WAVE = Wave([1.2, 0.7])


def traced_wave(x):
    return anp.cos(anp.dot(x, WAVE.t) + PHASE)


def planar(params, noise):
    z = params["loc"] + noise * params["size"]
    return z + anp.tanh(anp.dot(z, params["w"])) * params["u"]


FLOW = d.Transformed(
    planar, {"loc": [0.3, -0.4], "size": 0.1, "w": [[0.5, 1], [-1, 0.2]], "u": [0.4, -0.3]}, 2
)
NARROW = [
    d.Normal([0.3, -0.4], 0.1),
    d.MultivariateNormal([0.3, -0.4], [[0.01, 0.005], [0.005, 0.02]]),
    d.Laplace([0.3, -0.4], 0.05),
    d.Gamma([50, 80], 100),
]


@pytest.mark.parametrize("dist", NARROW)
def test_each_order_lowers_the_error_of_an_expectation(dist):
    results = [expectation(traced_wave, dist, 4000, 0, order=order) for order in (0, 1, 2)]
    for result in results:
        assert abs(result.value - WAVE.expectation(type(dist), dist.params)) < 4 * result.stderr
        assert result.plain_stderr == results[0].stderr
    assert 9 * results[2].stderr < 3 * results[1].stderr < results[0].stderr


@pytest.mark.parametrize("dist", [*NARROW, FLOW])
def test_each_order_lowers_the_error_of_a_gradient(dist):
    plain = gradient(traced_wave, dist, "pathwise", 2000, 0)
    first, second = (gradient(traced_wave, dist, "tre", 2000, 0, order=k) for k in (1, 2))
    for name in dist.params:
        errors = [np.linalg.norm(estimate.stderr[name]) for estimate in (plain, first, second)]
        assert errors[0] > 1.5 * errors[1] > 3 * errors[2]
        assert np.all(np.abs(second.grad[name] - plain.grad[name]) < 4 * plain.stderr[name])
        if dist is not FLOW:
            assert_finds(second, name, WAVE.exact(dist, name))


def test_second_order_is_exact_for_the_location_of_a_cubic():
    estimate = gradient(lambda x: anp.sum(x**3, axis=1), d.Normal([1, 2], 0.5), "tre", 3, order=2)
    assert estimate.grad["loc"] == pytest.approx([3.75, 12.75])


@pytest.mark.parametrize("dist", [d.Gamma([2, 3]), d.Beta([2, 3], 1), d.Uniform([0, 1], 3)])
def test_second_order_leaves_no_noise_for_a_skewed_cubic(dist):
    def cubic(x):
        return anp.sum(x, axis=1) ** 3

    exact, plain = (
        gradient(cubic, dist, "tre", 3, 0, order=2),
        gradient(cubic, dist, "pathwise", 8000, 0),
    )
    for name in dist.params:
        assert np.max(exact.stderr[name]) < 1e-9
        assert_finds(plain, name, exact.grad[name])


@pytest.mark.parametrize("n", [3, 40])  # Fewer rows than parameters, and more.
@pytest.mark.parametrize("order", [1, 2])
def test_a_transform_agrees_with_the_same_normal(order, n):
    normal = d.Normal([0.3, -0.4], [0.6, 1.3])
    by_hand = d.Transformed(lambda p, z: p["loc"] + p["scale"] * z, normal.params, 2)
    ours, theirs = (gradient(traced_wave, p, "tre", n, 0, order=order) for p in (by_hand, normal))
    for name in normal.params:
        assert ours.samples[name] == pytest.approx(theirs.samples[name])
    a, b = (expectation(traced_wave, dist, n, 0, order=order) for dist in (by_hand, normal))
    assert a.value == pytest.approx(b.value)


@pytest.mark.parametrize("dist", [NARROW[0], FLOW])
def test_callables_agree_with_autograd(dist):
    given = gradient(WAVE, dist, "tre", 20, 0, order=2, grad=WAVE.grad, hvp=WAVE.hvp)
    traced = gradient(traced_wave, dist, "tre", 20, 0, order=2)
    for name in dist.params:
        assert given.samples[name] == pytest.approx(traced.samples[name], abs=1e-7)


@pytest.mark.parametrize(
    ("f", "scale", "helps"),
    [
        # For sin, the least-squares slope is exp(−σ²/2), which is ½ at σ = 1.177.
        (lambda x: anp.sin(x[:, 0]), 1.1, True),
        (lambda x: anp.sin(x[:, 0]), 1.25, False),
        # The slope at 0 is small enough, 1 against −2, but it has the wrong sign.
        (lambda x: x[:, 0] - x[:, 0] ** 3, 1.0, False),
    ],
)
def test_equation_19_says_whether_it_helps(f, scale, helps):
    result = expectation(f, d.Normal(0, scale), 20_000, 0, order=1)
    assert result.helps == helps == (result.stderr < result.plain_stderr)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("estimator", ["pathwise", "price", "tre"])
def test_a_linear_f_has_no_curvature_and_draws_no_warning(estimator):
    estimate = gradient(lambda x: 3 * x[:, 0], d.Normal([1, 2]), estimator, 10, 0)
    assert estimate.grad["loc"] == pytest.approx([3, 0])
