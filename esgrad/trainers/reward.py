"""The training reward: a task's own, with some of its terms weighed differently.

Only the updates see it. Every return that a run reports is the environment's own.
"""

import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np

from esgrad.config.defaults import preset
from esgrad.config.keys import REWARDS, Config, Origin
from esgrad.config.schema import shown
from esgrad.errors import InputError
from esgrad.rollout.engine import Outcomes
from esgrad.rollout.task import Task
from esgrad.sims.rewards import RewardTerms

_TERM_OF_KEY = {
    "keep_fall_penalty": "fall_penalty",
    "finish_bonus": "finish_return",
    "keep_survival_bonus": "survival_bonus",
}


@dataclass(frozen=True)
class TrainingReward:
    terms: RewardTerms
    column: str | None
    """The column of metrics.csv for evaluations in this reward. None if it is the task's own."""
    keep_fall_penalty: float
    finish_bonus: float
    keep_survival_bonus: float

    @classmethod
    def of(cls, config: Config, task: Task) -> Self:
        """The reward that `config.reward` names, and then what the three keys change in it."""
        own, named = REWARDS["gymnasium"], REWARDS[config.reward]
        weights = _weights(config)
        weights |= {k: own[k] for k in own if getattr(task.reward_terms, _TERM_OF_KEY[k]) is None}
        name = config.reward if weights == named else "training"
        return cls(task.reward_terms, None if weights == own else f"eval_{name}_return", **weights)

    def returns(self, outcomes: Outcomes) -> np.ndarray:
        """Each episode's return as training sees it, `(E,)`."""
        if self.column is None:
            return outcomes.returns
        survived = outcomes.lengths - outcomes.terminated
        return outcomes.returns + self.at_the_end(outcomes) + self.each_step * survived

    @property
    def each_step(self) -> float:
        """What training adds to the reward of a step that does not terminate the episode."""
        return (self.keep_survival_bonus - 1) * (self.terms.survival_bonus or 0.0)

    def at_the_end(self, outcomes: Outcomes) -> np.ndarray:
        """What training adds to each episode's last reward, `(E,)`."""
        terms, added = self.terms, np.zeros(outcomes.returns.shape)
        fell = np.zeros(added.shape, bool)
        if terms.fall_penalty is not None:
            # Some engines hold rewards in float32.
            fell = abs(outcomes.last_rewards + terms.fall_penalty) <= 1e-7 * abs(terms.fall_penalty)
            fell &= outcomes.terminated
            added = fell * ((1 - self.keep_fall_penalty) * float(terms.fall_penalty))
        if terms.finish_return is not None and self.finish_bonus:
            added[~fell & (outcomes.returns > terms.finish_return)] = self.finish_bonus
        return added


def check_terms(config: Config, task: Task) -> None:
    """A key that weighs a term is obeyed or refused, if the user gave it.

    Otherwise it comes from a preset or a stored run, which must still train, and gets a warning.
    """
    known, weights = task.traits.reward, _weights(config)
    for key, term in _TERM_OF_KEY.items():
        if weights[key] == REWARDS["gymnasium"][key]:
            continue
        name = "reward" if getattr(config, key) is None else key
        value, size = getattr(config, name), getattr(known.terms, term)
        cause = f"{name}={shown(value).removesuffix('.0')}"
        is_typed = config.origins.get(name) is Origin.USER
        place = f'metadata["reward_terms"]["{term}"]'
        if size is None:
            lack = f"needs a task with a {term}, and {task.name} declares none"
            if is_typed or value != preset(config.env, config.algo).get(name):
                raise InputError(f"{cause} {lack}. An environment of your own does so in {place}.")
            warnings.warn(f"the preset's {cause} is dropped: it {lack}", stacklevel=2)
        elif known.doubt:
            message = (
                f"{cause} presumes a {term} of {size:g}, but {known.doubt}. Declare the true one "
                f"in that class's {place}."
            )
            if is_typed and known.is_void:
                raise InputError(message)
            warnings.warn(message, stacklevel=2)


def _weights(config: Config) -> dict[str, float]:
    named = REWARDS[config.reward]
    return named | {key: value for key in named if (value := getattr(config, key)) is not None}
