"""A stochastic policy as a network plus noise on its outputs.

Continuous: output + sigma · e, with the estimator's offset e, and its weight w/sigma standing where
the score would. Discrete: output + Gumbel noise, whose argmax is a draw from the softmax.
"""

from dataclasses import dataclass

import numpy as np

from esgrad.algorithms.streams import Purpose, stream
from esgrad.estimators import OffsetEstimator
from esgrad.policies.actions import ActionHead


@dataclass(frozen=True)
class ActionNoise:
    """One generation's noise, as a recipe. With `mirrored`, episode 2i + 1 mirrors episode 2i."""

    head: ActionHead
    estimator: OffsetEstimator
    sigma: np.ndarray
    mirrored: bool
    seed: int
    generation: int

    def rng(self, episode: int) -> np.random.Generator:
        index = episode // 2 if self.mirrored else episode
        return stream(self.seed, self.generation, Purpose.ACTION_NOISE, index)

    def draw(
        self, rng: np.random.Generator, episode: int, steps: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """What to add to the outputs, and the weights, both `(steps, outputs)` float32."""
        shape, flip = (steps, self.head.outputs), self.mirrored and episode % 2 == 1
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
        rng = stream(self.seed, self.generation, Purpose.MOMENTS)
        sample = np.square(self.estimator.draw(rng, (2**14, self.head.outputs))[0])
        return 2 * (squares - sample.mean()) / sample.var()


def categorical_terms(
    head: ActionHead, logits: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The taken action's score and the entropy's gradient, `(n, outputs)`, and the entropy."""
    if head.kind == "multi_binary":
        p = 0.5 + 0.5 * np.tanh(0.5 * logits)
        entropy = (np.logaddexp(0, logits) - p * logits).sum(axis=1)
        return (logits + noise > 0) - p, -logits * p * (1 - p), entropy
    scores, slopes, entropies = [], [], []
    cuts = np.cumsum(head.choices)[:-1]
    for own, shaken in zip(np.hsplit(logits, cuts), np.hsplit(logits + noise, cuts), strict=True):
        log_p = own - own.max(axis=1, keepdims=True)
        log_p -= np.log(np.exp(log_p).sum(axis=1, keepdims=True))
        p = np.exp(log_p)
        entropy = -(p * log_p).sum(axis=1, keepdims=True)
        scores.append((shaken.argmax(axis=1)[:, None] == np.arange(own.shape[1])) - p)
        slopes.append(-p * (log_p + entropy))
        entropies.append(entropy[:, 0])
    return np.hstack(scores), np.hstack(slopes), np.sum(entropies, axis=0)
