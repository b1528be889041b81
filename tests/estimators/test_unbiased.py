"""Every valid (distribution, parameter, estimator) finds the gradient known in closed form."""

import autograd.numpy as anp
import numpy as np
import pytest
from closed_forms import Wave, assert_finds, two_humps

from esgrad import distributions as d
from esgrad.estimators import (
    MVD,
    NAMES,
    TRE,
    Mix,
    Rejection,
    Score,
    gradient,
    make_estimator,
    valid_estimators,
)


def shift_and_stretch(params, noise):
    return params["shift"] + anp.exp(params["log_size"]) * noise


# Each distribution, with frequencies for the wave at which no gradient is near 0.
CASES = {
    "normal": (d.Normal([0.3, -0.4], [0.6, 1.3]), [1.2, 0.7]),
    "shared-scale": (d.Normal([0.3, -0.4], 0.8), [1.2, 0.7]),
    "full": (d.MultivariateNormal([0.3, -0.4], [[0.5, 0.3], [0.3, 0.9]]), [1.0, 0.6]),
    "symmetric-beta": (d.SymmetricBeta([0.3, -0.4], [0.6, 1.3], alpha=3.5), [1.2, 0.7]),
    "symmetric-beta-1d": (d.SymmetricBeta([-0.5], [1.1], alpha=3), [1.8]),
    "laplace": (d.Laplace([0.3, -0.4], [0.6, 1.3]), [1.0, 0.5]),
    "logistic": (d.Logistic([0.3, -0.4], [0.4, 0.7]), [1.2, 0.7]),
    "student": (d.StudentT([0.3, -0.4], [0.6, 1.3], df=[4.5, 7]), [0.8, 0.4]),
    "student-1d": (d.StudentT([-2.25], [0.8], df=[6]), [0.4]),
    "beta": (d.Beta([0.7, 2.5], [1.8, 0.6]), [1.5, 0.8]),
    "gamma": (d.Gamma([0.6, 2.5], [1.5, 4.0]), [0.8, 0.7]),
    "exponential": (d.Exponential([1.5, 3.0]), [0.6, 0.9]),
    "weibull": (d.Weibull([1.5, 2.5], [2.0, 3.0]), [1.0, 0.6]),
    "uniform": (d.Uniform([-1, 0.5], [0.5, 2.5]), [1.1, 0.6]),
    "poisson": (d.Poisson([0.8, 2.0]), [0.4, 0.3]),
    "bernoulli": (d.Bernoulli([0.2, 0.7]), [1.1, 0.6]),
    "bernoulli-logits": (d.Bernoulli(logits=[-1.5, 0.7]), [1.1, 0.6]),
    "dirichlet": (d.Dirichlet([0.7, 2.5, 1.2]), [2.0, -0.8, 0.9]),
    "gumbel-softmax": (d.GumbelSoftmax([0.3, -0.6, 1.0], 0.7), [2.0, -1.5, 0.4]),
    "probs": (d.Categorical([[1, 2, 3], [0.5, 0.3, 0.2]]), [0.8, 0.5]),
    "logits": (d.Categorical(logits=[[0, 1, -1], [0.5, 0, 2]]), [0.8, 0.5]),
    "density": (d.Density(two_humps, (-4, 5), loc=[0.3, -0.4]), [0.9, 0.6]),
    "transformed": (
        d.Transformed(shift_and_stretch, {"shift": [0.3, -0.4], "log_size": [-0.5, 0.2]}, 2),
        [1.2, 0.7],
    ),
}
ESTIMATORS = {
    **{name: make_estimator(name, **{"alpha": 3} if name == "blr" else {}) for name in NAMES},
    "score-pairs": Score(antithetic=True),
    "mvd-uncoupled": MVD(coupling=False),
    "rejection-boosted": Rejection(boost=4),
    "tre-2": TRE(order=2),
    "mix": Mix(["score", "pathwise"]),
}
VALID = [
    (case, name, label)
    for case, (dist, _) in CASES.items()
    for name in dist.params
    for label, estimator in ESTIMATORS.items()
    if (
        label in valid_estimators(dist, name)
        if label in NAMES
        else not estimator.why_not(dist, name)
    )
    # alpha and df barely move the usual wave, so each has a case with a wave tuned to it.
    and (name in ("alpha", "df")) == case.endswith("-1d")
]


@pytest.mark.parametrize(("case", "name", "label"), VALID)
def test_finds_the_closed_form(case, name, label):
    (dist, t), estimator = CASES[case], ESTIMATORS[label]
    wave = Wave(t, separable=estimator.biased)
    if estimator.biased and case == "full":  # There it must be separable once whitened.
        wave = Wave(dist.inverse_root[1])
    exact = wave.exact(dist, name)

    def run(n, seed):
        chosen = label if label in NAMES else estimator
        return gradient(wave, dist, chosen, n, seed, wrt=name, grad=wave.grad, hvp=wave.hvp)

    # A separate pilot sizes the run for a standard error of 2%, which most cases reach cheaply.
    pilot = np.linalg.norm(run(2000, seed=1).stderr[name]) / np.linalg.norm(exact)
    assert_finds(
        run(int(np.clip(2000 * (pilot / 0.02) ** 2, 10_000, 1_000_000)), seed=0), name, exact
    )


