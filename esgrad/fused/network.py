"""An MLP's outputs for many rows at once."""

from itertools import pairwise

import numpy as np

from esgrad.fused.job import COLUMNS, LANES, TILE, ForwardPass, Net
from esgrad.native.arguments import Arguments, aligned
from esgrad.native.cache import load_kernel
from esgrad.native.compiler import compile_apart
from esgrad.native.machine import Kernel
from esgrad.native.threads import ThreadTeam
from esgrad.policies.mlp import MLP
from esgrad.policies.normalizer import Normalizer
from esgrad.policies.protocol import Network
from esgrad.sims.sources import digest

_SOURCES = digest(["fused/*.py"])


def fused_kernel(module: str, own: str | None = "") -> Kernel:
    """The kernel of a module that builds on this package's code. `own` is its files' digest."""
    is_known = _SOURCES is not None and own is not None
    return load_kernel((module, _SOURCES, own) if is_known else None, lambda: compile_apart(module))


def padded(size: int) -> int:
    return -(-size // LANES) * LANES


class FusedNetwork:
    """A network with its parameters, which may go on past its own, and are changed in place."""

    def __init__(self, network: Network, params: np.ndarray, team: ThreadTeam) -> None:
        self.network, self.team = network, team
        self.kernel = fused_kernel("esgrad.fused.entries")
        self.params = aligned(padded(params.size) + LANES)[: params.size]
        self.params[:] = params

    def outputs(
        self, inputs: np.ndarray, normalizer: Normalizer | None, slopes: np.ndarray | None = None
    ) -> np.ndarray:
        """`(..., outputs)` for raw `(..., inputs)`.

        `slopes` is filled with the gradient of their sum with respect to the normalised inputs.
        """
        raise NotImplementedError


class FusedMLP(FusedNetwork):
    """Each row's outputs depend on that row alone, to the bit."""

    network: MLP

    def __init__(self, network: MLP, params: np.ndarray, team: ThreadTeam) -> None:
        super().__init__(network, params, team)
        self._evaluate = self.kernel.entry("evaluate")
        widths = np.array([network.inputs, *network.hidden, network.outputs])
        strides = np.array([padded(width + 1) for width in widths])
        tiles = _starts([*TILE * strides, TILE * strides.max()])
        weights = _starts([(inputs + 1) * outputs for inputs, outputs in pairwise(widths)])
        transposes = tiles[-1] + _starts(strides[:-1] * widths[1:])
        self._layers = np.stack([widths, strides, tiles[:-2], weights, transposes], axis=1)
        assert self._layers.shape[1] == COLUMNS
        self._spare, self._scratch = int(tiles[-2]), aligned(team.threads, int(transposes[-1]))

    def net(self, normalizer: Normalizer | None) -> Net:
        """The network as a kernel takes it."""
        size = self._scratch.shape[1]
        depth, is_elu = len(self._layers) - 1, int(self.network.activation == "elu")
        scale = (None, None) if normalizer is None else (normalizer.shift, normalizer.gain)
        return Net(
            depth, is_elu, self._layers, self._spare, self._scratch, size, self.params, *scale
        )

    def outputs(
        self, inputs: np.ndarray, normalizer: Normalizer | None, slopes: np.ndarray | None = None
    ) -> np.ndarray:
        assert inputs.shape[-1] == self.network.inputs
        inputs = np.ascontiguousarray(inputs, np.float32)
        outputs = np.empty((*inputs.shape[:-1], self.network.outputs), np.float32)
        count = inputs.size // self.network.inputs
        arguments = Arguments(ForwardPass(self.net(normalizer), count, inputs, outputs, slopes))
        self.team.run(self._evaluate, arguments, -(-count // TILE))
        return outputs


def _starts(sizes: "list[int] | np.ndarray") -> np.ndarray:
    """Where parts of these sizes begin if they lie in a row, and then where the last one ends."""
    return np.cumsum([0, *sizes], dtype=np.int64)
