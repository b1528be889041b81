"""The learners' kernels, against NumPy and against finite differences of the paper's objective."""

import numpy as np
import pytest
from scipy.special import log_expit, log_softmax
from scipy.stats import norm

from esgrad.algorithms.optimizers import Adam
from esgrad.fused import job
from esgrad.fused.job import RowObjective
from esgrad.fused.model import TrainedMLP
from esgrad.native.threads import ThreadTeam
from esgrad.policies.mlp import MLP
from esgrad.policies.normalizer import Normalizer

SHAPES = [(1, (), 1), (5, (), 3), (16, (16,), 16), (7, (40, 21), 1), (35, (130, 64, 49), 17)]
REACH, BOUNDS_WEIGHT = 0.2, 0.3
ROWS, CLIP, ENTROPY, KURTOSIS_GAIN, CHOICES = 300, 0.2, 0.05, 1.3, (2, 4)


def network_and_inputs(shape, activation, rows=ROWS):
    rng, network = np.random.default_rng(0), MLP(*shape, activation=activation)
    params = (network.initial(rng, 1.0) + 0.1 * rng.normal(size=network.size)).astype("f")
    return network, params, rng.normal(size=(rows, network.inputs)).astype("f"), rng


@pytest.mark.parametrize("activation", ["tanh", "elu"])
@pytest.mark.parametrize("shape", SHAPES)
def test_passes_agree_with_numpy(shape, activation):
    network, params, inputs, rng = network_and_inputs(shape, activation, 700)
    normalizer = Normalizer(9, rng.normal(size=shape[0]), rng.uniform(0.01, 2, shape[0]))
    layers = network.activations(params.astype(float), normalizer(inputs).astype(float))
    model = TrainedMLP(network, params, ThreadTeam(2))
    np.testing.assert_allclose(model.outputs(inputs, normalizer), layers[-1], atol=5e-5)

    targets, rows = rng.normal(size=layers[-1].shape).astype("f"), rng.permutation(700)[:601]
    model.aim(inputs, normalizer, RowObjective(job.SQUARED_ERROR, targets))
    model.step(rows, 0.0)
    errors = (targets - layers[-1])[rows] / len(rows)
    expected = network.backward(params.astype(float), [x[rows] for x in layers], errors)
    np.testing.assert_allclose(model.gradient, expected, atol=1e-5 * abs(expected).max())


@pytest.mark.parametrize("activation", ["tanh", "elu"])
def test_slopes_are_the_gradient_of_the_inputs(activation):
    network, params, inputs, _ = network_and_inputs((7, (40, 21), 1), activation)
    slopes = np.empty_like(inputs)
    TrainedMLP(network, params, ThreadTeam(1)).outputs(inputs, None, slopes)
    for i, step in enumerate(1e-6 * np.eye(7)):
        up, down = (network.activations(params, inputs + s)[-1][:, 0] for s in (step, -step))
        np.testing.assert_allclose(slopes[:, i], (up - down) / 2e-6, atol=1e-5)


def test_no_bit_depends_on_threads_or_neighbours():
    network, params, inputs, rng = network_and_inputs(SHAPES[-1], "elu", 3000)
    targets, results = rng.normal(size=(3000, 17)).astype("f"), []
    for threads in (1, 2, 5):
        model = TrainedMLP(network, params, ThreadTeam(threads), max_grad_norm=0.1)
        model.aim(inputs, None, RowObjective(job.SQUARED_ERROR, targets))
        for _ in range(3):
            model.step(np.arange(3000), 0.01)
        results.append(model.params.tobytes())
    assert len(set(results)) == 1
    assert (model.outputs(inputs, None)[101:108] == model.outputs(inputs[101:108], None)).all()


def test_steps_are_adams_on_the_shortened_gradient():
    network, params, inputs, rng = network_and_inputs(SHAPES[-1], "elu")
    model, adam = TrainedMLP(network, params, ThreadTeam(1), (0.8, 0.95), 0.5), Adam(0.8, 0.95)
    model.aim(
        inputs, None, RowObjective(job.SQUARED_ERROR, rng.normal(size=(ROWS, 17)).astype("f"))
    )
    lengths = []
    for rows in np.split(np.arange(ROWS), 5):
        model.step(rows, 0.01)
        lengths.append(np.linalg.norm(model.gradient))
        params = params + adam.step(model.gradient.astype(float) * min(1, 0.5 / lengths[-1]), 0.01)
    assert min(lengths) > 0.5 and model.first_gradient[0] == pytest.approx(lengths[0], rel=1e-5)
    np.testing.assert_allclose(model.params, params, atol=1e-6)


