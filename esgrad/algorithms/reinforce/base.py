"""What REINFORCE is apart from its network: the action distribution, and the baseline."""

import warnings
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

import numpy as np

from esgrad import storage
from esgrad.algorithms.action_noise import ActionDistribution, offset_estimator
from esgrad.algorithms.needs import unchecked
from esgrad.algorithms.optimizers import Adam
from esgrad.algorithms.reinforce import baselines
from esgrad.algorithms.reinforce.blocks import (
    AdvantageEstimator,
    BlockSummary,
    BlockTerms,
    GenerationSummary,
)
from esgrad.algorithms.reinforce.episodes import BaseEpisode
from esgrad.algorithms.reinforce.options import PolicyGradientOptions
from esgrad.algorithms.reinforce.trajectories import Trajectory
from esgrad.algorithms.saving import load_learner, saved_arguments
from esgrad.algorithms.schedule import Decay
from esgrad.algorithms.streams import env_seeds
from esgrad.algorithms.update import check_keywords, require_usable
from esgrad.errors import InputError
from esgrad.estimators import Estimator
from esgrad.policies.actions import ActionHead
from esgrad.policies.normalizer import Normalizer
from esgrad.policies.observations import ObservationLayout
from esgrad.policies.spaces import action_head, observation_layout


class BasePolicyGradient:
    """The base of `Reinforce` and `PolicyGradient`."""

    normalizer: Normalizer | None = None
    _options: type[PolicyGradientOptions] = PolicyGradientOptions
    _saved_as: str

    @PolicyGradientOptions.in_signature
    def __init__(
        self,
        observation_space: Any,
        action_space: Any,
        estimator: str | Estimator = "glr",
        **keywords: Any,
    ) -> None:
        given = self._options(keywords)
        self._arguments = saved_arguments(given, estimator)
        check_keywords(type(self), estimator, given.rest)
        self._layout, self._head = _described(observation_space, action_space)
        self.estimator = offset_estimator(estimator, given.rest, self._head)
        self._group = 2 if self.estimator.name == "fd" else 1
        self.popsize, self.seed = given.popsize, given.seed
        if self.popsize % self._group:
            raise InputError(f"popsize must be even for fd's mirrored pairs, got {self.popsize}")
        self.sigma = np.full(self._head.outputs, given.sigma)
        self.generation = 0
        self.stats: dict[str, float] = {}

        self._gamma, self._reward_to_go = given.gamma, given.reward_to_go
        self._entropy, self._lr_sigma = given.entropy, given.lr_sigma
        if self._lr_sigma and self._head.kind != "box":
            raise InputError("lr_sigma needs continuous actions: a categorical policy has no sigma")
        self._sigma_optimizer = Adam(given.beta1, given.beta2)
        self._sigma_decay = Decay(given.sigma_decay, given.sigma_min)
        self._baseline = _baseline(given, self._layout.size)
        given.warn_of_no_effect(head=self._head)

    @property
    def seeds(self) -> np.ndarray:
        """The environment seed of each episode of this generation, `(popsize,)`."""
        groups = self.popsize // self._group
        return env_seeds(self.seed, self.generation, groups).repeat(self._group)

    def action_noise(self) -> ActionDistribution:
        """This generation's action distribution, from which any process can draw."""
        return ActionDistribution(
            self._head, self.estimator, self.sigma, self._group, self.seed, self.generation
        )

    def credit_rule(self) -> AdvantageEstimator:
        """This generation's advantage estimator, which can be sent to the workers."""
        return AdvantageEstimator(
            self.action_noise(),
            self._baseline,
            self._gamma,
            self._reward_to_go,
            self._entropy,
            self._lr_sigma > 0,
            self.normalizer,
        )

    def state(self) -> storage.State:
        """All that changes from one generation to the next."""
        return {
            "sigma": self.sigma,
            "generation": self.generation,
            "sigma_optimizer": self._sigma_optimizer.state,
            "baseline": self._baseline.state,
        }

    def restore(self, state: storage.State) -> None:
        """Carry on from the `state()` of an agent that was made with the same arguments."""
        self.sigma, self.generation = state["sigma"], state["generation"]
        self._sigma_optimizer.state = state["sigma_optimizer"]
        self._baseline.state = state["baseline"]

    def save(self, path: str | Path) -> None:
        """Write everything that `load` needs to resume bit for bit."""
        head = asdict(self._head) | {
            "low": np.array(self._head.low),
            "high": np.array(self._head.high),
        }
        state = {"arguments": self._arguments, "layout": asdict(self._layout), "head": head}
        state |= self.state()
        storage.save_state(Path(path).expanduser(), self._saved_as, state)

    @classmethod
    def load(cls, path: str | Path, *, estimator: Estimator | None = None) -> Self:
        """Open what `save` wrote. An estimator that was an object must be given again."""

        def make(state: storage.State, arguments: dict[str, Any]) -> Any:
            head = ActionHead(**_tupled(state["head"]))
            with unchecked():
                return cls(_layout_from(state["layout"]), head, **arguments)

        return load_learner(path, cls._saved_as, estimator, make)

    def _trajectories(self, episodes: Sequence[BaseEpisode]) -> list[Trajectory]:
        ordered = sorted(episodes, key=lambda episode: episode._index)
        expected = [(self.generation, index) for index in range(self.popsize)]
        if [(e._noise.generation, e._index) for e in ordered] != expected:
            raise InputError(f"tell() needs the {self.popsize} episodes of the latest ask()")
        return [episode._trajectory() for episode in ordered]

    def _overall(self, summary: BlockSummary) -> GenerationSummary:
        """Raises `RunError` if there is nothing to learn from."""
        require_usable(summary.episodes, self.generation, "episode", "reward")
        if summary.episodes < self.popsize:
            message = "episodes with a NaN or infinite reward or observation were dropped"
            warnings.warn(message, RuntimeWarning, stacklevel=4)
        bounds = np.cumsum((0, *summary.steps))
        sampled = np.unique(self._baseline.sample(int(bounds[-1]), self.generation))
        return GenerationSummary(summary.returns, bounds[:-1], sampled)

    def _sigma_gradient(self, summary: BlockSummary, terms: BlockTerms) -> np.ndarray:
        if terms.log_sigma is None:
            return np.zeros_like(self.sigma)
        return terms.log_sigma / summary.episodes

    def _finish_generation(self, summary: BlockSummary, terms: BlockTerms) -> None:
        """Learn all but the policy's parameters."""
        step = self._sigma_optimizer.step(self._sigma_gradient(summary, terms), self._lr_sigma)
        self.sigma = self._sigma_decay(self.sigma * np.exp(step), self.sigma)
        if terms.targets is not None:
            self._baseline.learn(terms.targets, self.generation)
        self.stats = (
            {} if terms.entropy is None else {"entropy": terms.entropy / sum(summary.steps)}
        )
        self.stats["dropped"] = self.popsize - summary.episodes
        self.generation += 1


def _baseline(given: PolicyGradientOptions, inputs: int) -> baselines.Baseline:
    if given.baseline != "value":
        return baselines.SIMPLE[given.baseline]()
    if not given.reward_to_go:
        raise InputError("baseline=value estimates the reward to go: it needs reward_to_go=true")
    return baselines.ValueFunction(
        inputs, given.value_hidden, given.value_lr, given.gamma, given.gae_lambda, given.seed
    )


def _described(observation_space: Any, action_space: Any) -> tuple[ObservationLayout, ActionHead]:
    """From Gymnasium's spaces. `load` passes the layout and the head themselves."""
    if isinstance(observation_space, ObservationLayout):
        return observation_space, action_space
    return observation_layout(observation_space), action_head(action_space)


def _layout_from(saved: dict[str, Any]) -> ObservationLayout:
    fields = _tupled(saved)
    fields["parts"] = tuple(map(_layout_from, fields["parts"]))
    return ObservationLayout(**fields)


def _tupled(saved: dict[str, Any]) -> dict[str, Any]:
    lists = {name: v.tolist() if isinstance(v, np.ndarray) else v for name, v in saved.items()}
    return {name: tuple(v) if isinstance(v, list) else v for name, v in lists.items()}
