"""REINFORCE (Williams, 1992), with the estimators of ES applied to the action noise."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from esgrad import checks
from esgrad.algorithms.optimizers import make_optimizer, norm
from esgrad.algorithms.reinforce.blocks import BlockTerms, Briefing, NetworkBlock, Survey
from esgrad.algorithms.reinforce.episodes import Episode
from esgrad.algorithms.reinforce.explorer import SPACES, Explorer
from esgrad.algorithms.reinforce.trajectories import Trajectory
from esgrad.algorithms.saving import saved_arguments
from esgrad.algorithms.schedule import Decay
from esgrad.algorithms.streams import Purpose, stream
from esgrad.algorithms.update import GRADIENT_KEYS, checked_step, gradient_stats
from esgrad.estimators import Estimator
from esgrad.policies.network import Network
from esgrad.policies.normalizer import Normalizer
from esgrad.policies.policy import Policy
from esgrad.storage import State


class Reinforce(Explorer):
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
    _saved_as = "Reinforce"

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
        arguments = saved_arguments(locals(), left_out=SPACES)
        super().__init__(
            observation_space,
            action_space,
            estimator,
            popsize=popsize,
            sigma=sigma,
            lr_sigma=lr_sigma,
            seed=seed,
            baseline=baseline,
            gamma=gamma,
            reward_to_go=reward_to_go,
            gae_lambda=gae_lambda,
            value_hidden=value_hidden,
            value_lr=value_lr,
            entropy=entropy,
            beta1=beta1,
            beta2=beta2,
            sigma_decay=sigma_decay,
            sigma_min=sigma_min,
            **options,
        )
        self._arguments, inputs = arguments, self._layout.size
        self._network = Network(inputs, checks.sizes("hidden", hidden), self._head.outputs)
        self.normalizer = Normalizer.empty(inputs) if normalize_obs else None
        rng = stream(self.seed, 0, Purpose.INITIAL_PARAMS)
        self.params = self._network.initial(rng, checks.number("init_gain", init_gain, least=0))
        self.lr = checks.number("lr", lr, least=0)
        self.gradient = np.zeros_like(self.params)

        self._max_grad_norm = np.inf
        if max_grad_norm is not None:
            self._max_grad_norm = checks.number("max_grad_norm", max_grad_norm, above=0)
        self._weight_decay = checks.number("weight_decay", weight_decay, least=0)
        self._optimizer = make_optimizer(optimizer, momentum, beta1, beta2, max_speed)
        self._lr_decay = Decay.of("lr", lr_decay, lr_min)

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
        self.learn(self._trajectories(episodes))

    def learn(self, trajectories: Sequence[Trajectory]) -> None:
        """As `tell`, for episodes that were played with `action_noise` and `seeds`."""
        block = NetworkBlock(self.credit_rule(), trajectories, self._network, self.policy.params)
        self.learn_from_blocks(block.survey, lambda briefing: block.terms(briefing, 0))

    def learn_from_blocks(
        self, survey: Survey, sum_terms: Callable[[Briefing], BlockTerms]
    ) -> None:
        """As `learn`, for blocks of episodes that are held elsewhere, and follow `credit_rule`."""
        terms, groups = sum_terms(self._briefing(survey)), survey.episodes // self._group
        assert terms.gradient is not None and terms.squares is not None
        with np.errstate(over="ignore", invalid="ignore"):  # The step is checked as a whole.
            gradient = terms.gradient / groups
            sigma_squares = self._sigma_gradient(survey, terms) ** 2  # Its optimiser keeps these.
            clipped = gradient / max(1.0, norm(gradient) / self._max_grad_norm)
            self.params = checked_step(
                self._optimizer, self.params, clipped, self.lr, self._weight_decay, sigma_squares
            )
        self.gradient, self.lr = gradient, self._lr_decay(self.lr)
        if self.normalizer is not None and survey.moments is not None:
            self.normalizer = self.normalizer.updated(sum(survey.steps), *survey.moments)
        self._finish_generation(survey, terms)
        self.stats = gradient_stats(norm(gradient), terms.squares, groups) | self.stats

    def state(self) -> State:
        """All that changes from one generation to the next."""
        return super().state() | {
            "params": self.params,
            "lr": self.lr,
            "normalizer": self.normalizer and asdict(self.normalizer),
            "optimizer": self._optimizer.state,
        }

    def restore(self, state: State) -> None:
        """Carry on from the `state()` of an agent that was made with the same arguments."""
        super().restore(state)
        self.params, self.lr = state["params"], state["lr"]
        self.normalizer = state["normalizer"] and Normalizer(**state["normalizer"])
        self._optimizer.state = state["optimizer"]
