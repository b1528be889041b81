"""The arguments and results of `gradient`, and what it refuses."""

import warnings

import numpy as np
import pytest

from esgrad import distributions as d
from esgrad.errors import InputError
from esgrad.estimators import (
    BRG,
    NAMES,
    TRRG,
    Control,
    Cost,
    Evaluation,
    InfiniteVarianceWarning,
    Mix,
    MovingAverage,
    OffsetEstimator,
    estimator_options,
    gradient,
    make_estimator,
    valid_estimators,
)

NORMAL = d.Normal([1, 2], 0.5)


def square(x):
    return (x**2).sum(axis=1)


class Misshapen(OffsetEstimator):
    def draw(self, rng, shape):
        return rng.standard_normal(shape), np.ones(shape[0])


@pytest.mark.parametrize(
    ("loc", "scale"),
    [(1, 2), ([1, 2], 2), (1, [1, 2]), (np.arange(3), np.array([2])), ((1.5,), np.float32(2))],
)
@pytest.mark.parametrize("estimator", ["glr", "score", "mvd", "pathwise", "price"])
def test_a_gradient_has_the_shape_of_its_parameter(loc, scale, estimator):
    estimate = gradient(square, d.Normal(loc, scale), estimator, 4000, 0)
    dim = max(np.size(loc), np.size(scale))
    for name, value in {"loc": loc, "scale": scale}.items():
        exact = 2 * np.asarray(value) * dim / np.size(value)
        assert np.shape(estimate.grad[name]) == np.shape(estimate.stderr[name]) == np.shape(value)
        assert np.all(np.abs(estimate.grad[name] - exact) <= 4 * estimate.stderr[name] + 1e-9)


@pytest.mark.parametrize("name", valid_estimators(NORMAL))
def test_a_seed_fixes_the_result_and_n_bounds_the_calls(name):
    counts = []

    def in_place(x):
        counts.append(len(x))
        x **= 2
        return x.sum(axis=1)

    a, b, c = (
        gradient(f, NORMAL, name.upper(), 101, seed, grad=lambda x: 2 * x, hvp=lambda x, v: 2 * v)
        for f, seed in [(square, 1), (in_place, 1), (square, 2)]
    )
    assert all(np.array_equal(a.grad[key], b.grad[key]) for key in a.grad)
    assert name == "tre" or any(not np.array_equal(a.grad[key], c.grad[key]) for key in a.grad)
    assert 96 <= a.evaluations <= 101
    assert counts in ([], [a.evaluations])


