"""A wave whose expectation is known for every distribution, from its characteristic function.

Nothing here calls the library's own densities, moments or samplers.
"""

import numpy as np
from scipy import special

from esgrad import distributions as d

PHASE = 0.9


def two_humps(x):
    return 0.3 * np.exp(-8 * (x + 1) ** 2) / 0.25 + 0.7 * np.exp(-2 * (x - 1) ** 2) / 0.5


def _student(t, loc, scale, df):
    z = np.sqrt(df) * scale * t
    size = special.kv(df / 2, z) * z ** (df / 2) / (special.gamma(df / 2) * 2 ** (df / 2 - 1))
    return np.exp(1j * t * loc) * size


def _symmetric_beta(t, loc, scale, alpha):
    # The series of ₀F₁, because SciPy's overflows for a large alpha.
    k = np.arange(60)[:, None]
    ratios = -(2 * alpha + 1) * (scale * t) ** 2 / 4 / ((alpha + 0.5 + k) * (k + 1))
    return np.exp(1j * t * loc) * (1 + np.cumprod(ratios, axis=0).sum(axis=0))


def _weibull(t, shape, rate):
    k = np.arange(80)[:, None]
    series = (1j * t * rate ** (-1 / shape)) ** k * special.gamma(1 + k / shape)
    return (series / special.factorial(k)).sum(axis=0)


def _bernoulli(t, probs=None, logits=None):
    probs = special.expit(logits) if probs is None else probs
    return 1 - probs + probs * np.exp(1j * t)


def _categorical(t, probs=None, logits=None):
    probs = np.exp(logits) if probs is None else probs
    waves = np.exp(1j * t[:, None] * np.arange(probs.shape[1]))
    return (probs * waves).sum(axis=1) / probs.sum(axis=1)


def _dirichlet(t, concentration):
    # E[(t·x)ᵏ]/k! is the coefficient of sᵏ in Π(1 − s·tⱼ)^(−αⱼ), over the rising factorial (Σα)ₖ.
    k, series = np.arange(30), [1.0]
    for frequency, alpha in zip(t, concentration, strict=True):
        factor = special.poch(alpha, k) / special.factorial(k) * frequency**k
        series = np.convolve(series, factor)[: len(k)]
    return (1j**k * series / special.poch(concentration.sum(), k)).sum(keepdims=True)


def _gumbel_softmax(t, logits, temperature):
    # For three classes: a quadrature over two Gumbel draws less the third.
    step = 0.2
    a, b = np.meshgrid(*[np.arange(-25, 25, step)] * 2)
    noise = np.stack([a, b, 0 * a], axis=-1)
    density = 2 * special.softmax(-noise, axis=-1).prod(axis=-1)
    x = special.softmax((logits + noise) / temperature, axis=-1)
    return np.array([(density * np.exp(1j * x @ t)).sum() * step**2])


# E[exp(i·t·x)] of each coordinate, or of the whole if they are not independent.
CHARACTERISTIC = {
    d.Normal: lambda t, loc, scale: np.exp(1j * t * loc - (scale * t) ** 2 / 2),
    d.Laplace: lambda t, loc, scale: np.exp(1j * t * loc) / (1 + (scale * t) ** 2),
    d.Logistic: lambda t, loc, scale: np.exp(1j * t * loc) / np.sinc(1j * scale * t),
    d.StudentT: _student,
    d.SymmetricBeta: _symmetric_beta,
    d.Beta: lambda t, a, b: special.hyp1f1(a, a + b, 1j * t),
    d.Gamma: lambda t, shape, rate: (1 - 1j * t / rate) ** -shape,
    d.Exponential: lambda t, rate: rate / (rate - 1j * t),
    d.Weibull: _weibull,
    d.Uniform: lambda t, low, high: (
        (np.exp(1j * t * high) - np.exp(1j * t * low)) / (1j * t * (high - low))
    ),
    d.Poisson: lambda t, rate: np.exp(rate * (np.exp(1j * t) - 1)),
    d.Bernoulli: _bernoulli,
    d.Dirichlet: _dirichlet,
    d.GumbelSoftmax: _gumbel_softmax,
    d.Categorical: _categorical,
    d.Density: lambda t, loc: (
        np.exp(1j * t * loc) * (0.3 * np.exp(-1j * t - t**2 / 32) + 0.7 * np.exp(1j * t - t**2 / 8))
    ),
    # The Gaussian that the tests build by hand.
    d.Transformed: lambda t, shift, log_size: np.exp(
        1j * t * shift - np.exp(2 * log_size) * t**2 / 2
    ),
}


class Wave:
    """cos(t·x + phase), or if separable the sum of one such wave for each coordinate."""

    def __init__(self, t, separable=False):
        self.t, self.separable = np.asarray(t, dtype=float), separable

    def angle(self, x):
        return (x * self.t if self.separable else (x @ self.t)[..., None]) + PHASE

    def __call__(self, x):
        return np.cos(self.angle(x)).sum(axis=-1)

    def grad(self, x):
        return -np.sin(self.angle(x)) * self.t

    def hvp(self, x, v):
        return -np.cos(self.angle(x)) * (self.angle(v) - PHASE) * self.t

    def expectation(self, kind, params):
        if kind is d.MultivariateNormal:
            loc, cov = params["loc"], (params["cov"] + params["cov"].T) / 2
            variance = np.diag(cov) * self.t**2 if self.separable else self.t @ cov @ self.t
            return (np.cos(self.angle(loc[None])) * np.exp(-variance / 2)).sum()
        each = CHARACTERISTIC[kind](self.t, **params)
        return (np.exp(1j * PHASE) * (each if self.separable else each.prod())).real.sum()

    def exact(self, dist, name):
        """The closed form's derivative, by a central difference that is good to about 1e-9."""
        value, step = dist.params[name], 1e-5
        result = np.zeros(value.shape)
        for index in np.ndindex(value.shape):
            for sign in (1, -1):
                moved = value.copy()
                moved[index] += sign * step
                result[index] += sign * self.expectation(type(dist), {**dist.params, name: moved})
        return result / (2 * step)


def assert_finds(estimate, name, exact, resolution=0.05):
    """Within 4 standard errors, which are so small that a wrong constant would show."""
    stderr = estimate.stderr[name]
    assert np.shape(estimate.grad[name]) == np.shape(stderr) == np.shape(exact)
    assert np.all(np.abs(estimate.grad[name] - exact) <= 4 * stderr + 1e-8)
    assert np.linalg.norm(stderr) <= resolution * np.linalg.norm(exact)
