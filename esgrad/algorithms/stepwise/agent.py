"""What step-wise learners share: the actor, the critic and the action noise."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from esgrad import checks, storage
from esgrad.algorithms.action_noise import ActionDistribution
from esgrad.algorithms.needs import unchecked
from esgrad.algorithms.saving import load_learner, saved_arguments
from esgrad.algorithms.stepwise.buffer import RolloutBuffer, advantages
from esgrad.algorithms.stepwise.options import StepwiseOptions
from esgrad.algorithms.stepwise.recorder import Recorder, VectorSpec
from esgrad.algorithms.stepwise.trust_region import PolicyChange, bound_change, desired_kl, next_lr
from esgrad.algorithms.streams import Purpose, stream
from esgrad.algorithms.update import check_keywords, gradient_stats, require_usable
from esgrad.errors import InputError, RunError
from esgrad.estimators import Estimator, OffsetEstimator
from esgrad.fused.job import BINARY, CATEGORICAL, MOST_SHARDS, NORMAL, SQUARED_ERROR, RowObjective
from esgrad.machine import usable_cores
from esgrad.policies.mlp import MLP
from esgrad.policies.normalizer import Normalizer, scattered_rows
from esgrad.policies.policy import Policy
from esgrad.policies.protocol import Network

if TYPE_CHECKING:
    from esgrad.fused.model import TrainedNetwork

_REACH = {"tanh": 1.5, "clip": 1.1, "logits": 3.0}
"""Beyond this the noise hardly changes the action, and so nothing else brings an output back."""
_BOUNDS_WEIGHT = 0.02
_NORMALIZER_ROWS = 128
_MEASURED_ROWS = 512


class StepwiseAgent:
    """A subclass says how a buffer of steps improves the `actor` and the `critic`."""

    _options: ClassVar[type[StepwiseOptions]]
    options: Any
    _explorer: OffsetEstimator
    """It draws the action noise."""

    def __init__(
        self, envs: Any, estimator: str | Estimator, workers: int | None, keywords: dict[str, Any]
    ) -> None:
        from esgrad.native.threads import ThreadTeam  # It loads LLVM.

        self.options = given = self._options(keywords)
        self._arguments = saved_arguments(given, estimator)
        check_keywords(type(self), estimator, given.rest)
        given.check()
        spec = VectorSpec.of(envs)
        self._spec = spec = replace(spec, head=replace(spec.head, squash=given.squash))
        self._is_continuous = spec.head.kind == "box"
        self._use_estimator(estimator, given.rest)
        given.warn_of_no_effect(head=spec.head)

        threads = usable_cores() if workers is None else checks.whole("workers", workers, least=1)
        self.team = ThreadTeam(min(threads, MOST_SHARDS))
        sizes = spec.layout.size, given.hidden, spec.head.outputs
        actor = spec.actor or MLP(*sizes, activation=given.activation)
        log_sigma = np.full(actor.outputs * self._is_continuous, math.log(given.sigma))
        weights = actor.initial(stream(given.seed, 0, Purpose.INITIAL_PARAMS), given.init_gain)
        self._networks: dict[str, TrainedNetwork] = {}
        self.actor = self._trained("actor", actor, np.concatenate([weights, log_sigma]))
        self.critic = self._new_critic("critic", actor.inputs, spec.critic)

        self.normalizer = Normalizer.empty(actor.inputs) if given.normalize_obs else None
        self._value_scale = Normalizer.empty(1)
        """The critic learns its targets in standard units."""
        self.lr, self.generation, self._critic_lead = given.lr, 0, 0
        self.stats: dict[str, float] = {}
        self._recorder, self._weights = Recorder(spec), np.zeros(0, np.float32)

    @property
    def n_steps(self) -> int:
        return self.options.n_steps

    @property
    def params(self) -> np.ndarray:
        """The policy's, without sigma."""
        return self.actor.params[: self.actor.network.size].copy()

    @property
    def sigma(self) -> np.ndarray | None:
        """The standard deviation of the noise on each output. None for discrete actions."""
        return np.exp(self._log_sigma, dtype=float) if self._is_continuous else None

    @property
    def policy(self) -> Policy:
        """The current policy without its noise."""
        spec = self._spec
        return Policy(self.params, self.actor.network, spec.layout, spec.head, self.normalizer)

    def act(self, observations: Any, masks: Any = None) -> np.ndarray:
        """Draw an action for each environment, among those that its mask allows."""
        if self._recorder.buffer is None:
            self._recorder.buffer = RolloutBuffer.blank(self.action_noise(), self._spec.layout.size)
        return self._recorder.act(
            observations, masks, lambda inputs: self.actor.outputs(inputs, self.normalizer)
        )

    def record(
        self, observations: Any, rewards: Any, terminated: Any, truncated: Any, infos: Any = None
    ) -> None:
        """Take in what the environments' `step` returned for the last actions."""
        self._recorder.record(observations, rewards, terminated, truncated, infos)

    def update(self) -> dict[str, float]:
        """Learn from the last `n_steps` steps, and return `stats`."""
        self.learn(self._recorder.take(self.n_steps))
        return self.stats

    def start_from(self, policy: Policy) -> None:
        """Take over a trained policy, which then waits until the new critic has caught up."""
        if policy.network != self.actor.network:
            raise InputError(
                f"the policy has {policy.network.keys()} for {policy.network}, and this agent "
                f"has {self.actor.network.keys()} for {self.actor.network}"
            )
        self.actor.params[: policy.params.size], self.normalizer = policy.params, policy.normalizer
        # TD learning looks 1/(1 − γλ) steps further with each generation.
        gamma, lam = min(self.options.gamma, 0.998), self.options.gae_lambda
        reach = min(self.n_steps, 1 / (1 - gamma * lam))
        self._critic_lead = self.generation + math.ceil(5 / (1 - gamma) / reach)
        if self.options.desired_kl:  # Trained weights are touchier. It rises again if it may.
            self.lr = self.options.lr / 100

    def action_noise(self) -> np.ndarray:
        """This generation's, `(n_envs, n_steps, outputs)`. It has the standard deviation sigma."""
        spec, seed = self._spec, self.options.seed
        sigma = np.ones(1) if self.sigma is None else self.sigma / self._offset_spread
        source = ActionDistribution(spec.head, self._explorer, sigma, 1, seed, self.generation)
        noise, self._weights = source.draw(source.rng(0), 0, spec.n_envs * self.n_steps)
        return noise.reshape(spec.n_envs, self.n_steps, -1)

    def learn(self, buffer: RolloutBuffer) -> None:
        """End the generation, given its steps with `action_noise`, or else change nothing."""
        require_usable(buffer.valid, self.generation, "step", "reward")
        before, rows = self.state(), np.flatnonzero(buffer.valid)
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                stats = self._improve(buffer, rows)
                change = bound_change(
                    self.actor, before["actor"]["params"], self._sample(rows), self._desired_kl
                )
            self._require_finite(buffer, change.kl)
        except BaseException:
            self.restore(before)
            raise
        self._finish_generation(buffer, rows, change)
        self.stats = stats | self._policy_stats(change)

    def state(self) -> storage.State:
        """All that changes from one generation to the next."""
        return {
            **{name: network.state() for name, network in self._networks.items()},
            "normalizer": self.normalizer and self.normalizer.state(),
            "value_scale": self._value_scale.state(),
            "lr": self.lr,
            "generation": self.generation,
            "critic_lead": self._critic_lead,
        }

    def restore(self, state: storage.State) -> None:
        """Carry on from the `state()` of an agent that was made with the same arguments."""
        for name, network in self._networks.items():
            network.restore(state[name])
        self.normalizer = state["normalizer"] and Normalizer(**state["normalizer"])
        self._value_scale = Normalizer(**state["value_scale"])
        self.lr, self.generation = state["lr"], state["generation"]
        self._critic_lead = state["critic_lead"]

    def save(self, path: str | Path) -> None:
        """Write what `load` needs to carry on after the last `update`."""
        state = self.state() | {"arguments": self._arguments, "sizes": self._sizes()}
        storage.save_state(Path(path).expanduser(), type(self).__name__, state)

    @classmethod
    def load(
        cls,
        path: str | Path,
        envs: Any,
        *,
        estimator: Estimator | None = None,
        workers: int | None = None,
    ) -> Self:
        """Open what `save` wrote. An estimator that was an object must be given again."""

        def make(state: storage.State, arguments: dict[str, Any]) -> Any:
            with unchecked():
                agent = cls(envs, workers=workers, **arguments)  # type: ignore[call-arg]
            if state["sizes"] != agent._sizes():
                raise InputError(f"{path} is for {state['sizes']}, and envs have {agent._sizes()}")
            return agent

        return load_learner(path, cls.__name__, estimator, make)

    def _improve(self, buffer: RolloutBuffer, rows: np.ndarray) -> dict[str, float]:
        """Learn from the valid `rows`, which count through `(N, T)`, and return statistics.

        It leaves the actor aimed at the clipped objective, which measures the change.
        """
        raise NotImplementedError

    def _use_estimator(self, estimator: str | Estimator, options: dict[str, Any]) -> None:
        """Sets `estimator` and `_explorer`."""
        raise NotImplementedError

    def _trained(self, name: str, network: Network, params: np.ndarray) -> "TrainedNetwork":
        from esgrad.fused.model import TrainedMLP
        from esgrad.fused.module import TrainedModule

        betas, longest = (self.options.beta1, self.options.beta2), self.options.max_grad_norm
        kind = TrainedMLP if isinstance(network, MLP) else TrainedModule
        self._networks[name] = kind(network, params, self.team, betas, longest)
        return self._networks[name]

    def _new_critic(self, name: str, inputs: int, own: Network | None = None) -> "TrainedNetwork":
        given = self.options
        network = own or MLP(inputs, given.value_hidden, 1, activation=given.activation)
        rng = stream(given.seed, 0, Purpose.VALUE_FUNCTION, len(self._networks) - 1)
        return self._trained(name, network, network.initial(rng, 1.0))

    @property
    def _log_sigma(self) -> np.ndarray:
        return self.actor.params[self.actor.network.size :]

    @cached_property
    def _offset_spread(self) -> float:
        """Dividing it out makes sigma and the KL divergence mean the same for every estimator."""
        return math.sqrt(self._offset_moments[0])

    @cached_property
    def _offset_moments(self) -> tuple[float, float]:
        source = ActionDistribution(self._spec.head, self._explorer, np.ones(1), 1, 0, 0)
        return source.square_moments

    @cached_property
    def _reach(self) -> np.ndarray:
        """For each output. Those of an action that has no bounds are free."""
        head = self._spec.head
        if not self._is_continuous:
            return np.full(head.outputs, _REACH["logits"], np.float32)
        return np.where(head.bounded, _REACH[head.squash], np.inf).astype(np.float32)

    @property
    def _desired_kl(self) -> float | None:
        return desired_kl(self.options, max(0, self.generation - self._critic_lead))

    @property
    def _clip_range(self) -> float | None:
        return None

    @property
    def _actor_lr(self) -> float:
        return 0.0 if self.generation < self._critic_lead else self.lr

    def _aim_critic(
        self, buffer: RolloutBuffer, rows: np.ndarray
    ) -> tuple[np.ndarray, dict[str, float]]:
        """Makes the λ-returns the critic's targets, and gives the standardised advantages."""
        given, scale = self.options, self._value_scale
        values, next_values = (
            self.critic.outputs(seen, self.normalizer)[..., 0].astype(float) / scale.gain
            + scale.mean
            for seen in (buffer.observations, buffer.next_observations)
        )
        gains = advantages(buffer, values, next_values, given.gamma, given.gae_lambda)
        returns = gains + values
        mean, variance = _moments(returns, rows)
        scale = self._value_scale = scale.pooled(len(rows), np.array([mean]), np.array([variance]))
        targets = ((returns - scale.mean) * scale.gain).astype(np.float32)
        self.critic.aim(buffer.observations, self.normalizer, RowObjective(SQUARED_ERROR, targets))

        mean, unexplained = _moments(gains, rows)
        # Where every step pays the same, the advantages are only the critic's errors. Were those
        # magnified, they would outweigh the entropy bonus, and the policy would stop exploring.
        spread = max(math.sqrt(unexplained), abs(float(buffer.rewards.mean()))) or 1.0
        stats = {"explained_variance": 1 - unexplained / (variance or 1.0)}
        return ((gains - mean) / spread).astype(np.float32), stats

    def _clipped_objective(self, buffer: RolloutBuffer, gains: np.ndarray) -> RowObjective:
        """PPO's, for the exact ratio. `fused.objectives` has the formulas."""
        given, head = self.options, self._spec.head
        settings = np.array([self._clip_range or math.inf, given.entropy, 0.0, _BOUNDS_WEIGHT])
        common = gains, settings, buffer.outputs, buffer.noise
        if head.kind == "multi_binary":
            return RowObjective(BINARY, *common)
        if head.kind != "box":
            return RowObjective(CATEGORICAL, *common, choices=np.array(head.choices, np.int64))
        bonus = np.full(head.outputs, given.entropy)
        return RowObjective(
            NORMAL, *common, old_sigma=self.sigma, sigma_slopes=bonus, reach=self._reach
        )

    def _minibatches(self, rows: np.ndarray) -> Iterator[np.ndarray]:
        """Those of all the epochs, each of which takes the rows in a new order."""
        rng = stream(self.options.seed, self.generation, Purpose.MINIBATCHES)
        count = math.ceil(len(rows) / (self.options.batch_size or len(rows)))
        for _ in range(self.options.n_epochs):
            order = rng.permutation(rows) if count > 1 else rows
            for i in range(count):
                yield order[i * len(rows) // count : (i + 1) * len(rows) // count]

    def _sample(self, rows: np.ndarray, count: int = _MEASURED_ROWS) -> np.ndarray:
        return rows[scattered_rows(len(rows), count)]

    def _require_finite(self, buffer: RolloutBuffer, kl: float) -> None:
        critics = [each for each in self._networks.values() if each is not self.actor]
        if not (all(critic.is_finite() for critic in critics) and self._value_scale.gain > 0):
            loss, remedy = "critic's", "Scale the rewards down, or lower value_lr"
        elif not (self.actor.is_finite() and math.isfinite(kl)):
            loss, remedy = "policy's", "Lower lr, or set desired_kl or clip_range"
        else:
            return
        raise RunError(
            f"the {loss} loss is NaN or overflows in generation {self.generation + 1}, so the "
            f"update was not made. The largest reward was {abs(buffer.rewards).max():.3g}. "
            f"{remedy}."
        )

    def _finish_generation(
        self, buffer: RolloutBuffer, rows: np.ndarray, change: PolicyChange
    ) -> None:
        given = self.options
        if self._is_continuous:
            # Noise past the squashing's reach costs no return, so the entropy bonus would let it
            # grow for ever.
            floor = math.log(min(given.sigma_min, given.sigma)) if given.sigma_min else -math.inf
            ceiling = np.log(np.maximum(self._reach, given.sigma))
            np.clip(self._log_sigma, floor, ceiling, out=self._log_sigma)
        if self.generation >= self._critic_lead:
            self.lr = next_lr(given, self.lr, change.attempted_kl, self._desired_kl)
            if self.normalizer is not None:
                chosen = self._sample(rows, _NORMALIZER_ROWS)
                sample = buffer.observations.reshape(buffer.valid.size, -1)[chosen]
                weights = np.full(len(chosen), len(rows) / len(chosen))
                self.normalizer = self.normalizer.observed(sample, weights)
        self.generation += 1

    def _policy_stats(self, change: PolicyChange) -> dict[str, float]:
        length, squares, shards = self.actor.first_gradient
        stats = {"kl": change.kl, "entropy": change.entropy, "grad_norm": length}
        if self._is_continuous:
            stats["entropy"] = float((self._log_sigma + 0.5 * math.log(math.tau * math.e)).sum())
        if self._clip_range:
            stats["clip_fraction"] = change.clip_fraction
        # A minibatch of one shard says nothing of its gradient's variance.
        return stats | gradient_stats(length, squares, shards) if shards > 1 else stats

    def _sizes(self) -> str:
        layout, head = self._spec.layout, self._spec.head
        return f"{layout.size} inputs and {head.outputs} outputs for {head.kind} actions"


def _moments(values: np.ndarray, rows: np.ndarray) -> tuple[float, float]:
    """The mean and the variance of the valid rows."""
    valid = values.ravel() if len(rows) == values.size else values.ravel()[rows]
    mean = float(valid.sum()) / len(valid)
    centred = valid - mean
    return mean, float(np.einsum("i,i", centred, centred)) / len(valid)
