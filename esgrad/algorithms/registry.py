"""What `algo=` may name: any search, or REINFORCE."""

from typing import Any

from esgrad.algorithms.reinforce.agent import Reinforce
from esgrad.algorithms.searches.registry import SEARCHES, search_class

_POLICY_GRADIENTS = {"reinforce": Reinforce}

ALGORITHMS = (*SEARCHES, *_POLICY_GRADIENTS)


def is_search(algo: Any) -> bool:
    """Whether `algo` perturbs the parameters, and not the actions. Nothing is imported."""
    return algo not in _POLICY_GRADIENTS


def algorithm_class(algo: Any) -> type:
    return search_class(algo) if is_search(algo) else _POLICY_GRADIENTS[algo]
