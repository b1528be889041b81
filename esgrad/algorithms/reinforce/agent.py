"""REINFORCE (Williams, 1992), with the estimators of ES applied to the action noise."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from esgrad.algorithms.optimizers import make_optimizer, norm
from esgrad.algorithms.reinforce.base import BasePolicyGradient
from esgrad.algorithms.reinforce.blocks import (
    BlockSummary,
    BlockTerms,
    GenerationSummary,
    NetworkBlock,
)
from esgrad.algorithms.reinforce.episodes import Episode
from esgrad.algorithms.reinforce.options import ReinforceOptions
from esgrad.algorithms.reinforce.trajectories import Trajectory
from esgrad.algorithms.schedule import Decay
from esgrad.algorithms.streams import Purpose, stream
from esgrad.algorithms.update import checked_step, gradient_stats
from esgrad.estimators import Estimator
from esgrad.policies.mlp import MLP
from esgrad.policies.normalizer import Normalizer
from esgrad.policies.policy import Policy
from esgrad.storage import State


class Reinforce(BasePolicyGradient):
    """REINFORCE with a built-in MLP policy. The caller runs the episodes.

    Examples:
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
        observation_space: the environment's Gymnasium space.
        action_space: likewise.
        estimator: a name or an `OffsetEstimator`; further keywords are its options. `blr` and `brg`
            make the policy a SymmetricBeta, the others a Normal. `fd` uses antithetic pairs of
            episodes. Discrete actions are categorical, and take `glr` or `fd`.

    Attributes:
        params: the policy's parameters, `(D,)`.
        sigma: the standard deviation of the noise on each output.
        lr: the current learning rate.
        generation: how many times `tell` has been called.
        gradient: the last estimate of the gradient of the mean return, before clipping, `(D,)`.
        stats: its norm, variance and signal-to-noise ratio, and the number of dropped episodes.
    """

    config_keys = ("estimator", *ReinforceOptions.declared())
    """The keys of `train` that the constructor takes."""
    _options = ReinforceOptions
    _saved_as = "Reinforce"

    @ReinforceOptions.in_signature
    def __init__(
        self,
        observation_space: Any,
        action_space: Any,
        estimator: str | Estimator = "glr",
        **keywords: Any,
    ) -> None:
        super().__init__(observation_space, action_space, estimator, **keywords)
        given, inputs = ReinforceOptions(keywords), self._layout.size
        self.network = MLP(inputs, given.hidden, self._head.outputs)
        self.normalizer = Normalizer.empty(inputs) if given.normalize_obs else None
        rng = stream(self.seed, 0, Purpose.INITIAL_PARAMS)
        self.params = self.network.initial(rng, given.init_gain)
        self.lr, self._lr_decay = given.lr, Decay(given.lr_decay, given.lr_min)
        self.gradient = np.zeros_like(self.params)
        self._optimizer, self._weight_decay = make_optimizer(given), given.weight_decay
        self._max_grad_norm = given.max_grad_norm or np.inf

    @property
    def policy(self) -> Policy:
        """The current policy without its noise."""
        return Policy(self.params, self.network, self._layout, self._head, self.normalizer)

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
        block = NetworkBlock(self.credit_rule(), trajectories, self.network, self.policy.params)
        self.learn_from_blocks(block.summary, lambda overall: block.terms(overall, 0))

    def learn_from_blocks(
        self, survey: BlockSummary, sum_terms: Callable[[GenerationSummary], BlockTerms]
    ) -> None:
        """As `learn`, for blocks of episodes that workers hold, and that follow `credit_rule`.

        `survey` is the sum of the blocks' summaries, and `sum_terms` gives the sum of their terms.
        """
        terms, groups = sum_terms(self._overall(survey)), survey.episodes // self._group
        assert terms.gradient is not None and terms.squares is not None
        with np.errstate(over="ignore", invalid="ignore"):  # The step is checked as a whole.
            gradient = terms.gradient / groups
            sigma_squares = self._sigma_gradient(survey, terms) ** 2  # Its optimiser keeps these.
            clipped = gradient / max(1.0, norm(gradient) / self._max_grad_norm)
            self.params = checked_step(
                self._optimizer, self.params, clipped, self.lr, self._weight_decay, sigma_squares
            )
        self.gradient, self.lr = gradient, self._lr_decay(self.lr)
        if self.normalizer is not None:
            sample, weights = np.concatenate(survey.sample), np.concatenate(survey.weights)
            self.normalizer = self.normalizer.observed(sample, weights)
        self._finish_generation(survey, terms)
        self.stats = gradient_stats(norm(gradient), terms.squares, groups) | self.stats

    def state(self) -> State:
        """All that changes from one generation to the next."""
        return super().state() | {
            "params": self.params,
            "lr": self.lr,
            "normalizer": self.normalizer and self.normalizer.state(),
            "optimizer": self._optimizer.state,
        }

    def restore(self, state: State) -> None:
        """Carry on from the `state()` of an agent that was made with the same arguments."""
        super().restore(state)
        self.params, self.lr = state["params"], state["lr"]
        self.normalizer = state["normalizer"] and Normalizer(**state["normalizer"])
        self._optimizer.state = state["optimizer"]
