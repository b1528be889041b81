"""Proximal policy optimisation (Schulman et al., 2017), and A2C (Mnih et al., 2016)."""

import math
from typing import Any

import numpy as np

from esgrad.algorithms.action_noise import offset_estimator
from esgrad.algorithms.stepwise.agent import StepwiseAgent
from esgrad.algorithms.stepwise.buffer import RolloutBuffer, advantages
from esgrad.algorithms.stepwise.options import A2COptions, PPOOptions
from esgrad.errors import InputError
from esgrad.estimators import Estimator
from esgrad.fused.job import BINARY, CATEGORICAL, NORMAL, OFFSET, SQUARED_ERROR, Objective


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
        stats: the last update's `kl`, `clip_fraction`, `explained_variance`, `entropy` and
            `grad_norm`.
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
        given, actor, critic, normalizer = self.options, self.actor, self.critic, self.normalizer

        # Advantages under the critic as it stands. Its own targets are the λ-returns.
        values, next_values = (
            self._values(critic.outputs(observations, normalizer)[..., 0])
            for observations in (buffer.observations, buffer.next_observations)
        )
        gains = advantages(buffer, values, next_values, given.gamma, given.gae_lambda)
        returns, valid_gains = gains + values, gains.ravel()[rows]
        standard_gains = (gains - valid_gains.mean()) / (valid_gains.std() or 1.0)

        # Epochs of minibatches: the policy climbs the clipped objective, and the critic regresses.
        actor.aim(buffer.observations, normalizer, self._clipped_objective(buffer, standard_gains))
        targets = self._standard_targets(returns, rows)
        critic.aim(buffer.observations, normalizer, Objective(SQUARED_ERROR, targets))
        lr, value_lr = self._actor_lr, given.value_lr
        for minibatch in self._minibatches(rows):
            actor.step(minibatch, lr)
            critic.step(minibatch, value_lr)

        _, kl, clip_fraction, entropy = actor.measure(self._sample(rows))[:4]
        return {
            "kl": kl,
            "clip_fraction": clip_fraction,
            "entropy": entropy,
            "explained_variance": float(1 - valid_gains.var() / (returns.ravel()[rows].var() or 1)),
        }

    def _clipped_objective(self, buffer: RolloutBuffer, gains: np.ndarray) -> Objective:
        """mean(min(r·A, clip(r, 1 ± clip_range)·A)) + entropy·H, as `fused.objectives` has it."""
        given, head = self.options, self._spec.head
        settings = np.array([given.clip_range or math.inf, given.entropy, 0.0])
        common = gains.astype(np.float32), settings, buffer.outputs, buffer.noise
        if head.kind == "multi_binary":
            return Objective(BINARY, *common)
        if head.kind != "box":
            return Objective(CATEGORICAL, *common, choices=np.array(head.choices, np.int64))
        sigma = {"old_sigma": self.sigma, "sigma_slopes": np.full(head.outputs, given.entropy)}
        if self.estimator.name in ("glr", "score"):
            return Objective(NORMAL, *common, **sigma)
        mean, variance = self._offset_moments
        settings[2] = 2 * mean * mean / variance
        return Objective(OFFSET, *common, self._weights * np.float32(math.sqrt(mean)), **sigma)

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
