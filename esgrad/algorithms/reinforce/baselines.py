"""Baselines for REINFORCE: each turns `(E, T)` returns into advantages.

A baseline must not depend on the noise that it multiplies. So each is made from earlier
generations or from other episodes, and never from an episode's antithetic partner.
"""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Self

import numpy as np

from esgrad.algorithms.optimizers import Adam
from esgrad.algorithms.reinforce.trajectories import Batch, discounted_sums
from esgrad.algorithms.streams import Purpose, stream
from esgrad.algorithms.sums import Additive
from esgrad.policies.mlp import MLP
from esgrad.policies.normalizer import Normalizer
from esgrad.storage import State

ScoreSizes = Callable[[], np.ndarray]
"""Computes the squared norm of each step's score with respect to the parameters, `(n,)`."""


@dataclass(frozen=True)
class WeightedReturns:
    """Sums over groups of episodes, each `(2, T)`: of the weights, and of weight · return.

    At each step the heaviest group stands apart. Total minus own would lose the others beside it.
    """

    heaviest: np.ndarray
    rest: np.ndarray

    @classmethod
    def of(cls, returns: np.ndarray, weights: np.ndarray, group: int) -> Self:
        return cls._set_apart(_group_sums(returns, weights, group))

    def __add__(self, other: Self) -> Self:
        parts = np.zeros((4, 2, max(self.rest.shape[1], other.rest.shape[1])))
        for part, sums in zip(
            parts, (self.heaviest, other.heaviest, self.rest, other.rest), strict=True
        ):
            part[:, : sums.shape[1]] = sums
        both = self._set_apart(parts[:2])
        return type(self)(both.heaviest, both.rest + parts[2] + parts[3])

    def mean_of_others(self, returns: np.ndarray, weights: np.ndarray, group: int) -> np.ndarray:
        """`(E, T)`, for episodes that are among those summed."""
        own, steps = _group_sums(returns, weights, group), returns.shape[1]
        weight, total = (self.rest[:, :steps] + (self.heaviest[:, :steps] - own)).swapaxes(0, 1)
        means = np.divide(total, weight, out=np.zeros_like(total), where=weight > 0)
        return means.repeat(group, axis=0)

    @classmethod
    def _set_apart(cls, sums: np.ndarray) -> Self:
        is_heaviest = np.arange(len(sums))[:, None, None] == sums[:, 0].argmax(axis=0)
        return cls(sums.sum(axis=0, where=is_heaviest), sums.sum(axis=0, where=~is_heaviest))


def _group_sums(returns: np.ndarray, weights: np.ndarray, group: int) -> np.ndarray:
    """`(groups, 2, T)`."""
    both = np.stack((weights, weights * returns), axis=1)
    return both.reshape(-1, group, *both.shape[1:]).sum(axis=1)


@dataclass(frozen=True)
class Targets(Additive):
    """What a baseline should have predicted: sums over all steps, and the steps of its `sample`."""

    count: int
    total: float
    squares: float
    inputs: tuple[np.ndarray, ...]
    values: tuple[np.ndarray, ...]

    @classmethod
    def of(cls, values: np.ndarray, inputs: np.ndarray, rows: np.ndarray) -> Self:
        sampled = ((inputs[rows],), (values[rows],)) if rows.size else ((), ())
        return cls(values.size, float(values.sum()), float(np.square(values).sum()), *sampled)


Advantages = tuple[np.ndarray, np.ndarray | None]
"""The advantages, and the targets if the baseline learns, both `(E, T)`."""


class Baseline:
    """No baseline. `state` holds what a subclass remembers, and `learn` replaces it."""

    def __init__(self) -> None:
        self.state: State = {}

    def weights(self, batch: Batch, sizes: ScoreSizes) -> np.ndarray | None:
        """`(E, T)`, if the baseline is a weighted mean over the generation's other episodes."""
        return None

    def advantages(
        self,
        batch: Batch,
        returns: np.ndarray,
        weights: np.ndarray | None,
        of_generation: WeightedReturns | None,
        /,
    ) -> Advantages:
        if weights is None or of_generation is None:
            return returns, None
        return returns - of_generation.mean_of_others(returns, weights, batch.group), None

    def sample(self, steps: int, generation: int) -> np.ndarray:
        """Which of a generation's steps `learn` needs."""
        return np.zeros(0, int)

    def learn(self, targets: Targets, generation: int) -> None:
        pass


