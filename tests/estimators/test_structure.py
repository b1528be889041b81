"""Batches, `depends` and `vectorized`: what is known of f's shape is used, and checked."""

import autograd.numpy as anp
import numpy as np
import pytest
from closed_forms import Wave, assert_finds, two_humps

from esgrad import distributions as d
from esgrad.errors import InputError
from esgrad.estimators import (
    NAMES,
    TRE,
    Control,
    Estimator,
    Mix,
    MovingAverage,
    Score,
    Terms,
    check_estimator,
    compare,
    expectation,
    gradient,
    make_estimator,
)

ESTIMATORS = {
    **{name: make_estimator(name, **{"alpha": 3} if name == "blr" else {}) for name in NAMES},
    "score-pairs": Score(antithetic=True),
    "tre-2": TRE(order=2),
    "mix": Mix(["score", "pathwise"]),
}
LOC = np.array([[0.3, -0.4], [0.5, 0.1], [-0.2, 0.6]])
SIZE = np.array([[0.6, 1.3], [0.9, 0.5], [1.1, 0.8]])
COV = np.array([[[0.5, 0.3], [0.3, 0.9]], [[1, -0.4], [-0.4, 0.6]], [[0.3, 0], [0, 0.4]]])
TABLE = np.stack([SIZE, LOC + 1, SIZE[::-1]], axis=-1)
# The parameters of three examples, and those that they share.
BATCHES = {
    "normal": (d.Normal, {"loc": LOC, "scale": SIZE}, {}),
    "shared-vector": (d.Normal, {"loc": LOC}, {"scale": SIZE[0]}),
    "shared-number": (d.Normal, {"scale": SIZE}, {"loc": 0.2}),
    "column": (d.Laplace, {"loc": LOC, "scale": SIZE[:, :1] / 2}, {}),
    "full": (d.MultivariateNormal, {"loc": LOC, "cov": COV}, {}),
    "shared-cov": (d.MultivariateNormal, {"loc": LOC}, {"cov": COV[0]}),
    "symmetric-beta": (d.SymmetricBeta, {"loc": LOC, "scale": SIZE}, {"alpha": 3}),
    "student": (d.StudentT, {"loc": LOC, "df": SIZE + 6}, {"scale": 0.7}),
    "beta": (d.Beta, {"a": SIZE, "b": LOC + 2}, {}),
    "gamma": (d.Gamma, {"shape": SIZE, "rate": LOC + 3}, {}),
    "weibull": (d.Weibull, {"shape": SIZE + 1, "rate": LOC + 3}, {}),
    "exponential": (d.Exponential, {"rate": LOC + 3}, {}),
    "uniform": (d.Uniform, {"low": LOC - 1, "high": SIZE}, {}),
    "poisson": (d.Poisson, {"rate": SIZE / 2}, {}),
    "bernoulli": (d.Bernoulli, {"logits": LOC}, {}),
    "categorical": (d.Categorical, {"probs": TABLE}, {}),
    "dirichlet": (d.Dirichlet, {"concentration": TABLE[:, 0]}, {}),
    "gumbel-softmax": (d.GumbelSoftmax, {"logits": TABLE[:, 0]}, {"temperature": 0.7}),
    "density": (d.Density, {"loc": LOC}, {"pdf": two_humps, "support": (-4, 5)}),
}


def batch(case):
    kind, own, shared = BATCHES[case]
    examples = [kind(**{name: value[b] for name, value in own.items()}, **shared) for b in range(3)]
    return kind(**own, **shared), examples


def valid(dist, estimator):
    # alpha and df barely move the wave, and their code is the same as for any other parameter.
    names = (name for name in dist.params if name not in ("alpha", "df"))
    whitened = estimator.biased and not dist.independent
    return [] if whitened else [name for name in names if not estimator.why_not(dist, name)]


def run(f, dist, estimator, rows, **options):
    each, _ = estimator.budget(dist, tuple(valid(dist, estimator)))
    return gradient(f, dist, estimator, rows * each, 0, wrt=valid(dist, estimator), **options)


@pytest.mark.parametrize(
    ("case", "label"),
    [(c, label) for c in BATCHES for label, e in ESTIMATORS.items() if valid(batch(c)[0], e)],
)
def test_each_example_of_a_batch_gets_its_own_closed_form(case, label):
    (dist, examples), estimator = batch(case), ESTIMATORS[label]
    wave = Wave([1.2, 0.7] if dist.dim == 2 else [2.0, -1.5, 0.4], separable=estimator.biased)
    rows = 5000 if "slopes" in estimator.needs and case in ("beta", "dirichlet") else 20_000
    estimate = run(wave, dist, estimator, rows, grad=wave.grad, hvp=wave.hvp)
    for name in valid(dist, estimator):
        exact = np.array([wave.exact(example, name) for example in examples])
        exact = exact if name in BATCHES[case][1] else exact.sum(axis=0)
        assert_finds(estimate, name, exact, resolution=0.1)