@pytest.mark.parametrize("dim", [3, 6000])  # The larger takes the route with no dense copy.
def test_grad_and_stderr_summarise_the_samples(dim):
    estimate = gradient(square, d.Normal(np.ones(dim), np.linspace(1, 2, dim)), "glr", 400, 0)
    for name, samples in estimate.samples.items():
        assert samples.shape == (200, dim)
        np.testing.assert_allclose(estimate.grad[name], samples.mean(axis=0), atol=1e-9)
        np.testing.assert_allclose(estimate.stderr[name], samples.std(axis=0, ddof=1) / 200**0.5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("baseline", ["loo", "optimal"])
def test_one_sample_gives_a_gradient_and_no_error_bar(baseline):
    estimate = gradient(square, NORMAL, "glr", 2, 0, baseline=baseline)
    assert np.isfinite(estimate.grad["scale"]) and np.isnan(estimate.stderr["scale"])


def test_the_two_steps_are_gradient():
    for name in ("trrg", "pathwise", "tre"):
        estimator = make_estimator(name)
        proposal = estimator.propose(NORMAL, 100, seed=0)
        x = proposal.points
        found = square(x) if name == "trrg" else Evaluation(slopes=2 * x, cost=Cost(square))
        estimate = estimator.combine(proposal, found)
        assert np.array_equal(
            estimate.grad["loc"], gradient(square, NORMAL, name, 100, 0).grad["loc"]
        )
    with pytest.raises(InputError, match=r"tre needs f's slopes: pass Evaluation\(slopes="):
        estimator.combine(proposal, square(x))


def test_options():
    assert make_estimator("TrRg", c=2).c == 2
    assert estimator_options("trrg") == ("c",) and estimator_options("glr") == ()
    assert [make_estimator(name).name for name in NAMES if name != "blr"] == [
        name for name in NAMES if name != "blr"
    ]
    with pytest.raises(KeyError, match="'scale' was not estimated"):
        gradient(square, NORMAL, "trrg").grad["scale"]


def test_blr_warns_only_where_its_variance_is_infinite():
    with pytest.warns(InfiniteVarianceWarning, match="alpha=1.5"):
        make_estimator("blr")
    for name in ("blr", "score", "fd"):
        with pytest.warns(InfiniteVarianceWarning, match=f"{name} has infinite variance"):
            gradient(square, d.SymmetricBeta(alpha=2), name)
    with warnings.catch_warnings(action="error"):
        gradient(square, d.SymmetricBeta(alpha=2.1), "blr")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"dist": d.Uniform()}, "'low' of Uniform: a bound moves.*would work: mvd, pathwise"),
        ({"dist": d.Bernoulli(0.5), "estimator": "pathwise"}, "discrete.*would work: score, mvd"),
        ({"dist": d.Bernoulli(1)}, "probability 0 is never drawn.*would work: mvd"),
        ({"dist": d.SymmetricBeta(alpha=1), "estimator": "brg"}, "alpha > 1.*would work: mvd"),
        ({"estimator": "brg", "alpha": 1}, "alpha must be above 1 for brg, got 1"),
        ({"estimator": "brg"}, "made for the SymmetricBeta.*would work: glr"),
        ({"dist": d.SymmetricBeta(alpha=3), "estimator": BRG(alpha=2)}, "alpha=2 is not .* 3"),
        ({"estimator": "trrg", "wrt": "scale"}, "only the gradient of loc.*work: glr, fd, wrg"),
        ({"dist": d.Gamma(2), "estimator": "mvd", "wrt": "shape"}, "no weak derivative"),
        ({"dist": d.Gamma(2), "estimator": "fd"}, "symmetric location-scale"),
        ({"dist": d.Gamma(2), "order": 2}, "order=2 is made for the Normal"),
        ({"dist": d.Gamma(0.5), "estimator": "rejection", "boost": 0}, "boost >= 1"),
        ({"dist": d.StudentT(df=2), "estimator": "tre"}, "finite variance"),
        ({"dist": d.StudentT(df=4), "estimator": "tre", "order": 2}, "df > 4"),
        ({"dist": d.StudentT(df=2), "controls": "delta"}, "delta method needs a finite variance"),
        ({"estimator": Mix(["glr", "slrg"])}, "slrg is biased"),
        ({"estimator": "trgg"}, "unknown estimator 'trgg'. Did you mean 'trrg'"),
        ({"estimator": "trrg", "cc": 1}, "'cc'. Did you mean 'c'"),
        ({"estimator": "glr", "c": 1}, "glr takes no options, got 'c'. It belongs to trrg"),
        ({"estimator": TRRG(), "c": 1}, "give them to its constructor"),
        ({"estimator": "trrg", "c": -1}, "c must be from 0"),
        ({"estimator": "trrg", "c": "high"}, "c must be a number"),
        ({"estimator": "tre", "order": 3}, "order must be at most 2, got 3"),
        ({"estimator": Misshapen()}, r"Misshapen.draw must return \(offsets, weights\)"),
        ({"wrt": "sigma"}, "unknown parameter of Normal 'sigma'"),
        ({"n": 2.5}, "n must be a whole number"),
        ({"n": 7, "estimator": "mvd"}, "at least 8 for mvd"),
        ({"n": 9, "controls": "delta"}, "n must be at least 10 to fit"),
        ({"seed": -1}, "seed must be"),
        ({"sobol": "yes"}, "sobol must be True or False"),
        ({"baseline": "optimum"}, "Did you mean 'optimal'"),
        ({"controls": square}, "controls must be 'delta', a Control or a list"),
        ({"controls": Control(square, {"loc": 0})}, "a gradient for 'scale'"),
        ({"controls": Control(square, {"loc": [1, 2, 3]})}, r"must have shape \(2,\)"),
        ({"dist": [0, 1]}, "dist must be a distribution"),
        ({"f": 3}, "f must be a function"),
        ({"f": lambda x: x}, r"f returned shape \(1000, 2\).*must return shape \(1000,\)"),
        ({"f": np.sum}, r"f returned shape \(\)"),
        ({"f": lambda x: x, "estimator": "pathwise"}, r"f returned shape \(1000, 2\)"),
        ({"f": lambda x: None}, "f must return real numbers"),
        ({"f": lambda x: np.where(x[:, 0] > 2, np.nan, 0)}, "non-finite value at .* nan at row"),
        ({"estimator": "pathwise", "grad": square}, "grad returned shape"),
        ({"f": lambda x: np.array([float(r[0]) for r in x]), "estimator": "pathwise"}, "grad="),
        ({"f": lambda x: 1.0 * (x[:, 0] > 1), "estimator": "pathwise"}, "step function"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        gradient(**{"f": square, "dist": NORMAL, "seed": 0, **arguments})


def test_bad_parts_are_named():
    with pytest.raises(InputError, match="two or more"):
        Mix("score")
    with pytest.raises(InputError, match="decay must be"):
        MovingAverage(decay=1)


def test_an_error_in_f_is_not_blamed_on_autograd():
    with pytest.raises(IndexError):
        gradient(lambda x: x[:, 5], NORMAL, "pathwise")
