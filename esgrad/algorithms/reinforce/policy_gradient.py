"""REINFORCE for a network of the caller's own, in PyTorch, JAX or autograd."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from esgrad.algorithms.action_noise import ActionDistribution
from esgrad.algorithms.reinforce.base import BasePolicyGradient
from esgrad.algorithms.reinforce.blocks import EpisodeBlock
from esgrad.algorithms.reinforce.episodes import BaseEpisode
from esgrad.algorithms.reinforce.trajectories import Trajectory
from esgrad.errors import InputError, RunError
from esgrad.estimators import detach, surrogate
from esgrad.policies.observations import ObservationLayout


class PolicyEpisode(BaseEpisode):
    """One episode of `PolicyGradient.ask`, still to be run.

    Call `play(env, policy)`, or else reset your environment with `seed`, then alternate `act` and
    `record` until it ends.
    """

    def __init__(
        self, layout: ObservationLayout, noise: ActionDistribution, index: int, seed: int
    ) -> None:
        super().__init__(layout, noise, index, seed)
        self._outputs: list[np.ndarray] = []

    def act(self, observation: Any, outputs: Any, mask: Any = None) -> Any:
        """The action to take, given what your network made of `observation`."""
        values, head = detach(outputs).astype(np.float32).ravel(), self._noise.head
        if values.size != head.outputs:
            raise InputError(
                f"the policy must give {head.outputs} outputs for one observation, got the shape "
                f"{tuple(np.shape(outputs))}"
            )
        if np.isfinite(self._observe(observation)).all() and not np.isfinite(values).all():
            raise RunError(f"the policy's outputs are not finite: {values}")
        self._outputs.append(values)
        return self._noisy_action(values, mask)

    def play(
        self, env: Any, policy: Callable[[np.ndarray], Any], *, max_steps: int = 10_000
    ) -> float:
        """Play it in a Gymnasium environment, and return its total reward.

        `policy` is given each observation as a row of `Steps.observations`.
        """

        def act(observation: Any, mask: Any) -> Any:
            return self.act(observation, policy(self._flatten(observation).copy()), mask)

        return self._play(env, act, max_steps)

    def _trajectory(self) -> Trajectory:
        return replace(super()._trajectory(), outputs=np.array(self._outputs[: len(self._rewards)]))


@dataclass(frozen=True)
class Steps:
    """The n steps of a generation, episode after episode, and what to learn at each."""

    observations: np.ndarray
    """`(n, inputs)` float32, flattened as by `gymnasium.spaces.flatten`."""
    gradient: np.ndarray
    """`(n, outputs)` float32: of the mean return, with respect to the policy's outputs."""
    episodes: np.ndarray
    """The place in `ask` of each episode that is here. The others met a NaN or infinity."""
    lengths: np.ndarray
    """Of those episodes."""

    def loss(self, outputs: Any) -> Any:
        """A scalar to minimise, given the policy's `(n, outputs)` at `observations`.

        Its value is 0, and only its gradient means anything. That holds for one step of the
        optimiser, at the weights that played.
        """
        return surrogate({"outputs": -self.gradient}, outputs=outputs)


class PolicyGradient(BasePolicyGradient):
    """REINFORCE for your own network: draws actions from its outputs, and gives a loss.

    Examples:
        >>> import esgrad, gymnasium, numpy as np
        >>> env = gymnasium.make("CartPole-v1")
        >>> agent = esgrad.PolicyGradient(env.observation_space, env.action_space, popsize=4)
        >>> weights = np.zeros((4, agent.outputs))
        >>> for _ in range(3):
        ...     episodes = agent.ask()
        ...     returns = [episode.play(env, lambda x: x @ weights) for episode in episodes]
        ...     steps = agent.tell(episodes)
        ...     weights += 0.01 * steps.observations.T @ steps.gradient

    With PyTorch, the last line is `steps.loss(network(observations)).backward()` and a step of your
    optimiser. The outputs are logits for discrete actions. For continuous ones they are the means,
    to which the noise is added before a tanh stretches them over the action space.

    The arguments are those of `Reinforce`, less the network's and its optimiser's. Sigma and the
    `value` baseline are learned here. The `optimal` baseline weighs by the size of the score with
    respect to the outputs, since it cannot see the parameters.

    Attributes:
        outputs: how many outputs the policy must have.
        sigma: the standard deviation of the noise on each output.
        generation: how many times `tell` has been called.
        stats: the number of dropped episodes, and a discrete policy's mean entropy.
    """

    _saved_as = "PolicyGradient"

    @property
    def outputs(self) -> int:
        return self._head.outputs

    def ask(self) -> list[PolicyEpisode]:
        """This generation's `popsize` episodes, to be played in any order, or side by side."""
        noise, seeds = self.action_noise(), self.seeds.tolist()
        return [PolicyEpisode(self._layout, noise, i, seed) for i, seed in enumerate(seeds)]

    def tell(self, episodes: Sequence[PolicyEpisode]) -> Steps:
        """End the generation, given all the episodes of `ask`, played.

        An episode with a NaN or infinite reward or observation is dropped with a warning.
        """
        block = EpisodeBlock(self.credit_rule(), self._trajectories(episodes))
        overall, batch = self._overall(block.summary), block.batch
        with np.errstate(over="ignore", invalid="ignore"):
            total, terms = block.output_gradient(batch.outputs, overall, 0)
        if not np.isfinite(total).all():
            raise RunError(
                "the gradient overflows, so nothing was learned. Scale the rewards down."
            )
        self._finish_generation(block.summary, terms)
        return Steps(batch.raw_inputs, total / len(block.kept), block.kept, batch.lengths)

    def best_action(self, outputs: Any) -> Any:
        """The action for one observation's outputs, without exploration."""
        return self._head.decoder()(detach(outputs).astype(np.float32).ravel())
