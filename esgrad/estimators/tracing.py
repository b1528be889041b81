"""The uses of autograd. It is imported only when a derivative is needed."""

from collections.abc import Callable
from typing import Any

import numpy as np

from esgrad.distributions.base import Array

Function = Callable[..., Any]


def along(function: Function, x: Array, v: Array | float) -> Array:
    """∂/∂x of Σ function(x)·v. Rows are independent, so each gets its own derivative."""
    import autograd.numpy as anp
    from autograd import grad

    # The zero keeps x in the trace: autograd warns about a constant, such as a linear f's slope.
    return grad(lambda x: anp.sum(function(x) * v) + 0 * anp.sum(x))(x)


def row_gradients(function: Function, params: dict[str, Array]) -> dict[str, Array]:
    """The gradient of each of the n results of function(params): name -> (n, *its shape)."""
    from autograd import make_vjp
    from autograd.misc import flatten

    theta, unflatten = flatten(params)
    pull_back, results = make_vjp(lambda t: function(unflatten(t)) + 0 * t[0])(theta)
    # One pass for each row or one for each parameter, whichever is fewer.
    if len(results) <= len(theta):
        jacobian = np.array([pull_back(row) for row in np.eye(len(results))])
    else:
        push_forward, _ = make_vjp(pull_back)(np.zeros(len(results)))
        jacobian = np.array([push_forward(column) for column in np.eye(len(theta))]).T
    columns = unflatten(np.arange(len(theta), dtype=float))
    return {name: jacobian[:, np.asarray(index, dtype=int)] for name, index in columns.items()}


def traceable(values: Function, slopes: Function, hvp: Function, third: Function) -> Function:
    """`values` as a function that autograd can differentiate, through the derivatives given."""
    from autograd.extend import defvjp, primitive

    d0, d1, d2, d3 = (primitive(derivative) for derivative in (values, slopes, hvp, third))
    defvjp(d0, lambda _, x: lambda g: g[:, None] * d1(x))
    defvjp(d1, lambda _, x: lambda g: d2(x, g))
    defvjp(d2, lambda _, x, v: lambda g: d3(x, v, g), lambda _, x, v: lambda g: d2(x, g))
    defvjp(d3, lambda _, x, u, v: lambda g: d3(x, u, g), argnums=[2])
    return d0
