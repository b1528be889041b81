"""A curriculum: training episodes start easier than the task, and harden as the policy learns."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from esgrad.algorithms.schedule import grown
from esgrad.config.keys import Config
from esgrad.errors import InputError


@dataclass
class Curriculum:
    """The difficulty rises by `step` after each generation whose mean fitness reaches `threshold`.

    It follows training returns and not evaluations, so that a resume may still change those.
    """

    difficulty: float
    """From 0 to 1, which is the task itself."""
    step: float
    threshold: float

    @classmethod
    def of(cls, config: Config) -> Self | None:
        if config.difficulty == 1:
            return None
        if config.difficulty_step and config.difficulty_return is None:
            raise InputError(
                f"difficulty={config.difficulty:g} needs difficulty_return, the mean training "
                "return at which it rises. To hold it where it is, set difficulty_step=0."
            )
        threshold = np.inf if config.difficulty_return is None else config.difficulty_return
        return cls(config.difficulty, config.difficulty_step, threshold)

    def advance(self, fitness: np.ndarray) -> None:
        """Take in a generation's training returns, of which some are finite."""
        if fitness[np.isfinite(fitness)].mean() >= self.threshold:
            self.difficulty = min(1.0, self.difficulty + self.step)


def time_limit(config: Config, horizon: int, generation: int) -> int | None:
    """Where training episodes are cut, after `generation` finished ones. None is at `horizon`."""
    if config.time_limit is None:
        return None
    limit = grown(config.time_limit, config.time_limit_growth, horizon, generation)
    return round(limit) if limit < horizon else None
