"""Q actor-critic: any gradient estimator of E[Q(s, a)], on a learned Q that is cheap to evaluate.

A played step has one action, which is all that the score function needs. Finite differences,
measure-valued derivatives and pathwise gradients need Q at other actions, or its slope (Carvalho et
al., 2021). Here Q(s, a) = V(s) + A(s, a), and both are fitted to the policy's own λ-returns. A has
a network of its own, since the action's small part in Q would otherwise drown in the state's.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from esgrad.algorithms.action_noise import action_estimator
from esgrad.algorithms.stepwise.agent import StepwiseAgent
from esgrad.algorithms.stepwise.buffer import RolloutBuffer
from esgrad.algorithms.stepwise.options import StepwiseOptions
from esgrad.algorithms.streams import Purpose, stream
from esgrad.distributions import Distribution, Normal
from esgrad.errors import InputError
from esgrad.estimators import Estimator, OffsetEstimator, PairEstimator, gradient, make_estimator
from esgrad.fused.job import SQUARED_ERROR, RowObjective
from esgrad.policies.actions import ActionHead
from esgrad.policies.normalizer import Normalizer

_POINTS = 4
"""At which an estimator evaluates Q in each state, unless it needs more for one estimate."""
_SIGMA_RATE = 0.2
_TARGET_KL = 0.04
"""How far from the policy its targets lie. The bound on the KL divergence stops it sooner."""
_CURVATURE_STEP = 0.03


class QACOptions(StepwiseOptions):
    gae_lambda = replace(StepwiseOptions.gae_lambda, default=0.8)
    value_lr = replace(StepwiseOptions.value_lr, default=0.003)
    entropy = replace(StepwiseOptions.entropy, default=0.0)


@dataclass(frozen=True)
class ActionValues:
    """Q in each of B states, as a function of the policy's outputs: `(n, B, D)` to `(n, B)`."""

    values: Callable[[np.ndarray], np.ndarray]
    slopes: Callable[[np.ndarray], np.ndarray]

    def curvature(self, x: np.ndarray, v: np.ndarray) -> np.ndarray:
        step = _CURVATURE_STEP * v
        return (self.slopes(x + step) - self.slopes(x - step)) / (2 * _CURVATURE_STEP)

    def gradient(
        self, policy: Distribution, estimator: Estimator, rng: np.random.Generator
    ) -> np.ndarray:
        """Of E[Q] in each state, with respect to the policy's mean, `(B, D)`."""
        points = max(_POINTS, sum(estimator.budget(policy, ("loc",))))
        derivatives: dict[str, Any] = {"grad": self.slopes, "hvp": self.curvature}
        estimate = gradient(
            self.values, policy, estimator, points, rng, wrt="loc", vectorized=True, **derivatives
        )
        return estimate.grad["loc"]


