"""Implicit reparameterisation: ∂x/∂θ = −(∂F/∂θ)/p(x), with F the CDF (Mohamed et al., 5.3.1).

SciPy has no derivative of an incomplete gamma or beta function in its shape, so ∂F/∂θ is a central
difference. It is taken on the logarithm of the smaller tail, which keeps its digits far out.
"""

from collections.abc import Callable

import numpy as np

from esgrad.distributions.base import TINY, Array

Tails = Callable[[Array], tuple[Array, Array]]


def implicit_velocity(tails: Tails, theta: Array, log_density: Array) -> Array:
    """∂x/∂θ, given θ -> (P(X < x), P(X > x)) for θ > 0, and log p(x)."""
    step = 1e-5 * np.minimum(theta, np.sqrt(theta))
    moved = tails(theta + step), tails(theta - step)
    lower = moved[0][0] < 0.5
    up, down = (np.log(np.maximum(np.where(lower, *both), TINY)) for both in moved)
    return np.where(lower, -1, 1) * (up - down) / (2 * step) * np.exp((up + down) / 2 - log_density)


def gamma_velocity(x: Array, shape: Array) -> Array:
    """∂x/∂shape for x ~ Gamma(shape, 1)."""
    from scipy.special import gammainc, gammaincc, gammaln

    x = np.maximum(x, TINY)
    log_density = (shape - 1) * np.log(x) - x - gammaln(shape)
    return implicit_velocity(lambda t: (gammainc(t, x), gammaincc(t, x)), shape, log_density)


def beta_velocity(x: Array, rest: Array, a: Array, b: Array) -> Array:
    """∂x/∂a for x ~ Beta(a, b). `rest` is 1 − x, which the caller may know to more digits."""
    from scipy.special import betainc, betaincc, betaln

    x, rest = np.maximum(x, TINY), np.maximum(rest, TINY)
    log_density = (a - 1) * np.log(x) + (b - 1) * np.log(rest) - betaln(a, b)
    # Both tails are taken from the smaller of x and 1 − x, since the larger may have rounded to 1.
    low, near = x <= rest, np.minimum(x, rest)

    def tails(t: Array) -> tuple[Array, Array]:
        first, second = np.where(low, t, b), np.where(low, b, t)
        inner = betainc(first, second, near)
        outer = 1 - inner
        rounded = inner > 0.99  # Only there is the slower betaincc worth its time.
        outer[rounded] = betaincc(first[rounded], second[rounded], near[rounded])
        return np.where(low, inner, outer), np.where(low, outer, inner)

    return implicit_velocity(tails, a, log_density)