@pytest.mark.parametrize(
    ("case", "name", "label"), [row for row in VALID if "values" in ESTIMATORS[row[2]].needs]
)
def test_weights_have_mean_zero(case, name, label):
    """The default baseline would hide a constant that is wrongly added to them."""
    dist, chosen = CASES[case][0], label if label in NAMES else ESTIMATORS[label]
    options = {"wrt": name, "baseline": None, "grad": np.zeros_like}
    estimate = gradient(lambda x: np.ones(len(x)), dist, chosen, 5000, seed=0, **options)
    assert np.all(np.abs(estimate.grad[name]) <= 4 * estimate.stderr[name] + 1e-9)


def test_the_cases_leave_out_no_estimator_and_no_parameter():
    assert {label for _, _, label in VALID} == set(ESTIMATORS)
    covered = {(type(CASES[case][0]), name) for case, name, _ in VALID}
    assert covered == {(type(dist), name) for dist, _ in CASES.values() for name in dist.params}
    abstract = {"Distribution", "LocationScale"}
    assert {kind.__name__ for kind, _ in covered} == set(d.__all__) - abstract


@pytest.mark.parametrize("label", ["glr", "fd", "wrg", "mvd", "score", "price", "tre", "tre-2"])
def test_both_parameters_at_once(label):
    (dist, t), estimator = CASES["normal"], ESTIMATORS[label]
    wave = Wave(t, separable=estimator.biased)
    estimate = gradient(
        wave, dist, estimator, 40_000, 1, wrt=["loc", "scale"], grad=wave.grad, hvp=wave.hvp
    )
    for name in dist.params:
        assert_finds(estimate, name, wave.exact(dist, name))


@pytest.mark.filterwarnings("ignore::esgrad.estimators.ClippedDrawsWarning")
@pytest.mark.parametrize(
    ("dist", "t", "name", "estimator"),
    [
        (d.Gamma([0.002]), [1.0], "shape", "score"),
        (d.Gamma([0.002]), [1.0], "shape", "pathwise"),
        (d.Gamma([5e3], 5e3), [1.0], "shape", "pathwise"),
        (d.Gamma([1.0]), [0.5], "shape", Rejection(boost=0)),
        (d.Beta([1.0], [0.03]), [1.5], "b", "score"),
        (d.Beta([1.0], [0.03]), [1.5], "b", "pathwise"),
        (d.StudentT([0.3], df=1), [0.7], "loc", "mvd"),
        (d.SymmetricBeta([0.3], alpha=1), [0.7], "loc", "mvd"),
        (d.SymmetricBeta([0.3], alpha=1.001), [0.7], "loc", "brg"),
        (d.SymmetricBeta([0.3], alpha=1e4), [0.7], "loc", "brg"),
        (d.Bernoulli([0.0]), [1.0], "probs", "mvd"),
        (d.Bernoulli(logits=[12.0]), [1.0], "logits", "mvd"),
        (d.Dirichlet([0.002, 0.001, 0.003]), [2.0, -0.8, 0.9], "concentration", "score"),
        (d.Dirichlet([0.02, 0.01, 0.03]), [2.0, -0.8, 0.9], "concentration", "pathwise"),
    ],
)
def test_extreme_parameters(dist, t, name, estimator):
    wave = Wave(t)
    estimate = gradient(wave, dist, estimator, 60_000, seed=0, wrt=name, grad=wave.grad)
    assert_finds(estimate, name, wave.exact(dist, name), resolution=0.15)


@pytest.mark.parametrize("antithetic", [False, True])
@pytest.mark.parametrize("scale", [[0.6, 1.3], 0.8])
def test_second_order_score(scale, antithetic):
    wave, dist, step = Wave([1.5, 1.2]), d.Normal([0.3, -0.4], scale), 1e-3
    estimate = gradient(wave, dist, "score", 200_000, 0, order=2, antithetic=antithetic)
    for a, b in [("loc", "loc"), ("loc", "scale"), ("scale", "scale")]:
        rows = []
        for axis in np.eye(dist.params[a].size):
            nudge = step * axis.reshape(dist.params[a].shape)
            up, down = (d.Normal(**{**dist.params, a: dist.params[a] + h}) for h in (nudge, -nudge))
            rows.append((wave.exact(up, b) - wave.exact(down, b)) / (2 * step))
        exact = np.reshape(rows, dist.params[a].shape + dist.params[b].shape)
        assert_finds(estimate, (a, b), exact, resolution=0.2)


def test_slice_sees_jumps_in_a_density():
    steps = d.Density(lambda x: np.where(x < 1, 3.0, 1.0), (0, 2))
    estimate = gradient(lambda x: x[:, 0] ** 2, steps, "slice", 20_000, seed=0)
    assert_finds(estimate, "loc", 2 * (0.75 * 0.5 + 0.25 * 1.5))
