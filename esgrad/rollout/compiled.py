"""The engine that runs policy and physics in one native kernel, an episode to a SIMD lane."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np

from esgrad.errors import InputError
from esgrad.native.arguments import Arguments, aligned
from esgrad.native.threads import ThreadTeam
from esgrad.policies.actions import ActionHead
from esgrad.policies.mlp import MLP
from esgrad.policies.module import ModuleNetwork
from esgrad.policies.protocol import Network
from esgrad.rollout.agreement import disagreement
from esgrad.rollout.compiled_batch import CompiledBatch
from esgrad.rollout.engine import Episodes, Outcomes
from esgrad.rollout.info import logged_info
from esgrad.rollout.kernel.job import BLOCK, STATUS_ROWS, EpisodeArrays, PlayArguments, Workspace
from esgrad.rollout.kernel.loading import kernel_for
from esgrad.rollout.stepped import BATCH_SIZE, SteppedEpisodes
from esgrad.rollout.task import Task
from esgrad.sims.simulator import Simulator

# Up to this many parameters over all lanes, each lane gets its own copy: see kernel/policy.py.
_COPIED_PARAMETERS = 2**20
_WRITTEN = EpisodeArrays._fields[EpisodeArrays._fields.index("returns") :]
"""The fields of `Outcomes` that the kernel fills."""


class CompiledEngine:
    """An `Engine` for a `Simulator`. `run` releases the GIL, and threads may share one engine.

    The constructor loads the simulator's kernel, which serves every network. If it has to compile
    the kernel, it calls `on_compile` first. Only the feedforward MLP runs inside the kernel. Any
    other network runs in Python, and steps the simulator from there.
    """

    may_hang: ClassVar[bool] = False

    def __init__(
        self,
        simulator: Simulator,
        network: Network,
        head: ActionHead,
        horizon: int,
        on_compile: Callable[[], None] | None = None,
        log_info: Sequence[str] = (),
    ) -> None:
        _check_fit(simulator, network, head, horizon)
        self.network, self.head, self.horizon, self.lanes = network, head, horizon, simulator.lanes
        self.parameters, self._simulator, self._log_info = simulator.parameters, simulator, log_info
        self._kernel = kernel_for(simulator, on_compile)
        self._mlp = network if isinstance(network, MLP) and not network.recurrent else None
        if self._mlp is None:
            self.lanes = BATCH_SIZE
            return
        network, self._play = self._mlp, self._kernel.entry("play")
        self._widths = np.array([network.inputs, *network.hidden, network.outputs], np.int64)
        self._bounds = np.array([simulator.head.low, simulator.head.high], np.float32)
        copied = network.size * self.lanes <= _COPIED_PARAMETERS
        self._order = _reading_order(network) if copied else None
        self._idle: list[Workspace] = []

    @staticmethod
    def obstacle(
        task: Task, network: Network, on_compile: Callable[[], None] | None = None
    ) -> str | None:
        if task.simulator is None:
            return task.unsupported or f"{task.name} has no compiled simulator"
        if isinstance(network, ModuleNetwork) and (why := network.live.vmap_obstacle(BATCH_SIZE)):
            slow = f"network={network.name} runs one episode at a time, which is slow"
            warnings.warn(f"{slow}. Under vmap: {why}", stacklevel=2)
        return disagreement(task, on_compile)

    @staticmethod
    def has_difficulty(task: Task) -> bool:
        return task.simulator is not None and task.simulator.has_difficulty

    @classmethod
    def for_task(
        cls, task: Task, network: Network, on_compile: Callable[[], None] | None, isolated: bool
    ) -> Self:
        assert task.simulator is not None
        return cls(task.simulator, network, task.head, task.horizon, on_compile, task.log_info)

    def run(self, episodes: Episodes) -> Outcomes:
        count, horizon, inputs = len(episodes.seeds), self.horizon, self.network.inputs
        members = len(episodes.params)
        params = _array("params", episodes.params, np.float32, (members, self.network.size))
        member = _array("member", episodes.member, np.int64, (count,))
        seeds = _array("seeds", episodes.seeds, np.int64, (count,))
        # The kernel checks no bounds. Seen as unsigned, a negative number is too large.
        if count and (member.view(np.uint64).max() >= members or seeds.min() < 0):
            raise InputError(f"member must be in [0, {members}), and seeds must not be negative.")
        shift = gain = noise = None
        if episodes.normalizer is not None:
            shift = _array("normalizer", episodes.normalizer.shift, np.float32, (inputs,))
            gain = _array("normalizer", episodes.normalizer.gain, np.float32, (inputs,))
        if episodes.noise is not None:
            noise = _array("noise", episodes.noise, np.float32, (count, horizon, self.head.outputs))
        stall_steps, stall_gain = episodes.stall_steps or 0, np.array([episodes.stall_gain], float)
        if stall_steps < 0:
            raise InputError(f"stall_steps={stall_steps} must not be negative.")
        difficulty = self._difficulty(episodes)
        info = logged_info(self._simulator, self._log_info, count)
        logged = info.numbers if info.entries else None
        result = Outcomes.allocated(episodes, horizon, inputs, info=logged)
        if self._mlp is None:
            checked = replace(episodes, params=params, member=member, seeds=seeds, noise=noise)
            batch = self.open(BATCH_SIZE)
            SteppedEpisodes(batch, self.network, self.head, checked, result).run()
            return result
        given = stall_gain, params, member, seeds, shift, gain, noise, difficulty
        arrays = (*given, *(getattr(result, name) for name in _WRITTEN))
        try:
            workspace = self._idle.pop()
        except IndexError:
            workspace = self._workspace(self._mlp)
        workspace.state[: len(self.parameters)] = np.reshape(self.parameters, (-1, 1))
        limits = episodes.steps_within(horizon), min(stall_steps, horizon), episodes.sample
        self._play(
            Arguments(PlayArguments(workspace, EpisodeArrays(count, *limits, *arrays), info))
        )
        self._idle.append(workspace)
        return result

    def open(self, size: int, team: ThreadTeam | None = None) -> CompiledBatch:
        return CompiledBatch(self._simulator, size, self.horizon, team, log_info=self._log_info)

    def _difficulty(self, episodes: Episodes) -> np.ndarray | None:
        if episodes.difficulty is None:
            return None
        difficulty = _array("difficulty", episodes.difficulty, np.float32, (len(episodes.seeds),))
        if not ((difficulty >= 0) & (difficulty <= 1)).all():
            raise InputError("difficulty must be from 0 to 1.")
        if not self._simulator.has_difficulty and (difficulty < 1).any():
            raise InputError(f"{self._simulator.gym_id} has no difficulty other than 1.")
        return difficulty

    def _workspace(self, network: MLP) -> Workspace:
        """The kernel's working memory, which serves one call at a time."""
        widest = int(self._widths.max())
        rows = {
            "weights": 0 if self._order is None else network.size,
            "sums": widest // self.lanes + 1,
            "values": widest,
            "spare": widest,
            "state": self._kernel.facts["rows"],
            "scratch": self._kernel.facts["scratch_rows"],
            "observations": network.inputs,
            "actions": len(self.head.low),
            "status": STATUS_ROWS,
            "totals": 2,
            "marks": 2,
            "observation_sums": 2 * network.inputs,
        }
        # In one piece, so that the parts fall on different sets of the cache.
        memory = aligned(sum(rows.values()), self.lanes)
        parts = np.split(memory, np.cumsum([*rows.values()])[:-1])
        return Workspace(
            horizon=int(self.horizon),
            size=int(network.size),
            depth=len(network.shapes),
            clips=int(self.head.squash == "clip"),
            is_elu=int(network.activation == "elu"),
            widths=self._widths,
            bounds=self._bounds,
            order=self._order,
            few_lanes=_few_lanes(network),
            **dict(zip(rows, parts, strict=True)),
        )


