"""Noticing a run that is not learning, and saying what to try."""

import math

import numpy as np

from esgrad.algorithms.searches.registry import PLAIN_ES
from esgrad.config.algorithms import unused_keys
from esgrad.config.keys import Config
from esgrad.trainers.registry import trainer_class

_FLAT_GENERATIONS = 5
_FIRST_LOOK = 90
"""Over fewer generations, noise hides too many slow starts."""
_START = 10
"""The generations that show what a run could do before it had learned."""


class StallWatch:
    """Follows a run's training returns. Each of its two findings is reported once."""

    def __init__(self, config: Config, has_continuous_actions: bool = True) -> None:
        self._config, self._is_continuous = config, has_continuous_actions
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
        """Advice during a run: only if it has never learned, since a plateau may yet end."""
        means = self._means
        if self._is_flat:
            return self.at_the_end() if len(means) >= _FLAT_GENERATIONS else None
        if len(means) < self._next_look:
            return None
        self._next_look = math.ceil(1.2 * len(means))
        is_from_start = self._generation == len(means)
        return self._stall() if is_from_start and not self._has_risen(means[:_START]) else None

    def at_the_end(self) -> str | None:
        """Advice at a run's end. One whose returns are all equal gets it, however short."""
        if not (self._is_flat and self._means):
            return self._stall() if len(self._means) >= _FIRST_LOOK else None
        if self._told_flat:
            return None
        self._told_flat = True
        return (
            f"All returns are equal ({self._means[-1]:.4g}), so there is nothing to learn from. "
            f"Try {self._remedies(noisy=False)}, or a reward that pays for progress."
        )

    def _stall(self) -> str | None:
        means, third = self._means, len(self._means) // 3
        if self._told_stalled or self._has_risen(means[-2 * third : -third]):
            return None
        self._told_stalled = True
        return (
            f"The run has stalled: the mean training return, now near {np.mean(means[-third:]):.4g}"
            f", has not risen since generation {self._generation - 2 * third}. If the task allows "
            f"more, try more generations, {self._remedies(noisy=True)}."
        )

    def _has_risen(self, before: list[float]) -> bool:
        """Whether the last third of the generations did better than these."""
        last = self._means[-(len(self._means) // 3) :]
        error = math.sqrt(np.var(before) / len(before) + np.var(last) / len(last))
        # Returns that creep towards a ceiling rise by many standard errors, and by nothing else.
        return bool(np.mean(last) - np.mean(before) > max(error, 0.002 * np.ptp(self._means)))

    def _remedies(self, noisy: bool) -> str:
        config, unused = self._config, unused_keys(self._config.algo)
        remedies = [] if config.normalize_obs else ["normalize_obs=true"]
        is_search = trainer_class(config).perturbs_parameters
        if is_search or self._is_continuous:  # A categorical policy has no sigma.
            remedies.append(f"sigma={3 * config.sigma:.3g}")
        for size in {"popsize", "n_envs"} - unused:
            remedies.append(f"{size}={4 * getattr(config, size)}")
        if noisy and not config.hidden and config.network is None:
            remedies.append("hidden=32")
        if noisy and "lr" not in unused:
            remedies.append("another lr")
        if not is_search:
            remedies.append(f"a search, which explores whole episodes: algo={PLAIN_ES}")
        return ", ".join(remedies)
