"""Gradient estimates at a run's policy, drawn as training draws them but never followed."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from esgrad import storage
from esgrad.algorithms.needs import unchecked
from esgrad.algorithms.registry import family_of
from esgrad.algorithms.searches.registry import PLAIN_ES
from esgrad.config.algorithms import unused_keys
from esgrad.config.keys import CODE_KEYS, Config
from esgrad.config.stored import is_object_name, stored_config
from esgrad.errors import InputError
from esgrad.evaluation.rollouts import RolloutPool
from esgrad.experiment.plan import make_plan
from esgrad.machine import memory_bytes
from esgrad.trainers.base import Trainer
from esgrad.trainers.curriculum import time_limit
from esgrad.trainers.registry import trainer_class

BATCHES = 16
"""Standard errors come from the spread of at least this many independent batches."""


@dataclass(frozen=True)
class Measurement:
    """B batches of one estimator. Variances are those of one of the run's generations."""

    keys: dict[str, Any]
    """What selects this estimator in `train`."""
    gradients: np.ndarray
    """`(B, D)`."""
    variances: np.ndarray
    """`(B,)`, summed over coordinates."""
    noises: np.ndarray | None
    """`(B,)`: the part of the variance that is left when the perturbations are held fixed."""
    episodes: int

    @property
    def variance(self) -> float:
        return float(self.variances.mean())

    @property
    def noise_share(self) -> float | None:
        if self.noises is None:
            return None
        return min(1.0, float(self.noises.mean()) / self.variance) if self.variance else 0.0

    def signal(self) -> tuple[float, float]:
        """The squared norm of the estimator's mean, and its standard error by the jackknife.

        It is the mean product of two different batches, to which their noise adds nothing.
        """
        n, total = len(self.gradients), self.gradients.sum(axis=0)
        with_others = np.einsum("ij,ij->i", self.gradients, total - self.gradients)
        without_each = (with_others.sum() - 2 * with_others) / ((n - 1) * (n - 2))
        return float(with_others.sum() / (n * (n - 1))), float(
            np.sqrt((n - 1) * without_each.var())
        )


class CheckpointProbe:
    """A run's checkpoint. A search without an estimator is taken as ES at its mean and sigma."""

    def __init__(self, folder: Path, seed: int) -> None:
        config = stored_config(folder)
        for name in CODE_KEYS:
            if is_object_name(getattr(config, name)):
                raise InputError(
                    f"the {name} of {folder} was a Python object, which no file can hold. "
                    f"To diagnose a run, train it with {name}=file.py:Name."
                )
        if family_of(config.algo).is_stepwise:
            raise InputError(
                f"{folder} is a run of algo={config.algo}, and diagnose compares estimators on "
                "whole episodes. The run's own gradients are in metrics.csv, as grad_variance and "
                "grad_snr, and a sweep over estimator= compares those."
            )
        path = folder / "checkpoint.npz"
        state = storage.load_state(path, "checkpoint", memory_bytes())
        self.plan = make_plan(replace(config, resume=str(folder)))
        try:
            self.plan.starts.restore(state)
            self.generation: int = state["position"]["generation"]
        except (KeyError, TypeError) as error:
            raise storage.damaged(path, "checkpoint", error) from None

        config, learner = self.plan.config, self.plan.trainer.learner
        self.searches = self.plan.trainer.perturbs_parameters
        """Whether the run perturbs its parameters, and not its actions."""
        self.stands_in = "estimator" in unused_keys(config.algo)
        """Whether ES stands in for the run's own search."""
        self.sigma = config.sigma if (sigma := getattr(learner, "sigma", None)) is None else sigma
        if self.stands_in:
            config = replace(config, estimator="glr")
        if self.searches:  # As plain ES: other noise would hide or stretch an estimator's variance.
            kept = {} if self.stands_in else config.algo_kwargs
            dtype = {name: value for name, value in kept.items() if name == "dtype"}
            config = replace(config, algo=PLAIN_ES, algo_kwargs=dtype)
        if curriculum := self.plan.trainer.curriculum:
            config = replace(config, difficulty=curriculum.difficulty)
        limit = time_limit(config, self.plan.task.horizon, self.plan.starts.age(self.generation))
        config = replace(config, popsize=learner.popsize, time_limit=limit)
        self.own: dict[str, Any] = {"estimator": config.estimator}
        """The run's own estimator, with the c that `c=auto` has come to."""
        if config.estimator == "trrg":
            self.own["c"] = learner.estimator.c
        elif config.estimator_kwargs and not self.stands_in:
            self.own["estimator_kwargs"] = config.estimator_kwargs
        # Shaping and top_pairs rescale each estimator's gradient in their own way.
        plain: dict[str, Any] = {"shaping": "none", "top_pairs": None, "estimator_kwargs": {}}
        plain |= {"popsize_growth": 1.0, "difficulty_step": 0.0, "time_limit_growth": 1.0}
        plain |= {"lr": 0.0, "lr_sigma": 0.0}
        self._config = replace(config, seed=seed, **plain)

    def check(self, keys: dict[str, Any]) -> None:
        """Raise `InputError` if this run's algorithm and task cannot use that estimator."""
        self._trainer(replace(self._config, popsize=4, **keys))

    def measure(self, keys: dict[str, Any], episodes: int, rollouts: RolloutPool) -> Measurement:
        """Spend about `episodes`. Every estimator meets the same environment seeds."""
        config = replace(self._config, **keys)
        if self.searches:  # Each batch runs twice, on other environment seeds the second time.
            plays, each = 2, config.episodes
            batches, size = BATCHES, 2 * max(2, episodes // (2 * plays * each * BATCHES))
        else:  # A baseline may depend on the size of the batch, so that is kept.
            plays, each, size = 1, 1, max(4, config.popsize + config.popsize % 2)
            batches = max(BATCHES, episodes // size)
        trainer = self._trainer(replace(config, popsize=size))
        learner, start = trainer.learner, trainer.state()
        gradients, variances = np.empty((batches, plays, trainer.params.size)), []
        for batch, play in np.ndindex(batches, plays):
            trainer.restore(start)
            learner.generation = batch
            variances.append(trainer.step(rollouts, plays * batch + play).stats["grad_variance"])
            gradients[batch, play] = learner.gradient
        scale = size / config.popsize
        noises = np.square(gradients[:, 0] - gradients[:, -1]).sum(axis=1) / 2
        return Measurement(
            keys,
            gradients.mean(axis=1),
            scale * np.reshape(variances, (batches, plays)).mean(axis=1),
            scale * noises if plays > 1 else None,
            batches * plays * size * each,
        )

    def _trainer(self, config: Config) -> Trainer:
        with unchecked():  # It is this probe that has set lr to 0, and not the user.
            trainer = trainer_class(config)(config, self.plan.task, self.plan.policy())
        if not self.searches:
            trainer.restore(self.plan.trainer.state())  # For what its baseline has learned.
        trainer.learner.sigma = self.sigma
        return trainer
