"""The training reward: a task's own, with some of its terms weighed differently.

Only the updates see it. Every return that a run reports is the environment's own.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from esgrad.config.defaults import preset
from esgrad.config.keys import REWARDS, Config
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
        given = {key: value for key in named if (value := getattr(config, key)) is not None}
        weights = named | given
        for key, term in _TERM_OF_KEY.items():
            if weights[key] == own[key] or getattr(task.reward_terms, term) is not None:
                continue
            if key in given and given[key] == preset(config.env, config.algo).get(key):
                weights[key] = own[key]  # The preset's term, which env_kwargs have taken away.
            else:
                cause = f"{key}={given[key]:g}" if key in given else f"reward={config.reward}"
                raise InputError(
                    f"{cause} needs a task with a {term}, and {task.name} declares none. An "
                    f'environment of your own does so in metadata["reward_terms"]["{term}"].'
                )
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
