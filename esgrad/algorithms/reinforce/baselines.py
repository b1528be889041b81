"""Baselines for REINFORCE: each turns `(E, T)` returns into advantages.

A baseline must not depend on the noise that it multiplies. So each is made from earlier
generations or from other episodes, and never from an episode's mirrored partner.
"""

from collections.abc import Callable
from dataclasses import asdict

import numpy as np

from esgrad.algorithms.optimizers import Adam
from esgrad.algorithms.reinforce.trajectories import Batch, discounted_sums
from esgrad.algorithms.streams import Purpose, stream
from esgrad.policies.network import Network
from esgrad.policies.normalizer import Normalizer
from esgrad.storage import State

ScoreSizes = Callable[[], np.ndarray]
"""Computes the squared norm of each step's score with respect to the parameters, `(n,)`."""


class Baseline:
    """No baseline. `state` holds what a subclass remembers, and `learn` replaces it."""

    def __init__(self) -> None:
        self.state: State = {}

    def advantages(self, batch: Batch, returns: np.ndarray, sizes: ScoreSizes) -> np.ndarray:
        return returns

    def learn(self, batch: Batch, returns: np.ndarray, generation: int) -> None:
        pass


class RecentMean(Baseline):
    """One number: the mean return of a step in recent generations."""

    def advantages(self, batch: Batch, returns: np.ndarray, sizes: ScoreSizes) -> np.ndarray:
        return returns - self.state.get("level", 0.0)

    def learn(self, batch: Batch, returns: np.ndarray, generation: int) -> None:
        mean = float(returns[batch.live].mean())
        self.state = {"level": 0.8 * self.state.get("level", mean) + 0.2 * mean}


class LeaveOneOut(Baseline):
    """For each time step, the mean return of the other episodes that were still going."""

    def advantages(self, batch: Batch, returns: np.ndarray, sizes: ScoreSizes) -> np.ndarray:
        return returns - _mean_of_others(returns, batch.live.astype(float), batch.group)


class Optimal(Baseline):
    """As `LeaveOneOut`, weighted by the score's squared norm (Parmas and Sugiyama, Eq. 17)."""

    def advantages(self, batch: Batch, returns: np.ndarray, sizes: ScoreSizes) -> np.ndarray:
        weights = batch.grid(sizes())
        return returns - _mean_of_others(returns, weights, batch.group)


def _mean_of_others(returns: np.ndarray, weights: np.ndarray, group: int) -> np.ndarray:
    def others(values: np.ndarray) -> np.ndarray:
        own = values.reshape(-1, group, values.shape[1]).sum(axis=1)
        # Sums from both ends: total minus own would lose the others beside a large own term.
        rest = np.zeros_like(own)
        rest[1:] += own.cumsum(axis=0)[:-1]
        rest[:-1] += own[::-1].cumsum(axis=0)[::-1][1:]
        return rest.repeat(group, axis=0)

    total = others(weights)
    return np.divide(others(weights * returns), total, out=np.zeros_like(total), where=total > 0)


class ValueFunction(Baseline):
    """A learned V(s), with generalised advantage estimation (Schulman et al., 2016).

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
        self._network = Network(inputs, hidden, 1)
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

    def advantages(self, batch: Batch, returns: np.ndarray, sizes: ScoreSizes) -> np.ndarray:
        values = batch.grid(self.values(batch.inputs))
        following = np.zeros_like(values)
        following[:, :-1] = values[:, 1:]
        last = np.where(batch.terminated, 0.0, self.values(batch.last_inputs))
        following[np.arange(len(last)), batch.lengths - 1] = last
        surprises = batch.rewards + self._gamma * following - values
        advantages = discounted_sums(surprises, self._gamma * self._lambda)
        self._targets = (advantages + values)[batch.live]
        return advantages

    def learn(self, batch: Batch, returns: np.ndarray, generation: int) -> None:
        """Fit the λ-returns of the batch that `advantages` last saw, in standard units."""
        raw = self._targets
        scale = Normalizer(**self.state["targets"]).updated(
            raw.size, raw.sum(keepdims=True), np.square(raw).sum(keepdims=True)
        )
        targets = ((raw - scale.shift) * scale.gain).astype(np.float32)[:, None]
        params, optimizer = self.state["params"], Adam(state=self.state["optimizer"])
        rng = stream(self._seed, generation, Purpose.VALUE_FUNCTION)
        for rows in rng.integers(raw.size, size=(self._UPDATES, self._MINIBATCH)):
            layers = self._network.activations(params, batch.inputs[rows])
            errors = (targets[rows] - layers[-1]) / self._MINIBATCH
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
