"""The surrogate loss carries an estimate through each framework's own differentiation."""

import numpy as np
import pytest

from esgrad.distributions import Normal
from esgrad.errors import InputError
from esgrad.estimators import detach, gradient, surrogate

THETA = np.array([0.5, -1.0, 0.25])


def estimate_at(loc, scale):
    return gradient(lambda x: np.abs(x).sum(axis=1), Normal(loc, scale), "fd", 101, seed=0)


def loss(theta, exp):
    loc, scale = 3 * theta[:2], exp(theta[2])
    estimate = estimate_at(detach(loc), detach(scale))
    return surrogate(estimate, loc=loc, scale=scale) + (theta**2).sum()


def assert_chain_rule(value, found):
    scale = np.exp(THETA[2])
    grad = estimate_at(3 * THETA[:2], scale).grad
    expected = np.append(3 * grad["loc"], scale * grad["scale"]) + 2 * THETA
    assert detach(found) == pytest.approx(expected, rel=1e-5)
    assert detach(value) == pytest.approx((THETA**2).sum())


def test_autograd():
    import autograd

    assert_chain_rule(*autograd.value_and_grad(loss)(THETA, autograd.numpy.exp))


def test_jax():
    jax = pytest.importorskip("jax")
    assert_chain_rule(*jax.value_and_grad(loss)(jax.numpy.asarray(THETA), jax.numpy.exp))


def test_jax_compiled():
    jax = pytest.importorskip("jax")

    def compiled(theta, grads):
        carried = surrogate(grads, loc=3 * theta[:2], scale=jax.numpy.exp(theta[2]))
        return carried + (theta**2).sum()

    grads = dict(estimate_at(3 * THETA[:2], np.exp(THETA[2])).grad)
    assert_chain_rule(*jax.jit(jax.value_and_grad(compiled))(THETA, grads))


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_pytorch(dtype):
    torch = pytest.importorskip("torch")
    theta = torch.tensor(THETA, dtype=getattr(torch, dtype), requires_grad=True)
    value = loss(theta, torch.exp)
    value.backward()
    assert value.dtype == theta.dtype
    assert_chain_rule(value, theta.grad)


@pytest.mark.parametrize(
    ("params", "message"),
    [({}, "needs parameters"), ({"lok": 1}, "Did you mean 'loc'"), ({"loc": THETA}, "has shape")],
)
def test_bad_parameters(params, message):
    with pytest.raises(InputError, match=message):
        surrogate(estimate_at([1, 2], 1), **params)