def continuous_terms(kind, new, old, noise, weights, sigma, old_sigma):
    """Each row's log ratio, entropy (less a constant) and KL divergence."""
    delta, s, e = (new - old) / old_sigma, np.log(sigma / old_sigma), noise / old_sigma
    if kind == job.NORMAL:
        log_ratio = norm.logpdf(old + noise, new, sigma) - norm.logpdf(old + noise, old, old_sigma)
    else:
        log_ratio = weights * delta - delta**2 / 2 + KURTOSIS_GAIN * (e * e - 1) * s - s * s
    kl = s + (old_sigma**2 + (new - old) ** 2) / (2 * sigma**2) - 0.5
    return log_ratio.sum(axis=1), np.log(sigma).sum(), kl.sum(axis=1)


def discrete_terms(kind, new, old, noise):
    if kind == job.BINARY:
        free, taken = np.isfinite(noise)[..., None], (old + noise > 0).astype(int)
        logs = [np.where(free, log_expit(np.stack([-x, x], axis=2)), 0) for x in (new, old)]
        entries = [(logs[0][:, i], logs[1][:, i], taken[:, i]) for i in range(new.shape[1])]
    else:
        offsets, cuts = np.where(np.isinf(noise), -1e9, 0), np.cumsum(CHOICES)[:-1]
        runs = zip(
            *(np.hsplit(x, cuts) for x in (new + offsets, old + offsets, old + noise)), strict=True
        )
        entries = [(log_softmax(a, 1), log_softmax(b, 1), c.argmax(axis=1)) for a, b, c in runs]
    terms = [
        ((a - b)[np.arange(len(a)), c], -(np.exp(a) * a).sum(1), (np.exp(b) * (b - a)).sum(1))
        for a, b, c in entries
    ]
    return np.sum(terms, axis=0)


@pytest.mark.parametrize("kind", [job.NORMAL, job.OFFSET, job.CATEGORICAL, job.BINARY])
def test_the_clipped_objectives_gradient_is_its_finite_difference(kind):
    network, params, inputs, rng = network_and_inputs((3, (5,), 6), "elu")
    is_continuous, shape = kind in (job.NORMAL, job.OFFSET), (ROWS, 6)
    old = network.activations(params, inputs)[-1] + 0.08 * rng.normal(size=shape)
    noise, weights, gains = rng.normal(size=shape), rng.normal(size=shape), rng.normal(size=ROWS)
    old_sigma, extra = rng.uniform(0.8, 1.2, 6), {"choices": np.array(CHOICES)}
    if is_continuous:
        params = np.append(params, np.log(old_sigma) + 0.04 * rng.normal(size=6)).astype("f")
        extra = {"old_sigma": old_sigma, "sigma_slopes": np.full(6, ENTROPY)}
        extra["reach"] = np.full(6, REACH, "f")
    else:
        noise[::3, [0, 3]] = -np.inf
        noise[1::3, 4] = np.inf if kind == job.BINARY else -np.inf
    old, noise, weights, gains = (x.astype("f") for x in (old, noise, weights, gains))

    def measured(x):
        new = network.activations(x[: network.size], inputs)[-1]
        log_ratio, entropy, kl = (
            continuous_terms(kind, new, old, noise, weights, np.exp(x[-6:]), old_sigma)
            if is_continuous
            else discrete_terms(kind, new, old.astype(float), noise)
        )
        ratio = np.exp(log_ratio)
        gain = np.minimum(ratio * gains, ratio.clip(1 - CLIP, 1 + CLIP) * gains)
        return [*map(np.mean, (gain, kl, abs(ratio - 1) > CLIP, entropy))]

    def objective(x):
        gain, _, _, entropy = measured(x)
        excess = np.maximum(abs(network.activations(x[: network.size], inputs)[-1]) - REACH, 0)
        bounds_loss = is_continuous * 0.5 * (excess**2).sum(axis=1).mean()
        return gain + ENTROPY * entropy - BOUNDS_WEIGHT * bounds_loss

    model, settings = (
        TrainedMLP(network, params, ThreadTeam(1)),
        np.array([CLIP, ENTROPY, KURTOSIS_GAIN, BOUNDS_WEIGHT]),
    )
    model.aim(inputs, None, RowObjective(kind, gains, settings, old, noise, weights, **extra))
    model.step(np.arange(ROWS), 0.0)
    x, steps = params.astype(float), 1e-7 * np.eye(params.size)
    differences = [(objective(x + step) - objective(x - step)) / 2e-7 for step in steps]
    np.testing.assert_allclose(model.gradient, differences, atol=3e-6)

    expected, count = measured(x), 3 if is_continuous else 4
    assert 0.01 < expected[2] < 0.8
    np.testing.assert_allclose(model.measure(np.arange(ROWS))[:count], expected[:count], atol=1e-6)
