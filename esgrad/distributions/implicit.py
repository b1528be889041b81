"""Implicit reparameterisation: ∂x/∂θ = −(∂F/∂θ)/p(x), with F the CDF (Mohamed et al., 5.3.1).

SciPy has no derivative of an incomplete gamma or beta function in its shape, so ∂F/∂θ is a central
difference. It is taken on the logarithm of the smaller tail, which keeps its digits far out.
"""

from collections.abc import Callable

import numpy as np

from esgrad.distributions.base import TINY, Array

Tail = Callable[[Array], Array]


def implicit_velocity(below: Tail, above: Tail, theta: Array, log_density: Array) -> Array:
    """∂x/∂θ, given P(X < x) and P(X > x) as functions of θ > 0, and log p(x)."""
    step = 1e-5 * np.minimum(theta, np.sqrt(theta))
    lower = below(theta) < 0.5
    up, down = (
        np.log(np.maximum(np.where(lower, below(t), above(t)), TINY))
        for t in (theta + step, theta - step)
    )
    return np.where(lower, -1, 1) * (up - down) / (2 * step) * np.exp((up + down) / 2 - log_density)


def gamma_velocity(x: Array, shape: Array) -> Array:
    """∂x/∂shape for x ~ Gamma(shape, 1)."""
    from scipy.special import gammainc, gammaincc, gammaln

    x = np.maximum(x, TINY)
    log_density = (shape - 1) * np.log(x) - x - gammaln(shape)
    return implicit_velocity(
        lambda t: gammainc(t, x), lambda t: gammaincc(t, x), shape, log_density
    )


def beta_velocity(x: Array, rest: Array, a: Array, b: Array) -> Array:
    """∂x/∂a for x ~ Beta(a, b). `rest` is 1 − x, which the caller may know to more digits."""
    from scipy.special import betainc, betaln

    x, rest = np.maximum(x, TINY), np.maximum(rest, TINY)
    log_density = (a - 1) * np.log(x) + (b - 1) * np.log(rest) - betaln(a, b)
    return implicit_velocity(
        lambda t: betainc(t, b, x), lambda t: betainc(b, t, rest), a, log_density
    )