@pytest.mark.parametrize(
    "options",
    [
        {"baseline": "optimal"},
        {"baseline": MovingAverage()},
        {"controls": "delta"},
        {"controls": Control(lambda x: x[..., 0], {"loc": [[1, 0]] * 3, "scale": 0})},
        {"sobol": True},
    ],
)
def test_variance_reduction_on_a_batch(options):
    (dist, examples), wave = batch("shared-vector"), Wave([1.2, 0.7])
    estimate = gradient(wave, dist, "score", 2**14, 0, grad=wave.grad, hvp=wave.hvp, **options)
    loc, scale = ([wave.exact(example, name) for example in examples] for name in dist.params)
    assert_finds(estimate, "loc", np.array(loc))
    assert_finds(estimate, "scale", np.sum(scale, axis=0))


def square(x):
    return anp.sum(x**2, axis=-1)


@pytest.mark.parametrize("name", ["score", "glr", "trrg", "drg", "mvd", "pathwise"])
def test_the_variance_and_the_cost_ignore_the_size_of_the_batch(name):
    few, many = (
        gradient(square, d.Normal(np.ones((size, 4)), 0.5), name, 4000, 0, wrt="loc")
        for size in (8, 128)
    )
    assert few.samples["loc"].shape[0] == many.samples["loc"].shape[0]
    assert np.mean(many.stderr["loc"] ** 2) == pytest.approx(np.mean(few.stderr["loc"] ** 2), 0.1)


@pytest.mark.parametrize("case", ["normal", "full", "dirichlet"])
def test_the_expectation_of_each_example(case):
    dist, examples = batch(case)
    exact = [(example.mean**2 + example.variance).sum() for example in examples]
    plain, residual = (expectation(square, dist, 4000, 0, order=order) for order in (0, 2))
    assert np.all(np.abs(plain.value - exact) < 4 * plain.stderr)
    assert residual.value == pytest.approx(exact) and residual.helps.all()


def test_the_densities_of_a_batch():
    for case in BATCHES.keys() - {"gumbel-softmax"}:
        dist, examples = batch(case)
        x = dist.sample(np.random.default_rng(0), 4)
        each = [example.log_prob(x[:, b]) for b, example in enumerate(examples)]
        assert dist.log_prob(x) == pytest.approx(np.transpose(each))


def test_a_users_estimator_takes_a_batch_only_if_it_says_so():
    class PoissonScore(Estimator):
        def terms(self, proposal, at):
            weights = proposal.points / proposal.dist.rate - 1
            return {"rate": Terms(weights, at.values, takes_baseline=True)}

    with pytest.raises(InputError, match=r"does not take a batch.*broadcasts = True"):
        gradient(square, d.Poisson(SIZE), PoissonScore())
    with pytest.raises(InputError, match="does not take depends"):
        gradient(np.square, d.Poisson([1, 2]), PoissonScore(), depends=np.eye(2))
    PoissonScore.broadcasts = True
    assert check_estimator(PoissonScore(), d.Poisson(SIZE), 10_000)


CHAIN = np.array([[1, 1, 0], [0, 1, 1], [0, 0, 1], [0, 0, 0]], bool)
CHAINED = [
    d.Normal([0.3, -0.4, 0.1], 0.8),
    d.Gamma([0.6, 2.5, 1], [1.5, 4.0, 2]),
    d.Categorical(logits=TABLE[:, 0]),
]


@pytest.mark.parametrize(
    ("dist", "label"),
    [(p, label) for p in CHAINED for label, e in ESTIMATORS.items() if valid(p, e)],
)
def test_conditioning_keeps_the_mean(dist, label):
    estimator = ESTIMATORS[label]
    waves = [Wave(row * [1.1, 0.5, 0.8], separable=estimator.biased) for row in CHAIN]
    options = {
        "grad": lambda x: sum(wave.grad(x) for wave in waves),
        "hvp": lambda x, v: sum(wave.hvp(x, v) for wave in waves),
        "depends": CHAIN,
    }
    estimate = run(
        lambda x: np.transpose([w(x) for w in waves]), dist, estimator, 20_000, **options
    )
    for name in estimate.grad:
        assert_finds(estimate, name, sum(wave.exact(dist, name) for wave in waves))


@pytest.mark.parametrize("shape", [(50,), (3, 50)])
@pytest.mark.parametrize("options", [{}, {"baseline": "optimal"}, {"controls": "delta"}])
def test_conditioning_removes_the_noise_of_the_other_terms(shape, options):
    """For f = Σx, a row of the score has variance 2 from a coordinate's own term, and 1 from each
    of the others."""
    dist = d.Normal(np.zeros(shape))
    split = gradient(lambda x: x, dist, n=2000, seed=0, wrt="loc", depends=np.eye(50), **options)
    whole = gradient(lambda x: x.sum(axis=-1), dist, n=2000, seed=0, wrt="loc")
    assert_finds(split, "loc", np.ones(shape))
    assert split.samples["loc"].var() == pytest.approx(2, rel=0.06)
    assert whole.samples["loc"].var() == pytest.approx(51, rel=0.1)


