"""The distributions whose expectations the estimators differentiate."""

from esgrad.distributions.base import Distribution
from esgrad.distributions.bounded import Beta, Uniform
from esgrad.distributions.custom import Density, Transformed
from esgrad.distributions.discrete import Bernoulli, Categorical, Poisson
from esgrad.distributions.half_line import Exponential, Gamma, Weibull
from esgrad.distributions.location_scale import (
    Laplace,
    LocationScale,
    Logistic,
    Normal,
    StudentT,
    SymmetricBeta,
)
from esgrad.distributions.multivariate import MultivariateNormal
from esgrad.distributions.simplex import Dirichlet, GumbelSoftmax

__all__ = [
    "Bernoulli",
    "Beta",
    "Categorical",
    "Density",
    "Dirichlet",
    "Distribution",
    "Exponential",
    "Gamma",
    "GumbelSoftmax",
    "Laplace",
    "LocationScale",
    "Logistic",
    "MultivariateNormal",
    "Normal",
    "Poisson",
    "StudentT",
    "SymmetricBeta",
    "Transformed",
    "Uniform",
    "Weibull",
]