def _check_fit(simulator: Simulator, network: Network, head: ActionHead, horizon: int) -> None:
    task, own = simulator.gym_id, simulator.head
    if (network.inputs, network.outputs) != (simulator.observations, own.outputs):
        raise InputError(
            f"the policy has {network.inputs} inputs and {network.outputs} outputs, "
            f"but {task} needs {simulator.observations} and {own.outputs}."
        )
    bounds = [np.array([each.low, each.high], np.float32) for each in (head, own)]
    if head.kind != own.kind or not np.array_equal(bounds[0], bounds[1]):
        raise InputError(f"the policy acts in {head}, but {task} needs {own}.")
    if not 1 <= horizon < 2**31:
        raise InputError(f"horizon={horizon} is not a number of steps from 1 to 2³¹ − 1.")


def _few_lanes(network: MLP) -> int:
    """Up to how many running lanes, streaming their parameters is quicker than using copies.

    Streaming costs one lane as much for each value as copies cost all lanes for 4 weights.
    """
    return int(network.size // (4 * (network.inputs + 2 * sum(network.hidden) + network.outputs)))


def _reading_order(network: MLP) -> np.ndarray:
    """The parameters' indices in the order in which the kernel reads them, `(D,)`."""
    runs = []
    for weights, biases in network.layers(np.arange(network.size, dtype=np.int64)):
        layer, whole = np.vstack([biases, weights]), len(biases) - len(biases) % BLOCK
        runs += [layer[:, unit : unit + BLOCK].ravel() for unit in range(0, whole, BLOCK)]
        runs.append(layer[:, whole:].T.ravel())
    return np.concatenate(runs)


def _array(name: str, values: np.ndarray, dtype: type, shape: tuple[int, ...]) -> np.ndarray:
    array: np.ndarray = np.ascontiguousarray(values, dtype)
    if array.shape != shape:
        raise InputError(f"{name} has the shape {array.shape}, but must have {shape}.")
    return array
