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


def test_pytorch_compiled():
    torch = pytest.importorskip("torch")
    grads = {"loc": torch.tensor([1.0, 2.0])}
    loc = torch.zeros(2, requires_grad=True)
    torch.compile(lambda x: surrogate(grads, loc=3 * x), backend="eager", fullgraph=True)(
        loc
    ).backward()
    assert loc.grad.tolist() == [3, 6]


def hessians(framework):
    """Each way in which a framework takes second derivatives, as function -> Hessian at THETA."""
    module = pytest.importorskip(framework)
    if framework == "torch":
        x = module.tensor(THETA)
        return [
            lambda f: module.autograd.functional.hessian(f, x),
            lambda f: module.func.hessian(f)(x),
        ]
    ways = [lambda f: module.hessian(f)(THETA)]
    if framework == "jax":
        ways.append(lambda f: module.jit(module.jacrev(module.grad(f)))(THETA))
    return ways


@pytest.mark.parametrize("framework", ["autograd", "jax", "torch"])
def test_a_hessian_is_the_estimates_or_an_error(framework):
    def carried(order):
        dist = Normal(3 * THETA[:2], THETA[2])
        estimate = gradient(
            lambda x: (x[:, 0] - 1) * (x[:, 1] + 3) ** 2, dist, "score", 100, 0, order=order
        )
        return estimate.grad, lambda theta: surrogate(estimate, scale=theta[2], loc=3 * theta[:2])

    grad, function = carried(2)
    across = 3 * grad["loc", "scale"][:, None]
    expected = np.block([[9 * grad["loc", "loc"], across], [across.T, grad["scale", "scale"]]])
    for hessian in hessians(framework):
        assert detach(hessian(function)) == pytest.approx(expected, rel=1e-5)
        with pytest.raises(InputError, match=r"a Hessian only if .* order=2"):
            hessian(carried(1)[1])


def test_a_graph_of_the_gradient_is_no_error_until_it_is_used():
    torch = pytest.importorskip("torch")
    theta = torch.tensor(THETA, requires_grad=True)
    value = loss(theta, torch.exp)
    assert_chain_rule(value, torch.autograd.grad(value, theta, create_graph=True)[0])


@pytest.mark.parametrize(
    ("params", "message"),
    [({}, "needs parameters"), ({"lok": 1}, "Did you mean 'loc'"), ({"loc": THETA}, "has shape")],
)
def test_bad_parameters(params, message):
    with pytest.raises(InputError, match=message):
        surrogate(estimate_at([1, 2], 1), **params)
