"""A user's module in the place of the MLP. It runs its own passes, between the kernel's entries."""

from typing import Any

import numpy as np

from esgrad.fused.job import OutputGradient, RowObjective
from esgrad.fused.model import TrainedNetwork
from esgrad.fused.network import FusedNetwork
from esgrad.native.arguments import Arguments
from esgrad.policies.module import ModuleNetwork
from esgrad.policies.normalizer import Normalizer


class BlockedModule(FusedNetwork):
    """A row's last bits may depend on its batch's size and its place there, so both are fixed."""

    network: ModuleNetwork
    block, first_row = 256, 0
    """The size of each batch, and the number of the first row that this process is given."""

    def outputs(
        self, inputs: np.ndarray, normalizer: Normalizer | None, slopes: np.ndarray | None = None
    ) -> np.ndarray:
        assert slopes is None
        network, rows = self.network, inputs.reshape(-1, self.network.inputs)
        outputs = np.empty((len(rows), network.outputs), np.float32)
        for start in range(-(self.first_row % self.block), len(rows), self.block):
            own = slice(max(start, 0), min(start + self.block, len(rows)))
            places = slice(own.start - start, own.stop - start)
            block = np.zeros((self.block, network.inputs), np.float32)
            block[places] = rows[own] if normalizer is None else normalizer(rows[own])
            outputs[own] = network.activations(self.params[: network.size], block)[-1][places]
        return outputs.reshape(*inputs.shape[:-1], network.outputs)


class TrainedModule(TrainedNetwork, BlockedModule):
    network: ModuleNetwork

    def _aimed(
        self, inputs: np.ndarray, normalizer: Normalizer | None, objective: RowObjective
    ) -> Any:
        rows = inputs.reshape(-1, self.network.inputs)
        outputs = np.empty((len(rows), self.network.outputs), np.float32)
        job = OutputGradient(self.params, self.network.outputs, outputs, objective, self._batch)
        return rows if normalizer is None else normalizer(rows), outputs, Arguments(job)

    def _backpropagate(self, rows: np.ndarray, shards: int, backward: bool) -> None:
        (inputs, outputs, arguments), size, passes = self._aim, self.network.size, []
        for shard in range(shards):
            own = slice(shard * len(rows) // shards, (shard + 1) * len(rows) // shards)
            outputs[own], back = self.network.linearized(self.params[:size], inputs[rows[own]])
            passes.append((own, back))
        self.kernel.entry("differentiate_outputs")(arguments, shards)
        for shard, (own, back) in enumerate(passes if backward else ()):
            self._batch.gradients[shard, :size] = back(outputs[own])
