"""Evolution strategies and policy gradients with interchangeable gradient estimators.

The public interface is the names below, those that `esgrad.estimators` exports,
`esgrad.sims.register` and the ids of `esgrad.envs`. Every other module is private, and may change.
"""

from esgrad.algorithms.flatten import flatten, unflatten
from esgrad.algorithms.optimize import OptimizeResult, maximize, minimize
from esgrad.algorithms.reinforce.agent import Reinforce
from esgrad.algorithms.reinforce.policy_gradient import PolicyGradient
from esgrad.algorithms.searches.cma import CMA
from esgrad.algorithms.searches.es import ES
from esgrad.algorithms.searches.registry import load_search, make_search
from esgrad.algorithms.searches.search import Search
from esgrad.algorithms.stepwise.ppo import PPO
from esgrad.algorithms.weights import Weights
from esgrad.distributions import (
    Bernoulli,
    Beta,
    Categorical,
    Density,
    Dirichlet,
    Distribution,
    Exponential,
    Gamma,
    GumbelSoftmax,
    Laplace,
    LocationScale,
    Logistic,
    MultivariateNormal,
    Normal,
    Poisson,
    StudentT,
    SymmetricBeta,
    Transformed,
    Uniform,
    Weibull,
)
from esgrad.errors import InputError, RunError
from esgrad.estimators import (
    ClippedDrawsWarning,
    Control,
    Estimate,
    Estimator,
    InfiniteVarianceWarning,
    Mix,
    MovingAverage,
    OffsetEstimator,
    check_estimator,
    compare,
    detach,
    expectation,
    gradient,
    make_estimator,
    surrogate,
    valid_estimators,
)
from esgrad.evaluation.evaluator import Evaluator
from esgrad.evaluation.score_result import ScoreResult
from esgrad.experiment.api import run
from esgrad.experiment.result import RunResult
from esgrad.experiment.rollouts import RolloutResult, Rollouts
from esgrad.experiment.scoring import score
from esgrad.experiment.training import Progress
from esgrad.parallel.world import is_root
from esgrad.policies.file import load_policy
from esgrad.policies.policy import Policy
from esgrad.sims import CompiledEnv, MujocoTask
from esgrad.vector.make import make_vec
from esgrad.version import __version__ as __version__

__all__ = [
    "CMA",
    "ES",
    "PPO",
    "Bernoulli",
    "Beta",
    "Categorical",
    "ClippedDrawsWarning",
    "CompiledEnv",
    "Control",
    "Density",
    "Dirichlet",
    "Distribution",
    "Estimate",
    "Estimator",
    "Evaluator",
    "Exponential",
    "Gamma",
    "GumbelSoftmax",
    "InfiniteVarianceWarning",
    "InputError",
    "Laplace",
    "LocationScale",
    "Logistic",
    "Mix",
    "MovingAverage",
    "MujocoTask",
    "MultivariateNormal",
    "Normal",
    "OffsetEstimator",
    "OptimizeResult",
    "Poisson",
    "Policy",
    "PolicyGradient",
    "Progress",
    "Reinforce",
    "RolloutResult",
    "Rollouts",
    "RunError",
    "RunResult",
    "ScoreResult",
    "Search",
    "StudentT",
    "SymmetricBeta",
    "Transformed",
    "Uniform",
    "Weibull",
    "Weights",
    "check_estimator",
    "compare",
    "detach",
    "expectation",
    "flatten",
    "gradient",
    "is_root",
    "load_policy",
    "load_search",
    "make_estimator",
    "make_search",
    "make_vec",
    "maximize",
    "minimize",
    "run",
    "score",
    "surrogate",
    "unflatten",
    "valid_estimators",
]