@pytest.mark.parametrize("name", ["score", "glr", "mvd", "pathwise", "price", "tre-2"])
@pytest.mark.parametrize("loc", [LOC[0], LOC])
def test_a_function_of_one_point_gives_the_same_estimate(name, loc):
    def one(x):
        assert x.shape == loc.shape
        return anp.sum(anp.cos(x), axis=-1)

    dist, estimator = d.Normal(loc, 0.5), ESTIMATORS[name]
    rows = gradient(lambda x: anp.sum(anp.cos(x), axis=-1), dist, estimator, 16, 0)
    derivatives = {"grad": lambda x: -np.sin(x), "hvp": lambda x, v: -np.cos(x) * v}
    for given in ({}, derivatives):
        points = gradient(one, dist, estimator, 16, 0, vectorized=False, **given)
        for key in rows.grad:
            assert points.grad[key] == pytest.approx(rows.grad[key], abs=1e-6)


def test_the_kin_of_gradient_take_one_point_too():
    def f(x):
        return sum(x**2)

    dist, one = d.Normal([1, 2], 0.5), {"vectorized": False}
    assert expectation(f, dist, 10, 0, order=2, **one).value == pytest.approx(5.5)
    assert compare(f, dist, ["tre"], 4, 0, repeats=3, **one)["tre", "loc"].variance < 1e-20
    control = Control(f, {"loc": [2, 4], "scale": 2}, **one)
    assert gradient(f, dist, n=20, seed=0, controls=control, **one).grad["scale"] == pytest.approx(
        2
    )


@pytest.mark.parametrize("dim", [2, 3, 100])
@pytest.mark.parametrize("estimator", ["score", "pathwise"])
@pytest.mark.parametrize(
    "f", [lambda x: sum(x**2), lambda x: x[0] * x[-1], lambda x: anp.dot(np.ones(len(x.T)), x)]
)
def test_a_function_of_one_point_is_noticed_when_n_is_d(f, estimator, dim):
    dist = d.Normal(np.ones(dim), 0.1)
    with pytest.raises(InputError, match=r"f takes one point.*vectorized=False"):
        gradient(f, dist, estimator, n=dim)
    with pytest.raises(InputError, match="f takes one point"):
        expectation(f, dist, n=dim)


def test_the_sphere_of_one_point():
    dist = d.Normal(np.ones(100), 0.1)
    estimate = gradient(lambda x: sum(x**2), dist, n=100, seed=0, vectorized=False)
    mean = estimate.samples["loc"].mean(axis=1)
    assert abs(mean.mean() - 2) < 4 * mean.std() / 10 < 1.5


def test_functions_of_rows_pass_the_checks():
    noise, calls, rng = np.arange(5.0), [], np.random.default_rng(0)
    gradient(lambda x: square(x) + noise, d.Normal(np.ones(5)), n=5)  # It is tied to n.
    gradient(lambda x: calls.append(x) or square(x), d.Normal(np.ones(5)), n=5, vectorized=True)
    assert len(calls) == 1
    for _ in range(200):
        gradient(lambda x: square(x) + rng.integers(2, size=(len(x), 2)), d.Normal(np.eye(2)), n=3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"f": lambda x: square(x).sum(axis=1)}, r"shape \(1000, 3\).*they are no batch"),
        ({"f": lambda x: x.sum(axis=1), "dist": d.Normal(np.eye(3))}, "sum over the last axis"),
        ({"f": np.sum}, "pass vectorized=False"),
        ({"f": np.sum, "vectorized": False}, r"shape \(\) for one point.*return shape \(3,\)"),
        ({"f": lambda x: None, "vectorized": False}, "f must return real numbers"),
        ({"vectorized": "no"}, "vectorized must be True or False"),
        ({"order": 2}, "order=2 takes no batch"),
        ({"depends": np.eye(2)}, r"must return shape \(1000, 3, 2\)"),
        ({"depends": np.eye(3)}, r"depends must have shape \(K, 2\)"),
        ({"depends": [[0, 2]]}, "depends must be True or False, got 2"),
        ({"depends": np.eye(2), "dist": d.Dirichlet([1, 2])}, "needs independent coordinates"),
        ({"depends": [[1]], "dist": d.Normal(), "f": np.sin, "order": 2}, "cannot use depends"),
        (
            {"dist": d.Normal([1, 2]), "n": 2, "estimator": "pathwise", "grad": COV[0].__matmul__},
            "grad takes one point",
        ),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        gradient(**{"f": square, "dist": d.Normal(LOC), "seed": 0, **arguments})
