"""Carry an estimate into autograd, JAX or PyTorch code (Buesing et al., Section 3)."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np

from esgrad.checks import unmasked
from esgrad.distributions.base import Array
from esgrad.errors import InputError, unknown
from esgrad.estimators.estimate import Estimate
from esgrad.estimators.frameworks import constant_like, framework_of, limit_order, stop_gradient


def surrogate(estimate: Estimate | Mapping[Any, Any], /, **params: Any) -> Any:
    """A scalar that is 0, and whose gradient with respect to `params` is the estimate.

    Add it to a loss, and the framework carries the estimate back to whatever made the parameters:

        estimate = gradient(f, Normal(detach(loc), detach(scale)), "fd", n=101)
        loss = surrogate(estimate, loc=loc, scale=scale) + penalty

    Its Hessian is the estimate's if that holds second derivatives. Asking the framework for a
    derivative that was not estimated is an error.

    Args:
        estimate: an `Estimate`, or a dict of gradients, which `jax.jit` can take as an argument.
        **params: the distribution's parameters by name, as the framework's own arrays.
    """
    gradients = estimate.grad if isinstance(estimate, Estimate) else estimate
    if not isinstance(gradients, Mapping):
        raise InputError(f"estimate must be an Estimate or a dict, got {estimate!r:.80}.")
    if not params:
        raise InputError(f"surrogate needs parameters as keywords, from {list(gradients)}.")
    steps = {}  # Each is 0, with the derivative of its parameter.
    for name, param in params.items():
        if name not in gradients:
            raise unknown("estimated parameter", name, map(str, gradients))
        shape, wanted = (tuple(np.shape(array)) for array in (param, gradients[name]))
        if shape != wanted:
            raise InputError(f"{name} has shape {shape}, but its gradient has shape {wanted}.")
        step = param - stop_gradient(param)
        steps[name] = step if framework_of(step) else np.asarray(step)
    curved = all((a, b) in gradients or (b, a) in gradients for a, b in product(steps, steps))
    total = 0.0
    for name, step in steps.items():
        linear = step * constant_like(gradients[name], step)
        total = total + (linear + limit_order(step, 2 if curved else 1)).sum()
    for a, b in product(steps, steps) if curved else ():
        if (a, b) in gradients:
            outer = steps[a].reshape(-1, 1) * steps[b].reshape(1, -1)
            hessian = constant_like(gradients[a, b], outer).reshape(outer.shape)
            total = total + (outer * hessian).sum() / (2 if (b, a) in gradients else 1)
    return total


def detach(array: Any) -> Array:
    """The NumPy value of an autograd, JAX or PyTorch array, even while it is differentiated.

    Under `jax.jit` an array has no value yet, so estimate outside of it.
    """
    value = stop_gradient(array)
    if framework_of(value) == "torch":
        value = value.cpu().double().numpy()
    return np.array(unmasked(value), dtype=float)