class RecentMean(Baseline):
    """One number: the mean return of a step in recent generations."""

    def advantages(self, batch: Batch, returns: np.ndarray, *_: object) -> Advantages:
        return returns - self.state.get("level", 0.0), returns

    def learn(self, targets: Targets, generation: int) -> None:
        mean = targets.total / targets.count
        self.state = {"level": 0.8 * self.state.get("level", mean) + 0.2 * mean}


class LeaveOneOut(Baseline):
    """For each time step, the mean return of the other episodes that were still going."""

    def weights(self, batch: Batch, sizes: ScoreSizes) -> np.ndarray:
        return batch.live.astype(float)


class Optimal(Baseline):
    """As `LeaveOneOut`, weighted by the score's squared norm (Parmas and Sugiyama, Eq. 17)."""

    def weights(self, batch: Batch, sizes: ScoreSizes) -> np.ndarray:
        return batch.grid(sizes())


class ValueFunction(Baseline):
    """A critic V(s), with generalised advantage estimation (Schulman et al., 2016).

    An episode cut short by time is continued by V of its last state; a terminated one is not.
    `gae_lambda` below 1 trades bias for variance.
    """

    _UPDATES, _MINIBATCH = 32, 256

    def __init__(
        self,
        inputs: int,
        hidden: tuple[int, ...],
        lr: float,
        gamma: float,
        gae_lambda: float,
        seed: int,
    ) -> None:
        self._network = MLP(inputs, hidden, 1)
        self._lr, self._gamma, self._lambda, self._seed = lr, gamma, gae_lambda, seed
        params = self._network.initial(stream(seed, 0, Purpose.VALUE_FUNCTION, 1), gain=1.0)
        self.state = {
            "params": params.astype(np.float32),
            "optimizer": Adam().state,
            "targets": asdict(Normalizer.empty(1)),
        }

    def values(self, inputs: np.ndarray) -> np.ndarray:
        targets = Normalizer(**self.state["targets"])
        outputs = self._network.activations(self.state["params"], inputs)[-1][:, 0]
        return outputs / targets.gain + targets.shift

    def advantages(self, batch: Batch, *_: object) -> Advantages:
        values = batch.grid(self.values(batch.inputs))
        following = np.zeros_like(values)
        following[:, :-1] = values[:, 1:]
        last = np.where(batch.terminated, 0.0, self.values(batch.last_inputs))
        following[np.arange(len(last)), batch.lengths - 1] = last
        td_errors = batch.rewards + self._gamma * following - values
        advantages = discounted_sums(td_errors, self._gamma * self._lambda)
        return advantages, advantages + values

    def sample(self, steps: int, generation: int) -> np.ndarray:
        """A minibatch in each row."""
        rng = stream(self._seed, generation, Purpose.VALUE_FUNCTION)
        return rng.integers(steps, size=(self._UPDATES, self._MINIBATCH))

    def learn(self, targets: Targets, generation: int) -> None:
        """Fit the λ-returns, in standard units."""
        scale = Normalizer(**self.state["targets"]).updated(
            targets.count, np.array([targets.total]), np.array([targets.squares])
        )
        inputs, raw = np.concatenate(targets.inputs), np.concatenate(targets.values)
        values = ((raw - scale.shift) * scale.gain).astype(np.float32)[:, None]
        params, optimizer = self.state["params"], Adam(state=self.state["optimizer"])
        steps = self.sample(targets.count, generation)
        for rows in np.unique(steps, return_inverse=True)[1].reshape(steps.shape):
            layers = self._network.activations(params, inputs[rows])
            errors = (values[rows] - layers[-1]) / self._MINIBATCH
            params = params + optimizer.step(
                self._network.backward(params, layers, errors), self._lr
            )
        self.state = {"params": params, "optimizer": optimizer.state, "targets": asdict(scale)}


SIMPLE = {
    "none": Baseline,
    "moving_average": RecentMean,
    "leave_one_out": LeaveOneOut,
    "optimal": Optimal,
}
BASELINES = (*SIMPLE, "value")
