"""A network that learns: steps of Adam up an objective, on minibatches of its rows."""

import math
from typing import Any

import numpy as np

from esgrad.fused.job import (
    CHUNK,
    EPSILON,
    MOST_SHARDS,
    NORM,
    STEP_SIZE,
    SUMS,
    AdamStep,
    Backpropagation,
    Minibatch,
    RowObjective,
)
from esgrad.fused.network import FusedMLP, FusedNetwork, padded
from esgrad.native.arguments import Arguments, aligned
from esgrad.native.threads import ThreadTeam
from esgrad.policies.normalizer import Normalizer
from esgrad.policies.protocol import Network
from esgrad.storage import State

_SHARD_ROWS = 256
_ADAM_EPSILON = 1e-8


class TrainedNetwork(FusedNetwork):
    """Say what to learn with `aim`, and then `step` on each minibatch."""

    def __init__(
        self,
        network: Network,
        params: np.ndarray,
        team: ThreadTeam,
        betas: tuple[float, float] = (0.9, 0.999),
        max_grad_norm: float | None = None,
    ) -> None:
        super().__init__(network, params, team)
        stride, self._betas, self._steps = padded(params.size), betas, 0
        self._add_shards, self._adam = map(self.kernel.entry, ("add_shards", "adam"))
        self._moments, self._chunks = aligned(2, stride), -(-stride // CHUNK)
        self._settings = np.array([0.0, *betas, 0.0, max_grad_norm or math.inf, 0.0])
        self._batch = Minibatch(
            control=np.zeros(3, np.int64),
            rows=np.zeros(0, np.int64),
            size=network.size,
            stride=stride,
            gradients=aligned(MOST_SHARDS, stride),  # Those that are never written take no memory.
            sums=np.zeros((MOST_SHARDS, SUMS)),
            sigma_scratch=np.zeros((MOST_SHARDS, 4 * network.outputs + SUMS)),
        )
        arrays = self._settings, self.params, *self._moments, np.zeros(self._chunks)
        self._update = Arguments(AdamStep(self._batch, *arrays))
        self.first_gradient = 0.0, 0.0, 0
        """Of the first step after `aim`: its norm, the sum of its shards' squared norms, and their
        number."""

    @property
    def gradient(self) -> np.ndarray:
        """That of the last step, before it was shortened."""
        return self._batch.gradients[0, : self.params.size]

    def aim(
        self, inputs: np.ndarray, normalizer: Normalizer | None, objective: RowObjective
    ) -> None:
        """`inputs` is raw, `(..., inputs)` float32. Its rows are numbered as they lie."""
        assert inputs.dtype == np.float32 and inputs.shape[-1] == self.network.inputs
        count = inputs.size // self.network.inputs
        if len(self._batch.rows) < count:
            self._batch = self._batch._replace(rows=np.zeros(count, np.int64))
        self._aim = self._aimed(inputs, normalizer, objective)
        self._is_first = True

    def step(self, rows: np.ndarray, lr: float) -> None:
        shards = self._run(rows, backward=True)
        if self._is_first:
            parts = self._batch.gradients[:shards]
            squares = float(np.einsum("ij,ij", parts, parts)) * (shards / len(rows)) ** 2
        self._steps += 1
        beta1, beta2 = self._betas
        # Adam's corrections for its moments' start at zero, moved out of the loop.
        root = math.sqrt(1 - beta2**self._steps)
        self._settings[STEP_SIZE] = lr * root / (1 - beta1**self._steps)
        self._settings[EPSILON] = _ADAM_EPSILON * root
        self.team.run(self._add_shards, self._update, self._chunks)
        self.team.run(self._adam, self._update, self._chunks)
        if self._is_first:
            self.first_gradient, self._is_first = (
                (float(self._settings[NORM]), squares, shards),
                False,
            )

    def measure(self, rows: np.ndarray) -> list[float]:
        """The objective's means over these rows: `GAIN`, `KL`, `CLIPPED` and `ENTROPY`."""
        self._batch.sums[:] = 0
        self._run(rows, backward=False)
        return (self._batch.sums[:, :4].sum(axis=0) / len(rows)).tolist()

    def is_finite(self) -> bool:
        return bool(np.isfinite(self.params).all() and np.isfinite(self._settings[NORM]))

    def state(self) -> State:
        moments = self._moments[:, : self.params.size].copy()
        return {"params": self.params.copy(), "moments": moments, "steps": self._steps}

    def restore(self, state: State) -> None:
        self.params[:], self._moments[:, : self.params.size] = state["params"], state["moments"]
        self._steps = state["steps"]

    def _run(self, rows: np.ndarray, backward: bool) -> int:
        count = len(rows)
        shards = min(MOST_SHARDS, -(-count // _SHARD_ROWS))
        self._batch.rows[:count], self._batch.control[:] = rows, (count, shards, backward)
        self._backpropagate(rows, shards, backward)
        return shards

    def _aimed(
        self, inputs: np.ndarray, normalizer: Normalizer | None, objective: RowObjective
    ) -> Any:
        """What `_backpropagate` is to find in `_aim`."""
        raise NotImplementedError

    def _backpropagate(self, rows: np.ndarray, shards: int, backward: bool) -> None:
        """Adds to each shard's sums, and writes its gradient if that is wanted."""
        raise NotImplementedError


class TrainedMLP(TrainedNetwork, FusedMLP):
    def _aimed(
        self, inputs: np.ndarray, normalizer: Normalizer | None, objective: RowObjective
    ) -> Any:
        job = Backpropagation(self.net(normalizer), inputs, objective, self._batch)
        return self.kernel.entry("backpropagate"), Arguments(job)

    def _backpropagate(self, rows: np.ndarray, shards: int, backward: bool) -> None:
        entry, arguments = self._aim
        self.team.run(entry, arguments, shards)
