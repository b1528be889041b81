"""What `algo=` may name, and what trains it."""

from typing import Any, NamedTuple

from esgrad.algorithms.options import Option, Options
from esgrad.algorithms.reinforce.agent import Reinforce
from esgrad.algorithms.searches.registry import SEARCHES, search_class
from esgrad.algorithms.stepwise.ppo import A2C, PPO
from esgrad.algorithms.stepwise.qac import QAC


class Family(NamedTuple):
    """Algorithms that one trainer drives."""

    trainer: str
    """Its file in `esgrad.trainers`, and its class there."""
    keys: tuple[str, ...]
    """The keys that this trainer reads, and that some other trainer does not."""
    is_stepwise: bool = False
    """Whether a generation is some steps in each of many environments, and not whole episodes."""

    @property
    def presets(self) -> str:
        """The section of a preset that holds for all of them."""
        return "stepwise" if self.is_stepwise else "episodic"


_OF_EPISODES = (
    "popsize",
    "stall_steps",
    "stall_gain",
    "difficulty",
    "difficulty_step",
    "difficulty_return",
)
_SEARCH = Family("search:SearchTrainer", (*_OF_EPISODES, "episodes", "recurrent", "algo_kwargs"))
_STEPWISE = Family("stepwise.trainer:StepwiseTrainer", ("n_envs", "value_network"), True)
_OTHERS: dict[str, tuple[type, Family]] = {
    "reinforce": (Reinforce, Family("reinforce:ReinforceTrainer", _OF_EPISODES)),
    "ppo": (PPO, _STEPWISE),
    "a2c": (A2C, _STEPWISE),
    "qac": (QAC, _STEPWISE),
}

ALGORITHMS = (*SEARCHES, *_OTHERS)


def family_of(algo: Any) -> Family:
    """Nothing is imported: what is not built in is a user's own search."""
    return _OTHERS[algo][1] if algo in _OTHERS else _SEARCH


def algorithm_class(algo: Any) -> type:
    return _OTHERS[algo][0] if algo in _OTHERS else search_class(algo)


def options_of(algo: str) -> dict[str, Option]:
    """What a built-in algorithm declares."""
    return getattr(algorithm_class(algo), "_options", Options).declared()
