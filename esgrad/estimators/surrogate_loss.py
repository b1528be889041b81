"""Carry an estimate into autograd, JAX or PyTorch code (Buesing et al., Section 3).

A framework is used only if the caller has imported it, so none is a dependency.
"""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from esgrad.distributions.base import Array
from esgrad.errors import InputError, unknown
from esgrad.estimators.estimate import Estimate


def surrogate(estimate: Estimate | Mapping[str, Any], /, **params: Any) -> Any:
    """A scalar that is 0, and whose gradient with respect to `params` is the estimate.

    Add it to a loss, and the framework carries the estimate back to whatever made the parameters:

        estimate = gradient(f, Normal(detach(loc), detach(scale)), "fd", n=101)
        loss = surrogate(estimate, loc=loc, scale=scale) + penalty

    Args:
        estimate: an `Estimate`, or a dict of gradients, which `jax.jit` can take as an argument.
        params: the distribution's parameters by name, as the framework's own arrays.
    """
    gradients = estimate.grad if isinstance(estimate, Estimate) else estimate
    if not isinstance(gradients, Mapping):
        raise InputError(f"estimate must be an Estimate or a dict, got {estimate!r:.80}.")
    if not params:
        raise InputError(f"surrogate needs parameters as keywords, from {list(gradients)}.")
    total = 0.0
    for name, param in params.items():
        if name not in gradients:
            raise unknown("estimated parameter", name, map(str, gradients))
        slope = gradients[name]
        shape, wanted = (tuple(np.shape(array)) for array in (param, slope))
        if shape != wanted:
            raise InputError(f"{name} has shape {shape}, but its gradient has shape {wanted}.")
        if _is_instance(param, "torch", "Tensor"):
            slope = sys.modules["torch"].as_tensor(slope, dtype=param.dtype, device=param.device)
        product = (param - _stop_gradient(param)) * slope
        total = total + (product.sum() if shape else product)
    return total


def detach(array: Any) -> Array:
    """The NumPy value of an autograd, JAX or PyTorch array, even while it is differentiated.

    Under `jax.jit` an array has no value yet, so estimate outside of it.
    """
    value = _stop_gradient(array)
    if _is_instance(value, "torch", "Tensor"):
        value = value.cpu().double().numpy()
    return np.array(value, dtype=float)


def _stop_gradient(array: Any) -> Any:
    if _is_instance(array, "torch", "Tensor"):
        return array.detach()
    if _is_instance(array, "jax", "Array"):
        return sys.modules["jax"].lax.stop_gradient(array)
    if _is_instance(array, "autograd.tracer", "Box"):
        return sys.modules["autograd.tracer"].getval(array)
    return array


def _is_instance(array: Any, module: str, kind: str) -> bool:
    return module in sys.modules and isinstance(array, getattr(sys.modules[module], kind))
