"""A stochastic policy as a network plus noise on its outputs.

Continuous: output + sigma · e, with the estimator's offset e, and its weight w/sigma standing where
the score would. Discrete: output + Gumbel noise, whose argmax is a draw from the softmax.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from esgrad.algorithms.streams import Purpose, stream
from esgrad.estimators import OffsetEstimator
from esgrad.policies.actions import ActionHead


@dataclass(frozen=True)
class ActionDistribution:
    """One generation's noise, as a recipe. With a `group` of 2, episode 2i + 1 mirrors 2i."""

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
        if self.estimator.name in ("glr", "fd", "score"):
            return squares - 1
        mean, variance = self._square_moments
        return 2 * (squares - mean) / variance

    @cached_property
    def _square_moments(self) -> tuple[float, float]:
        rng = stream(self.seed, self.generation, Purpose.MOMENTS)
        sample = np.square(self.estimator.draw(rng, (2**14, self.head.outputs))[0])
        return sample.mean(), sample.var()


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
    for own, shaken in zip(np.hsplit(logits, cuts), np.hsplit(logits + noise, cuts), strict=True):
        log_p = own - own.max(axis=1, keepdims=True)
        log_p -= np.log(np.exp(log_p).sum(axis=1, keepdims=True))
        p = np.exp(log_p)
        log_p[p == 0] = 0  # So that 0 · log 0 is 0.
        entropy = -(p * log_p).sum(axis=1, keepdims=True)
        scores.append((shaken.argmax(axis=1)[:, None] == np.arange(own.shape[1])) - p)
        slopes.append(-p * (log_p + entropy))
        entropies.append(entropy[:, 0])
    return np.hstack(scores), np.hstack(slopes), np.sum(entropies, axis=0)
