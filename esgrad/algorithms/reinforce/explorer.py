"""What REINFORCE is apart from its network: the noise on the actions, and the baseline."""

import warnings
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

import numpy as np

from esgrad import checks, storage
from esgrad.algorithms.optimizers import make_optimizer
from esgrad.algorithms.reinforce import baselines
from esgrad.algorithms.reinforce.action_noise import ActionNoise
from esgrad.algorithms.reinforce.blocks import BlockTerms, Briefing, CreditRule, Survey
from esgrad.algorithms.reinforce.episodes import BaseEpisode
from esgrad.algorithms.reinforce.trajectories import Trajectory
from esgrad.algorithms.saving import load_learner, saved_arguments
from esgrad.algorithms.schedule import Decay
from esgrad.algorithms.streams import env_seeds
from esgrad.algorithms.update import check_keywords, names_that, require_usable
from esgrad.errors import InputError
from esgrad.estimators import Estimator, OffsetEstimator, make_estimator
from esgrad.policies.actions import ActionHead
from esgrad.policies.normalizer import Normalizer
from esgrad.policies.observations import ObservationLayout
from esgrad.policies.spaces import action_head, observation_layout

SPACES = ("observation_space", "action_space")
"""A file holds these two arguments as plain data, apart from the others."""


class Explorer:
    """The base of `Reinforce`, which describes these arguments, and of `PolicyGradient`."""

    normalizer: Normalizer | None = None
    _saved_as: str

    def __init__(
        self,
        observation_space: Any,
        action_space: Any,
        estimator: str | Estimator = "glr",
        *,
        popsize: int = 16,
        sigma: float = 0.5,
        lr_sigma: float = 0.0,
        seed: int = 0,
        baseline: str = "leave_one_out",
        gamma: float = 0.99,
        reward_to_go: bool = True,
        gae_lambda: float = 0.95,
        value_hidden: Sequence[int] = (32, 32),
        value_lr: float = 0.003,
        entropy: float = 0.0,
        beta1: float = 0.9,
        beta2: float = 0.999,
        sigma_decay: float = 1.0,
        sigma_min: float = 0.0,
        **options: Any,
    ) -> None:
        self._arguments = saved_arguments(locals(), left_out=SPACES)
        check_keywords(type(self), estimator, options)
        self._layout, self._head = _described(observation_space, action_space)
        self.estimator = _offset_estimator(estimator, options, self._head)
        self._group = 2 if self.estimator.name == "fd" else 1
        self.popsize = checks.whole("popsize", popsize, least=1)
        if self.popsize % self._group:
            raise InputError(f"popsize must be even for fd's mirrored pairs, got {popsize}")
        self.seed = checks.whole("seed", seed)
        self.sigma = np.full(self._head.outputs, checks.number("sigma", sigma, above=0))
        self.generation = 0
        self.stats: dict[str, float] = {}

        self._gamma = checks.number("gamma", gamma, least=0, most=1)
        self._reward_to_go = reward_to_go
        self._entropy = checks.number("entropy", entropy, least=0)
        self._lr_sigma = checks.number("lr_sigma", lr_sigma, least=0)
        if self._lr_sigma and self._head.kind != "box":
            raise InputError("lr_sigma needs continuous actions: a categorical policy has no sigma")
        self._sigma_optimizer = make_optimizer("adam", None, beta1, beta2, None)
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
                self._layout.size,
                checks.sizes("value_hidden", value_hidden),
                checks.number("value_lr", value_lr, least=0),
                self._gamma,
                checks.number("gae_lambda", gae_lambda, least=0, most=1),
                self.seed,
            )

    @property
    def seeds(self) -> np.ndarray:
        """The environment seed of each episode of this generation, `(popsize,)`."""
        groups = self.popsize // self._group
        return env_seeds(self.seed, self.generation, groups).repeat(self._group)

    def action_noise(self) -> ActionNoise:
        """This generation's noise, as a recipe from which any process can draw it."""
        return ActionNoise(
            self._head, self.estimator, self.sigma, self._group, self.seed, self.generation
        )

    def credit_rule(self) -> CreditRule:
        """How this generation learns, in a form that can be sent to where it is played."""
        return CreditRule(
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
        """Write everything that `load` needs to carry on to the same bits."""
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
            return cls(_layout_from(state["layout"]), head, **arguments)

        return load_learner(path, cls._saved_as, estimator, make)

    def _trajectories(self, episodes: Sequence[BaseEpisode]) -> list[Trajectory]:
        ordered = sorted(episodes, key=lambda episode: episode._index)
        expected = [(self.generation, index) for index in range(self.popsize)]
        if [(e._noise.generation, e._index) for e in ordered] != expected:
            raise InputError(f"tell() needs the {self.popsize} episodes of the latest ask()")
        return [episode._trajectory() for episode in ordered]

    def _briefing(self, survey: Survey) -> Briefing:
        """Raises `RunError` if there is nothing to learn from."""
        require_usable(survey.episodes, self.generation, "episode", "reward")
        if survey.episodes < self.popsize:
            message = "episodes with a NaN or infinite reward or observation were dropped"
            warnings.warn(message, RuntimeWarning, stacklevel=4)
        bounds = np.cumsum((0, *survey.steps))
        sampled = np.unique(self._baseline.sample(int(bounds[-1]), self.generation))
        return Briefing(survey.returns, bounds[:-1], sampled)

    def _sigma_gradient(self, survey: Survey, terms: BlockTerms) -> np.ndarray:
        if terms.log_sigma is None:
            return np.zeros_like(self.sigma)
        return terms.log_sigma / survey.episodes

    def _finish_generation(self, survey: Survey, terms: BlockTerms) -> None:
        """Learn all but the policy's parameters."""
        step = self._sigma_optimizer.step(self._sigma_gradient(survey, terms), self._lr_sigma)
        self.sigma = self._sigma_decay(self.sigma * np.exp(step), self.sigma)
        if terms.targets is not None:
            self._baseline.learn(terms.targets, self.generation)
        self.stats = {} if terms.entropy is None else {"entropy": terms.entropy / sum(survey.steps)}
        self.stats["dropped"] = self.popsize - survey.episodes
        self.generation += 1


def _described(observation_space: Any, action_space: Any) -> tuple[ObservationLayout, ActionHead]:
    """`load` passes them as they are."""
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