class QAC(StepwiseAgent):
    """The arguments and the methods are those of `PPO`."""

    config_keys = ("estimator", *QACOptions.declared())
    _options = QACOptions

    @QACOptions.in_signature
    def __init__(
        self,
        envs: Any,
        estimator: str | Estimator = "glr",
        *,
        workers: int | None = None,
        **keywords: Any,
    ) -> None:
        super().__init__(envs, estimator, workers, keywords)
        inputs = self._spec.layout.size + self._spec.head.outputs
        self._advantage = self._new_critic("advantage", inputs)

    def _improve(self, buffer: RolloutBuffer, rows: np.ndarray) -> dict[str, float]:
        given, actor = self.options, self.actor
        states = buffer.observations.reshape(buffer.valid.size, -1)
        outputs = buffer.outputs.reshape(len(states), -1)
        noise = buffer.noise.reshape(outputs.shape)

        # Fit V to the λ-returns, and A to what V leaves of them.
        gains, stats = self._aim_critic(buffer, rows)
        played = np.hstack([states, self._action_inputs(outputs, noise)])
        self._advantage.aim(played, self._pair_normalizer(), RowObjective(SQUARED_ERROR, gains))
        for minibatch in self._minibatches(rows):
            self.critic.step(minibatch, given.value_lr)
            self._advantage.step(minibatch, given.value_lr)

        # In each state, the natural gradient of E[Q] says where the policy's outputs should go.
        if self._is_continuous:
            change, divergences = self._natural_gradient(states[rows], outputs[rows])
        else:
            change, divergences = self._sum_over_choices(played[rows], outputs[rows], noise[rows])
        targets = outputs.copy()
        targets[rows] += change * math.sqrt(_TARGET_KL / (divergences.mean() or 1.0))
        np.clip(targets, -self._reach, self._reach, out=targets)

        # Move the policy towards those targets, as far as the KL divergence allows.
        actor.aim(states, self.normalizer, RowObjective(SQUARED_ERROR, targets))
        lr = self._actor_lr
        for minibatch in self._minibatches(rows):
            actor.step(minibatch, lr)
        actor.aim(states, self.normalizer, self._clipped_objective(buffer, gains))
        if self._is_continuous and lr:
            self._learn_sigma(played[rows, states.shape[1] :], gains.ravel()[rows])
        return stats

    def _natural_gradient(
        self, states: np.ndarray, means: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """σ²·∂E[Q]/∂μ by the estimator, and the KL divergence of such a step."""
        rng, sigma = stream(self.options.seed, self.generation, Purpose.PERTURBATION), self.sigma
        assert sigma is not None
        policy = self._distribution(means, sigma)
        slopes = self._action_values(states, means).gradient(policy, self.estimator, rng)
        return sigma**2 * slopes, 0.5 * np.square(sigma * slopes).sum(axis=1)

    def _learn_sigma(self, offsets: np.ndarray, gains: np.ndarray) -> None:
        """By the score of the played steps, since A learns its curvature worse than its slope."""
        scores = np.einsum("i,ij", gains, offsets * offsets - 1, dtype=float) / len(gains)
        self._log_sigma[:] += (
            _SIGMA_RATE * (scores + self.options.entropy) / self._offset_moments[1]
        )

    def _sum_over_choices(
        self, played: np.ndarray, logits: np.ndarray, noise: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Q less its mean under the policy, for every choice of each entry of the action.

        That is the natural gradient for the logits. The other entries stay as they were played.
        """
        first, change = self._spec.layout.size, np.zeros(logits.shape)
        divergences = np.zeros(len(logits))
        for own, codes, log_p in _entries(self._spec.head, logits, noise):
            p, allowed = np.exp(log_p), np.isfinite(log_p)
            tried = np.repeat(played[:, None], len(codes), axis=1)
            tried[:, :, first:][:, :, own] = codes - (p @ codes)[:, None]
            q = self._advantage.outputs(tried, self._pair_normalizer())[..., 0]
            q = q - self.options.entropy * np.where(allowed, log_p, 0)
            q = allowed * (q - (p * q).sum(axis=1, keepdims=True))
            change[:, own] = np.diff(q) if self._spec.head.kind == "multi_binary" else q
            divergences += 0.5 * (q * q).mean(axis=1)
        return change, divergences

    def _action_inputs(self, outputs: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """An action as A sees it: less the policy's mean, and in units of σ or one-hot.

        The action itself follows from the state but for a little noise, so V's errors in that state
        would be put down to it.
        """
        head = self._spec.head
        if head.kind == "box":
            return (noise / self.sigma).astype(np.float32)
        inputs, drawn = np.empty_like(outputs), outputs + noise
        for own, codes, log_p in _entries(head, outputs, noise):
            is_binary = head.kind == "multi_binary"
            taken = drawn[:, own] > 0 if is_binary else codes[drawn[:, own].argmax(axis=1)]
            inputs[:, own] = taken - np.exp(log_p) @ codes
        return inputs

    def _action_values(self, states: np.ndarray, means: np.ndarray) -> ActionValues:
        normalizer, first, sigma = self._pair_normalizer(), states.shape[1], self.sigma

        def pairs(x: np.ndarray) -> np.ndarray:
            inputs = np.empty((*x.shape[:-1], first + means.shape[1]), np.float32)
            inputs[..., :first], inputs[..., first:] = states, (x - means) / sigma
            return inputs

        def slopes(x: np.ndarray) -> np.ndarray:
            found = np.empty_like(inputs := pairs(x))
            self._advantage.outputs(inputs, normalizer, found)
            return found[..., first:] / sigma

        return ActionValues(lambda x: self._advantage.outputs(pairs(x), normalizer)[..., 0], slopes)

    def _pair_normalizer(self) -> Normalizer | None:
        """The observations' own, and none for the actions."""
        if (own := self.normalizer) is None:
            return None
        zeros = np.zeros(self._spec.head.outputs)
        return replace(
            own, mean=np.append(own.mean, zeros), variance=np.append(own.variance, zeros + 1)
        )

    def _distribution(self, loc: np.ndarray, scale: np.ndarray) -> Distribution:
        """A Normal, unless the estimator is made for another family."""
        family = getattr(self.estimator, "family", Normal)
        shape = {} if family is Normal else {"alpha": getattr(self.estimator, "alpha", None)}
        return family(loc, scale, **{name: value for name, value in shape.items() if value})

    def _use_estimator(self, estimator: str | Estimator, options: dict[str, Any]) -> None:
        self.estimator, head = action_estimator(estimator, options), self._spec.head
        self._explorer = make_estimator("glr")  # type: ignore[assignment]
        if not self._is_continuous:
            if self.estimator.name != "glr":
                raise InputError(
                    f"estimator {self.estimator.name!r} needs continuous actions, and these are "
                    f"{head.kind}: algo=qac sums over their choices. Leave estimator= out."
                )
            return
        policy = self._distribution(np.zeros((2, head.outputs)), np.ones(head.outputs))
        self.estimator.propose(policy, sum(self.estimator.budget(policy, ("loc",))), 0, wrt="loc")
        if isinstance(self.estimator, PairEstimator) and self.estimator.family is not Normal:
            self._explorer = _BaseNoise(self.estimator)


class _BaseNoise(OffsetEstimator):
    """Draws from the distribution that an estimator is made for. Nothing reads its weights."""

    def __init__(self, estimator: PairEstimator) -> None:
        self._base = estimator.base

    def draw(
        self, rng: np.random.Generator, shape: tuple[int, ...]
    ) -> tuple[np.ndarray, np.ndarray]:
        return (self._base(rng, shape),) * 2


def _entries(
    head: ActionHead, logits: np.ndarray, noise: np.ndarray
) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """For each entry of a discrete action: its outputs, its choices' codes, and their log p."""
    start = 0
    for count in head.choices:
        if head.kind == "multi_binary":  # Its two choices have the logits 0 and its output.
            own, codes = slice(start, start + 1), np.array([[0.0], [1.0]])
            scores = logits[:, own] * [0, 1]
            scores[noise[:, own] * [1, -1] == np.inf] = -np.inf
        else:
            own, codes = slice(start, start + count), np.eye(count)
            scores = np.where(np.isinf(noise[:, own]), -np.inf, logits[:, own])
        yield own, codes, scores - np.logaddexp.reduce(scores, axis=1, keepdims=True)
        start = own.stop
