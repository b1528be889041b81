"""Proximal policy optimisation (Schulman et al., 2017), and A2C (Mnih et al., 2016)."""

from typing import Any

import numpy as np

from esgrad.algorithms.action_noise import offset_estimator
from esgrad.algorithms.stepwise.agent import StepwiseAgent
from esgrad.algorithms.stepwise.buffer import RolloutBuffer
from esgrad.algorithms.stepwise.options import A2COptions, PPOOptions
from esgrad.errors import InputError
from esgrad.estimators import Estimator
from esgrad.fused.job import KURTOSIS_GAIN, OFFSET, RowObjective


class PPO(StepwiseAgent):
    """PPO, with the stepping of a vector environment left to the caller.

    >>> import esgrad
    >>> envs = esgrad.make_vec("CartPole", 16)
    >>> agent = esgrad.PPO(envs, hidden=[32])
    >>> observations, _ = envs.reset(seed=0)
    >>> for _ in range(3):
    ...     for _ in range(agent.n_steps):
    ...         observations, *rest = envs.step(agent.act(observations))
    ...         agent.record(observations, *rest)
    ...     stats = agent.update()
    >>> agent.policy
    Policy(4-32-2 MLP, 226 parameters)

    Args:
        envs: a vector environment with Gymnasium's interface, in any autoreset mode. Only its
            spaces, size and mode are read.
        estimator: a name or an `OffsetEstimator`; further keywords are its options. Discrete
            actions take `glr`.
        workers: the learner's threads, by default one for each core. They change no result.

    The constructor's help lists the other options.

    Attributes:
        params, sigma, lr, generation: the current values.
        stats: the last update's `kl`, `clip_fraction`, `explained_variance`, `entropy`, and
            the norm, variance and signal-to-noise ratio of its first minibatch's gradient.
    """

    config_keys = ("estimator", *PPOOptions.declared())
    """The keys of `train` that the constructor takes."""
    _options = PPOOptions

    @PPOOptions.in_signature
    def __init__(
        self,
        envs: Any,
        estimator: str | Estimator = "glr",
        *,
        workers: int | None = None,
        **keywords: Any,
    ) -> None:
        super().__init__(envs, estimator, workers, keywords)

    def _improve(self, buffer: RolloutBuffer, rows: np.ndarray) -> dict[str, float]:
        # Generalised advantage estimates. The critic's own targets are the λ-returns.
        advantages, stats = self._aim_critic(buffer, rows)

        # The policy climbs mean(min(r·A, clip(r, 1 ± clip_range)·A)) + entropy·H.
        objective = self._clipped_objective(buffer, advantages)
        if self.estimator.name not in ("glr", "score"):
            objective = self._with_estimators_weights(objective)
        self.actor.aim(buffer.observations, self.normalizer, objective)

        # `n_epochs` passes, with a step of Adam for each network on each minibatch.
        lr, value_lr = self._actor_lr, self.options.value_lr
        for minibatch in self._minibatches(rows):
            self.actor.step(minibatch, lr)
            self.critic.step(minibatch, value_lr)
        return stats

    @property
    def _clip_range(self) -> float | None:
        return self.options.clip_range

    def _with_estimators_weights(self, objective: RowObjective) -> RowObjective:
        """They take the place of the Normal's scores in log r.

        So the first gradient is the estimator's own. Weighing steps by π/q instead would have an
        infinite variance.
        """
        mean, variance = self._offset_moments
        objective.settings[KURTOSIS_GAIN] = 2 * mean * mean / variance
        return objective._replace(
            kind=OFFSET, weights=self._weights * np.float32(self._offset_spread)
        )

    def _use_estimator(self, estimator: str | Estimator, options: dict[str, Any]) -> None:
        self.estimator = self._explorer = offset_estimator(estimator, options, self._spec.head)
        if self.estimator.name == "fd":
            raise InputError(
                "estimator 'fd' needs two actions in one state, and a step plays only one. "
                "algo=qac can try both on its critic, and algo=reinforce plays mirrored episodes."
            )


class A2C(PPO):
    """One step on all of a generation's steps, where the ratio is 1 and nothing is clipped."""

    _options = A2COptions
