"""A whole search in one call: `minimize` and `maximize`."""

from esgrad.algorithms.optimize.api import maximize, minimize
from esgrad.algorithms.optimize.objective import OptimizeResult

__all__ = ["OptimizeResult", "maximize", "minimize"]
