"""Noticing a run that is not learning, and saying what to try."""

import math

import numpy as np

from esgrad.config.algorithms import unused_keys
from esgrad.config.keys import Config
from esgrad.trainers.registry import trainer_class

_FLAT_GENERATIONS = 5
_FIRST_LOOK = 90
"""Over fewer generations, noise hides too many slow starts."""


class StallWatch:
    """Follows a run's training returns. Each of its two findings is reported once."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._means: list[float] = []
        self._generation, self._next_look = 0, _FIRST_LOOK
        self._stage: object = None
        self._is_flat, self._told_flat, self._told_stalled = True, False, False

    def add(self, generation: int, returns: np.ndarray, stage: object) -> None:
        """Take in a generation's finite returns, in the training reward.

        Returns compare only within a stage: one start, at one difficulty of the curriculum.
        """
        if stage != self._stage:
            self._means, self._next_look, self._stage = [], _FIRST_LOOK, stage
        # Equal returns after a run's start may well be the best that there are.
        is_start = generation == len(self._means) + 1
        self._is_flat = self._is_flat and is_start and returns.size > 1 and np.ptp(returns) == 0
        self._generation = generation
        self._means.append(float(returns.sum()) / returns.size)

    def advice(self) -> str | None:
        if self._is_flat:
            return self.at_the_end() if len(self._means) >= _FLAT_GENERATIONS else None
        if self._told_stalled or len(self._means) < self._next_look:
            return None
        self._next_look = math.ceil(1.2 * len(self._means))
        third = len(self._means) // 3
        before, last = np.array(self._means[-2 * third :]).reshape(2, third)
        error = math.sqrt((before.var() + last.var()) / third)
        # Returns that creep towards a ceiling rise by many standard errors, and by nothing else.
        if last.mean() - before.mean() > max(error, 0.002 * np.ptp(self._means)):
            return None
        self._told_stalled = True
        return (
            f"The run has stalled: the mean training return has stayed near {last.mean():.4g} "
            f"since generation {self._generation - 2 * third}. If the task allows more, try "
            f"{self._remedies(noisy=True)}."
        )

    def at_the_end(self) -> str | None:
        """A run that is flat says so, however short it is."""
        if not (self._is_flat and self._means) or self._told_flat:
            return None
        self._told_flat = True
        return (
            f"All returns are equal ({self._means[-1]:.4g}), so there is nothing to learn from. "
            f"Try {self._remedies(noisy=False)}, or a reward that pays for progress."
        )

    def _remedies(self, noisy: bool) -> str:
        config, unused = self._config, unused_keys(self._config.algo)
        remedies = [] if config.normalize_obs else ["normalize_obs=true"]
        remedies += [f"sigma={3 * config.sigma:.3g}", f"popsize={4 * config.popsize}"]
        if noisy and not config.hidden:
            remedies.append("hidden=32")
        if noisy and "lr" not in unused:
            remedies.append("another lr")
        if not trainer_class(config).perturbs_parameters:
            remedies.append("a search, which explores whole episodes: algo=es")
        return ", ".join(remedies)
