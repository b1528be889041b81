"""A stochastic policy as a network plus noise on its outputs.

Continuous: output + sigma · e, with the estimator's offset e, and its weight w/sigma standing where
the score would. Discrete: output + Gumbel noise, whose argmax is a draw from the softmax.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from esgrad.algorithms.streams import Purpose, stream
from esgrad.algorithms.update import names_that
from esgrad.errors import InputError
from esgrad.estimators import Estimator, OffsetEstimator, make_estimator
from esgrad.policies.actions import ActionHead

_NORMAL = ("glr", "fd", "score")
"""The estimators that use the policy's own score."""


@dataclass(frozen=True)
class ActionDistribution:
    """One generation's action noise, which any process can draw from the seed.

    With a `group` of 2 the episodes are antithetic pairs: 2i + 1 has the noise of 2i, mirrored.
    """

    head: ActionHead
    estimator: OffsetEstimator
    sigma: np.ndarray
    group: int
    seed: int
    generation: int

    def rng(self, episode: int) -> np.random.Generator:
        return stream(self.seed, self.generation, Purpose.ACTION_NOISE, episode // self.group)

    def draw(
        self, rng: np.random.Generator, episode: int, steps: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """What to add to the outputs, and the weights, both `(steps, outputs)` float32."""
        shape, flip = (steps, self.head.outputs), episode % self.group == 1
        if self.head.kind == "box":
            offsets, weights = self.estimator.draw(rng, shape)
            sign = -1 if flip else 1
            return np.asarray(sign * self.sigma * offsets, "f"), np.asarray(sign * weights, "f")
        uniform = np.clip(rng.random(shape), 2**-53, 1 - 2**-53)
        uniform = 1 - uniform if flip else uniform
        if self.head.kind == "multi_binary":  # Logistic noise: positive with probability sigmoid.
            noise = np.log(uniform / (1 - uniform))
        else:
            noise = -np.log(-np.log(uniform))
        return noise.astype(np.float32), np.zeros(shape, np.float32)

    def log_sigma_weights(self, noise: np.ndarray) -> np.ndarray:
        """The weights for d/d(log sigma): 2(e² − E e²)/Var(e²).

        For Normal offsets that is the score, e² − 1. For any others it is exact when the return is
        quadratic in the action, as their location weights are, and its variance stays finite.
        """
        squares = np.square(noise / self.sigma)
        mean, variance = self.square_moments
        return 2 * (squares - mean) / variance

    @cached_property
    def square_moments(self) -> tuple[float, float]:
        """The mean and the variance of e², measured unless the offsets are Normal."""
        if self.estimator.name in _NORMAL:
            return 1.0, 2.0
        rng = stream(self.seed, self.generation, Purpose.MOMENTS)
        sample = np.square(self.estimator.draw(rng, (2**14, self.head.outputs))[0])
        return sample.mean(), sample.var()


def action_estimator(estimator: str | Estimator, options: dict[str, Any]) -> Estimator:
    """`make_estimator`, for a learner whose noise is on the actions."""
    if str(options.get("c")).lower() == "auto":
        raise InputError("c=auto is for ES, which can evaluate a pair twice. Give c a number.")
    return make_estimator(estimator, **options)


def offset_estimator(
    estimator: str | Estimator, options: dict[str, Any], head: ActionHead
) -> OffsetEstimator:
    made = action_estimator(estimator, options)
    if head.kind != "box" and made.name not in _NORMAL:
        raise InputError(
            f"estimator {made.name!r} needs continuous actions, and these are {head.kind}. "
            "These work for a categorical policy: glr, fd."
        )
    if not isinstance(made, OffsetEstimator):
        valid = names_that(lambda candidate: isinstance(candidate, OffsetEstimator))
        raise InputError(f"estimator {made.name!r} cannot draw action noise. These can: {valid}.")
    return made


def categorical_terms(
    head: ActionHead, logits: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The taken action's score and the entropy's gradient, `(n, outputs)`, and the entropy.

    Infinite noise is an action mask's, and the distribution is then that of the allowed choices.
    """
    masked = np.isinf(noise)
    if head.kind == "multi_binary":
        p = 0.5 + 0.5 * np.tanh(0.5 * logits)
        terms = (
            (logits + noise > 0) - p,
            -logits * p * (1 - p),
            np.logaddexp(0, logits) - p * logits,
        )
        score, slope, entropy = (np.where(masked, 0, term) for term in terms)
        return score, slope, entropy.sum(axis=1)
    logits = np.where(masked, -np.inf, logits)
    scores, slopes, entropies = [], [], []
    cuts = np.cumsum(head.choices)[:-1]
    for own, noisy in zip(np.hsplit(logits, cuts), np.hsplit(logits + noise, cuts), strict=True):
        log_p = own - own.max(axis=1, keepdims=True)
        log_p -= np.log(np.exp(log_p).sum(axis=1, keepdims=True))
        p = np.exp(log_p)
        log_p[p == 0] = 0  # So that 0 · log 0 is 0.
        entropy = -(p * log_p).sum(axis=1, keepdims=True)
        scores.append((noisy.argmax(axis=1)[:, None] == np.arange(own.shape[1])) - p)
        slopes.append(-p * (log_p + entropy))
        entropies.append(entropy[:, 0])
    return np.hstack(scores), np.hstack(slopes), np.sum(entropies, axis=0)
