"""REINFORCE's gradient as a sum over blocks of episodes, which stay on their workers.

That takes two passes, since a baseline depends on the other episodes. Each block first gives a
`BlockSummary`. From their sum comes a `GenerationSummary`, with which each block then gives its
`BlockTerms`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from esgrad.algorithms.action_noise import ActionDistribution, categorical_terms
from esgrad.algorithms.optimizers import norm
from esgrad.algorithms.reinforce.baselines import Baseline, Targets, WeightedReturns
from esgrad.algorithms.reinforce.trajectories import Batch, Trajectory, discounted_sums
from esgrad.algorithms.sums import Additive
from esgrad.policies.normalizer import Normalizer, sample_size, scattered_rows
from esgrad.policies.protocol import Network

_USUAL_EPISODES = 16
"""So many episodes fill a normaliser's sample."""


@dataclass(frozen=True)
class AdvantageEstimator:
    """All that it takes to turn a generation's trajectories into advantages and gradients."""

    noise: ActionDistribution
    baseline: Baseline
    gamma: float
    reward_to_go: bool
    entropy: float
    learns_sigma: bool
    normalizer: Normalizer | None


@dataclass(frozen=True)
class BlockSummary(Additive):
    """What some blocks hold, without their dropped episodes."""

    steps: tuple[int, ...]
    """Of each block."""
    episodes: int = 0
    returns: WeightedReturns | None = None
    sample: tuple[np.ndarray, ...] = ()
    """Some raw observations of each episode, for a normaliser."""
    weights: tuple[np.ndarray, ...] = ()
    """How many observations each of them stands for."""


@dataclass(frozen=True)
class GenerationSummary:
    """What a block needs to know of the whole generation. Steps are counted over all blocks."""

    returns: WeightedReturns | None
    first_steps: np.ndarray
    """Of each block."""
    sampled_steps: np.ndarray
    """Those that the baseline will learn from, in order."""


@dataclass(frozen=True)
class BlockTerms(Additive):
    """Sums over episodes. For a mirrored pair, a gradient is the mean of its two."""

    targets: Targets | None = None
    entropy: float | None = None
    log_sigma: np.ndarray | None = None
    """`(outputs,)`: the gradient with respect to log sigma."""
    gradient: np.ndarray | None = None
    squares: float | None = None
    """The sum of the gradients' squared norms."""


class EpisodeBlock:
    """Adjacent episodes, less those that met a NaN or infinity, and their antithetic partners.

    `output_gradient` goes as far as the policy's outputs, which the trajectories have recorded.
    """

    def __init__(self, rule: AdvantageEstimator, trajectories: Sequence[Trajectory]) -> None:
        self._rule, group = rule, rule.noise.group
        finite = np.reshape([t.is_finite for t in trajectories], (-1, group)).all(axis=1)
        self.kept = np.flatnonzero(finite.repeat(group))
        """The indices of the episodes that are used."""
        self.summary = BlockSummary((0,))
        if self.kept.size:
            self.batch = Batch(
                [trajectories[i] for i in self.kept.tolist()], rule.normalizer, group
            )
            with np.errstate(over="ignore", invalid="ignore"):
                self.summary = self._first_pass()

    def output_gradient(
        self, outputs: np.ndarray | None, overall: GenerationSummary, index: int
    ) -> tuple[np.ndarray, BlockTerms]:
        """For block `index`: its returns' gradient with respect to the `(n, outputs)`, and more."""
        rule, batch = self._rule, self.batch
        grid, targets = rule.baseline.advantages(
            batch, self._returns, self._weights, overall.returns
        )
        advantages = grid[batch.live][:, None]
        scores, slopes, entropy = self._scores(outputs)
        log_sigma = None
        if rule.learns_sigma:  # Each step's entropy is the sum of log sigma.
            terms = rule.noise.log_sigma_weights(batch.noise) * advantages + rule.entropy
            log_sigma = terms.sum(axis=0)
        rows = overall.sampled_steps - overall.first_steps[index]
        rows = rows[slice(*rows.searchsorted([0, len(advantages)]))]
        sampled = None if targets is None else Targets.of(targets[batch.live], batch.inputs, rows)
        cotangent = (scores * advantages + rule.entropy * slopes).astype(np.float32)
        return cotangent, BlockTerms(sampled, entropy, log_sigma)

    def _first_pass(self) -> BlockSummary:
        rule, batch = self._rule, self.batch
        self._returns = discounted_sums(batch.rewards, rule.gamma)
        if not rule.reward_to_go:
            self._returns = self._returns[:, :1] * batch.live
        self._weights = rule.baseline.weights(batch, self._score_sizes)
        returns = None
        if self._weights is not None:
            returns = WeightedReturns.of(self._returns, self._weights, batch.group)
        summary = BlockSummary((len(batch.inputs),), len(batch.lengths), returns)
        if rule.normalizer is None:
            return summary
        each = sample_size(batch.inputs.shape[1]) // _USUAL_EPISODES
        rows = [scattered_rows(length, each) for length in batch.lengths]
        kept = np.array([*map(len, rows)])
        starts = batch.lengths.cumsum() - batch.lengths
        sample = batch.raw_inputs[starts.repeat(kept) + np.concatenate(rows)]
        return replace(summary, sample=(sample,), weights=((batch.lengths / kept).repeat(kept),))

    def _scores(
        self, outputs: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray | float, float | None]:
        """Each action's score, the entropy's gradient, and the total entropy."""
        noise, batch = self._rule.noise, self.batch
        if noise.head.kind == "box":
            return batch.weights / noise.sigma, 0.0, None
        assert outputs is not None
        scores, slopes, entropies = categorical_terms(noise.head, outputs, batch.noise)
        return scores, slopes, float(entropies.sum())

    def _score_sizes(self) -> np.ndarray:
        return np.square(self._scores(self.batch.outputs)[0]).sum(axis=1)


class NetworkBlock(EpisodeBlock):
    """A block whose policy is a `Network`, so that its gradient can go on to the `params`."""

    def __init__(
        self,
        rule: AdvantageEstimator,
        trajectories: Sequence[Trajectory],
        network: Network,
        params: np.ndarray,
    ) -> None:
        self._network, self._params = network, params
        super().__init__(rule, trajectories)

    def terms(self, overall: GenerationSummary, index: int) -> BlockTerms:
        if not self.kept.size:
            return BlockTerms()
        batch, gradient, squares = self.batch, np.zeros(self._params.size), 0.0
        with np.errstate(over="ignore", invalid="ignore"):  # The step is checked as a whole.
            layers = self._network.activations(self._params, batch.inputs)
            cotangent, terms = self.output_gradient(layers[-1], overall, index)
            # One gradient for each independent group of episodes, so that their spread is known.
            for start, end in pairwise(
                (0, *batch.lengths.cumsum()[batch.group - 1 :: batch.group])
            ):
                own = [layer[start:end] for layer in layers]
                term = self._network.backward(self._params, own, cotangent[start:end])
                term = term.astype(float) / batch.group
                gradient += term
                squares += norm(term) ** 2
        return terms + BlockTerms(gradient=gradient, squares=squares)

    def _score_sizes(self) -> np.ndarray:
        layers = self._network.activations(self._params, self.batch.inputs)
        return self._network.squared_norms(self._params, layers, self._scores(layers[-1])[0])
