"""REINFORCE (Williams, 1992), with the estimators of ES applied to the action noise."""

import warnings
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from esgrad import checks
from esgrad.algorithms.optimizers import make_optimizer, norm
from esgrad.algorithms.reinforce import baselines
from esgrad.algorithms.reinforce.action_noise import ActionNoise, categorical_terms
from esgrad.algorithms.reinforce.trajectories import Batch, Episode, Trajectory, discounted_sums
from esgrad.algorithms.schedule import Decay
from esgrad.algorithms.streams import Purpose, env_seeds, stream
from esgrad.algorithms.update import (
    GRADIENT_KEYS,
    check_keywords,
    checked_step,
    gradient_stats,
    names_that,
    require_usable,
)
from esgrad.errors import InputError
from esgrad.estimators import Estimator, OffsetEstimator, make_estimator
from esgrad.policies.actions import ActionHead
from esgrad.policies.network import Network
from esgrad.policies.normalizer import Normalizer
from esgrad.policies.policy import Policy
from esgrad.policies.spaces import action_head, observation_layout
from esgrad.storage import State


class Reinforce:
    """A policy-gradient agent, with the playing of episodes left to the caller.

    >>> import esgrad, gymnasium
    >>> env = gymnasium.make("CartPole-v1")
    >>> agent = esgrad.Reinforce(env.observation_space, env.action_space, popsize=4)
    >>> for _ in range(3):
    ...     episodes = agent.ask()
    ...     returns = [episode.play(env) for episode in episodes]
    ...     agent.tell(episodes)
    >>> agent.policy
    Policy(4-32-2 MLP, 226 parameters)

    Args:
        estimator: a name or an `OffsetEstimator`; further keywords are its options. `blr` and `brg`
            make the policy a SymmetricBeta, the others a Normal. `fd` plays mirrored pairs of
            episodes. Discrete actions are categorical, and take `glr` or `fd`.
        popsize: episodes a generation.
        sigma: the standard deviation of the noise on continuous outputs, before their tanh.
        lr_sigma: above zero, log sigma is learned for each output, at this rate.
        baseline: `none`, `moving_average`, `leave_one_out`, `optimal` or `value` (which takes
            `gae_lambda`, `value_hidden` and `value_lr`).
        gamma: the discount. As is usual, later steps' terms are not weighted by gamma^t.
        reward_to_go: credit a step with the rewards from it on, not with the whole episode's.
        entropy: the weight of the entropy bonus at each step.
        max_grad_norm: longer gradients are shortened to this.

    The optimiser's and the schedules' arguments are those of `ES`.

    Attributes:
        params, sigma, lr, generation: the current values.
        gradient: the last estimate of the gradient of the mean return, before clipping, `(D,)`.
        stats: its norm, variance and signal-to-noise ratio, and the number of dropped episodes.
    """

    config_keys = (
        *GRADIENT_KEYS,
        *("hidden", "normalize_obs", "init_gain", "baseline", "gamma", "reward_to_go"),
        *("gae_lambda", "value_hidden", "value_lr", "entropy", "max_grad_norm"),
    )
    """The keys of `train` that the constructor takes, beside sigma, popsize and seed."""

    def __init__(
        self,
        observation_space: Any,
        action_space: Any,
        estimator: str | Estimator = "glr",
        *,
        hidden: Sequence[int] = (32,),
        normalize_obs: bool = False,
        init_gain: float = 1.0,
        popsize: int = 16,
        sigma: float = 0.5,
        lr: float = 0.01,
        lr_sigma: float = 0.0,
        seed: int = 0,
        baseline: str = "leave_one_out",
        gamma: float = 0.99,
        reward_to_go: bool = True,
        gae_lambda: float = 0.95,
        value_hidden: Sequence[int] = (32, 32),
        value_lr: float = 0.003,
        entropy: float = 0.0,
        max_grad_norm: float | None = None,
        optimizer: str = "adam",
        momentum: float | None = None,
        beta1: float = 0.9,
        beta2: float = 0.999,
        max_speed: float | None = None,
        weight_decay: float = 0.0,
        lr_decay: float = 1.0,
        lr_min: float = 0.0,
        sigma_decay: float = 1.0,
        sigma_min: float = 0.0,
        **options: Any,
    ) -> None:
        check_keywords(Reinforce, estimator, options)
        self._layout, self._head = observation_layout(observation_space), action_head(action_space)
        inputs, outputs = self._layout.size, self._head.outputs
        self._network = Network(inputs, checks.sizes("hidden", hidden), outputs)
        self.normalizer = Normalizer.empty(inputs) if normalize_obs else None
        self.estimator = _offset_estimator(estimator, options, self._head)
        self._group = 2 if self.estimator.name == "fd" else 1
        self.popsize = checks.whole("popsize", popsize, least=1)
        if self.popsize % self._group:
            raise InputError(f"popsize must be even for fd's mirrored pairs, got {popsize}")

        self.seed = checks.whole("seed", seed)
        rng = stream(self.seed, 0, Purpose.INITIAL_PARAMS)
        self.params = self._network.initial(rng, checks.number("init_gain", init_gain, least=0))
        self.sigma = np.full(outputs, checks.number("sigma", sigma, above=0))
        self.lr = checks.number("lr", lr, least=0)
        self.generation = 0
        self.gradient = np.zeros_like(self.params)
        self.stats: dict[str, float] = {}

        self._gamma = checks.number("gamma", gamma, least=0, most=1)
        self._reward_to_go = reward_to_go
        self._entropy = checks.number("entropy", entropy, least=0)
        self._lr_sigma = checks.number("lr_sigma", lr_sigma, least=0)
        if self._lr_sigma and self._head.kind != "box":
            raise InputError("lr_sigma needs continuous actions: a categorical policy has no sigma")
        self._max_grad_norm = np.inf
        if max_grad_norm is not None:
            self._max_grad_norm = checks.number("max_grad_norm", max_grad_norm, above=0)
        self._weight_decay = checks.number("weight_decay", weight_decay, least=0)
        self._optimizer = make_optimizer(optimizer, momentum, beta1, beta2, max_speed)
        self._sigma_optimizer = make_optimizer("adam", None, beta1, beta2, None)
        self._lr_decay = Decay.of("lr", lr_decay, lr_min)
        self._sigma_decay = Decay.of("sigma", sigma_decay, sigma_min)

        baseline = checks.choice("baseline", baseline, baselines.BASELINES)
        self._baseline: baselines.Baseline
        if baseline != "value":
            self._baseline = baselines.SIMPLE[baseline]()
        elif not reward_to_go:
            raise InputError(
                "baseline=value estimates the reward to go: it needs reward_to_go=true"
            )
        else:
            self._baseline = baselines.ValueFunction(
                inputs,
                checks.sizes("value_hidden", value_hidden),
                checks.number("value_lr", value_lr, least=0),
                self._gamma,
                checks.number("gae_lambda", gae_lambda, least=0, most=1),
                self.seed,
            )

    @property
    def policy(self) -> Policy:
        """The current policy without its noise."""
        return Policy(self.params, self._network, self._layout, self._head, self.normalizer)

    def ask(self) -> list[Episode]:
        """This generation's `popsize` episodes, to be played in any order."""
        policy, noise = self.policy, self.action_noise()
        return [Episode(policy, noise, i, int(seed)) for i, seed in enumerate(self.seeds)]

    def tell(self, episodes: Sequence[Episode]) -> None:
        """Take a step, given all the episodes of `ask`, played.

        An episode with a NaN or infinite reward or observation is dropped with a warning.
        """
        ordered = sorted(episodes, key=lambda episode: episode._index)
        expected = [(self.generation, index) for index in range(self.popsize)]
        if [(e._noise.generation, e._index) for e in ordered] != expected:
            raise InputError(f"tell() needs the {self.popsize} episodes of the latest ask()")
        self.learn([episode._trajectory() for episode in ordered])

    def action_noise(self) -> ActionNoise:
        """This generation's noise, as a recipe from which any process can draw it."""
        mirrored = self._group == 2
        return ActionNoise(
            self._head, self.estimator, self.sigma, mirrored, self.seed, self.generation
        )

    @property
    def seeds(self) -> np.ndarray:
        """The environment seed of each episode of this generation, `(popsize,)`."""
        groups = self.popsize // self._group
        return env_seeds(self.seed, self.generation, groups).repeat(self._group)

    def learn(self, trajectories: Sequence[Trajectory]) -> None:
        """As `tell`, for episodes that an engine has played with `action_noise` and `seeds`."""
        policy, usable = self.policy, self._usable(trajectories)
        batch = Batch(usable, policy, self._group)
        with np.errstate(over="ignore", invalid="ignore"):
            layers = self._network.activations(policy.params, batch.inputs)
            if self._head.kind == "box":
                scores, bonus, entropy = batch.weights / self.sigma, 0.0, {}
            else:
                scores, slopes, entropies = categorical_terms(self._head, layers[-1], batch.noise)
                bonus, entropy = self._entropy * slopes, {"entropy": float(entropies.mean())}
            returns = discounted_sums(batch.rewards, self._gamma)
            if not self._reward_to_go:
                returns = returns[:, :1] * batch.live
            sizes = partial(self._network.squared_norms, policy.params, layers, scores)
            advantages = self._baseline.advantages(batch, returns, sizes)[batch.live][:, None]
            cotangent = (scores * advantages + bonus).astype(np.float32)

            # One gradient for each independent group of episodes, so that their spread is known.
            ends = batch.lengths.cumsum()[self._group - 1 :: self._group]
            gradient, squares = np.zeros_like(self.params), 0.0
            for start, end in zip((0, *ends[:-1]), ends, strict=True):
                own = [layer[start:end] for layer in layers]
                term = self._network.backward(policy.params, own, cotangent[start:end])
                term = term.astype(float) / self._group
                gradient += term / len(ends)
                squares += norm(term) ** 2
            self._advance(gradient, self._sigma_gradient(batch, advantages))

        self._baseline.learn(batch, returns, self.generation)
        if self.normalizer is not None:
            seen = batch.raw_inputs.astype(float)
            self.normalizer = self.normalizer.updated(len(seen), seen.sum(0), (seen**2).sum(0))
        self.stats = gradient_stats(norm(gradient), squares, len(ends)) | entropy
        self.stats["dropped"] = len(trajectories) - len(usable)
        self.generation += 1

    def _usable(self, trajectories: Sequence[Trajectory]) -> list[Trajectory]:
        sound = np.reshape([t.sound for t in trajectories], (-1, self._group)).all(axis=1)
        require_usable(sound, self.generation, "episode", "reward")
        if not sound.all():
            message = "episodes with a NaN or infinite reward or observation were dropped"
            warnings.warn(message, RuntimeWarning, stacklevel=4)
        return [t for t, keep in zip(trajectories, sound.repeat(self._group), strict=True) if keep]

    def _sigma_gradient(self, batch: Batch, advantages: np.ndarray) -> np.ndarray:
        """With respect to log sigma, of which each step's entropy is the sum."""
        if not self._lr_sigma:
            return np.zeros_like(self.sigma)
        terms = self.action_noise().log_sigma_weights(batch.noise) * advantages + self._entropy
        return terms.sum(axis=0) / len(batch.lengths)

    def _advance(self, gradient: np.ndarray, sigma_gradient: np.ndarray) -> None:
        clipped = gradient / max(1.0, norm(gradient) / self._max_grad_norm)
        self.params = checked_step(
            self._optimizer, self.params, clipped, self.lr, self._weight_decay, sigma_gradient**2
        )
        sigma = self.sigma * np.exp(self._sigma_optimizer.step(sigma_gradient, self._lr_sigma))
        self.sigma, self.lr = self._sigma_decay(sigma, self.sigma), self._lr_decay(self.lr)
        self.gradient = gradient

    def state(self) -> State:
        """All that changes from one generation to the next."""
        return {
            "params": self.params,
            "sigma": self.sigma,
            "lr": self.lr,
            "generation": self.generation,
            "normalizer": self.normalizer and asdict(self.normalizer),
            "optimizer": self._optimizer.state,
            "sigma_optimizer": self._sigma_optimizer.state,
            "baseline": self._baseline.state,
        }

    def restore(self, state: State) -> None:
        """Carry on from the `state()` of an agent that was made with the same arguments."""
        self.params, self.sigma, self.lr = state["params"], state["sigma"], state["lr"]
        self.generation = state["generation"]
        self.normalizer = state["normalizer"] and Normalizer(**state["normalizer"])
        self._optimizer.state = state["optimizer"]
        self._sigma_optimizer.state = state["sigma_optimizer"]
        self._baseline.state = state["baseline"]


def _offset_estimator(
    estimator: str | Estimator, options: dict[str, Any], head: ActionHead
) -> OffsetEstimator:
    if str(options.get("c")).lower() == "auto":
        raise InputError("c=auto is for ES, which can evaluate a pair twice. Give c a number.")
    made = make_estimator(estimator, **options)
    if head.kind != "box" and made.name not in ("glr", "score", "fd"):
        raise InputError(
            f"estimator {made.name!r} needs continuous actions, and these are {head.kind}. "
            "These work for a categorical policy: glr, fd."
        )
    if not isinstance(made, OffsetEstimator):
        valid = names_that(lambda candidate: isinstance(candidate, OffsetEstimator))
        raise InputError(f"estimator {made.name!r} cannot draw action noise. These can: {valid}.")
    return made
