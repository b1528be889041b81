"""A batch of compiled environments. Each is its state alone: the scratch belongs to the threads."""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from esgrad.errors import InputError, brief
from esgrad.machine import memory_bytes
from esgrad.native.arguments import Arguments, aligned
from esgrad.native.threads import ThreadTeam
from esgrad.rollout.info import logged_info
from esgrad.rollout.kernel.job import LEAST_SCRATCH_ROWS, BatchArrays
from esgrad.rollout.kernel.loading import description, kernel_for
from esgrad.sims.simulator import TALLIES, Simulator
from esgrad.storage import State

_KEPT = ("observations", "clocks", "seeds", "next_seeds", "ended")
"""With the physics, these make up an environment's state."""


class CompiledBatch:
    """An `EnvBatch` for a `Simulator`, whose blocks of lanes are shared among a team's threads."""

    mask_offsets: np.ndarray | None = None

    def __init__(
        self,
        simulator: Simulator,
        size: int,
        time_limit: int,
        team: ThreadTeam | None = None,
        log_info: Sequence[str] = (),
    ) -> None:
        kernel, lanes, head = kernel_for(simulator), simulator.lanes, simulator.head
        rows, inputs, entries = kernel.facts["rows"], simulator.observations, len(head.low)
        self.simulator, self.size, self.time_limit = simulator, size, time_limit
        self._log_info = log_info
        self._reset, self._step = kernel.entry("reset"), kernel.entry("step")
        self.blocks = -(-size // lanes)
        _check_memory(size, 4 * rows + 16 * inputs)
        self._team = team or ThreadTeam(1)

        self._states = aligned(self.blocks, rows, lanes)
        self.clocks, self.seeds, self.next_seeds = np.zeros((3, size), np.int64)
        self.ended = np.ones(size, bool)
        self.observations = np.zeros((size, inputs), np.float32)
        self.rewards = np.zeros(size)
        self.terminated, self.truncated, self.diverged = np.zeros((3, size), bool)
        self._actions = np.zeros((size, *head.shape), np.float32)
        self._chosen = np.zeros(1 + size, np.int64)

        scratch_rows = max(kernel.facts["scratch_rows"], LEAST_SCRATCH_ROWS)
        memory = aligned(self._team.threads, rows + scratch_rows + entries + inputs, lanes)
        settings = (*simulator.parameters, *[1.0] * simulator.has_difficulty)
        memory[:, : len(settings)] = np.reshape(settings, (-1, 1))  # A reset copies these too.
        self._difficulty = memory[:, len(simulator.parameters) : len(settings)]
        bounds = np.array([head.low, head.high], np.float32)
        if not simulator.clips_actions:
            bounds[0], bounds[1] = -np.inf, np.inf
        arrays = BatchArrays(
            size, time_limit, self._states, self.clocks, self.seeds, self.next_seeds, self.ended,
            self.observations, self._actions, bounds, self.rewards,
            self.terminated, self.truncated, self.diverged, self._chosen, memory, memory.shape[1],
        )  # fmt: skip
        self._arguments = Arguments(arrays)
        identity = (
            description(simulator) or repr(simulator),
            np.array(settings, np.float32).tobytes(),
            rows,
        )
        self._identity = hashlib.sha256(repr(identity).encode()).hexdigest()[:16]

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = self.simulator, self.size, self.time_limit, self._team, self._log_info
        return CompiledBatch, arguments, self.state()

    def __setstate__(self, state: State) -> None:
        self.set_state(state, np.arange(self.size))

    def reset(self, indices: np.ndarray) -> None:
        count = len(indices)
        self._chosen[:count], self._chosen[count] = indices, -1
        self._team.run(self._reset, self._arguments, -(-count // self.simulator.lanes))

    def set_difficulty(self, difficulty: float) -> None:
        """For the resets that follow, if the simulator has one."""
        self._difficulty[...] = difficulty

    def step(self, actions: np.ndarray) -> None:
        self._actions[...] = actions
        self._team.run(self._step, self._arguments, self.blocks)

    def physics(self, indices: np.ndarray) -> np.ndarray:
        """`(n, rows)`: these environments' lanes of the simulator's state."""
        blocks, lanes = np.divmod(indices, self.simulator.lanes)
        return self._states[blocks, :, lanes]

    def get_state(self, indices: np.ndarray) -> State:
        state: State = {"task": self.simulator.gym_id, "simulator": self._identity}
        # Not every cell is a float, and those that look like NaN must survive any round trip.
        state["physics"] = self.physics(indices).view(np.uint32)
        return state | {name: getattr(self, name)[indices] for name in _KEPT}

    def set_state(self, state: State, indices: np.ndarray) -> None:
        """A state of one environment goes to all of `indices`. A refused one changes nothing."""
        arrays = self._checked(state, len(indices))
        blocks, lanes = np.divmod(indices, self.simulator.lanes)
        self._states.view(np.uint32)[blocks, :, lanes] = arrays.pop("physics")
        for name, values in arrays.items():
            getattr(self, name)[indices] = values

    def state(self) -> State:
        return self.get_state(np.arange(self.size))

    def restore(self, state: State, first: int) -> np.ndarray:
        """From another version of the simulator, only the next episodes' seeds are taken."""
        everyone, own = np.arange(self.size), slice(first, first + self.size)
        if is_lost := state["simulator"] != self._identity:
            self.next_seeds[:] = state["next_seeds"][own]
            self.reset(everyone)
        else:
            self.set_state(
                state | {name: state[name][own] for name in ("physics", *_KEPT)}, everyone
            )
        return np.full(self.size, is_lost)

    def episode_info(self, index: int) -> list[float]:
        info, cells = logged_info(self.simulator, self._log_info, 0), self.physics(np.array(index))
        numbers = cells[info.offsets // self.simulator.lanes].astype(float)
        return (numbers / np.where(info.are_means, max(self.clocks[index], 1), 1)).tolist()

    def step_info(self) -> np.ndarray:
        """`(entries, size)`: the simulator's `info` of the last step, for those that took it."""
        first, entries = self.simulator.info_row, len(self.simulator.info)
        last = self._states[:, first : first + len(TALLIES) * entries : len(TALLIES)]
        return last.swapaxes(0, 1).astype(float, "C").reshape(entries, -1)[:, : self.size]

    def for_other_kernels(self) -> tuple[Any, ...]:
        """Its arrays, lanes and rows, and the addresses of `reset`, `step` and their arguments."""
        addresses = self._reset.address, self._step.address, self._arguments.address
        return self._arguments, self.simulator.lanes, self._states.shape[1], *addresses

    def close(self) -> None:
        """It holds only memory. The team is the caller's."""

    def _checked(self, state: Any, count: int) -> dict[str, np.ndarray]:
        like = self.get_state(np.arange(0))
        if not hasattr(state, "keys") or not state.keys() >= like.keys():
            raise InputError(f"the state must be one that get_state returned, got {brief(state)}")
        if (task := str(state["task"])) != like["task"]:
            raise InputError(f"the state is of {task}, and these environments are {like['task']}")
        if str(state["simulator"]) != like["simulator"]:
            raise InputError(
                f"the state is of another {task}: its env_kwargs, its model, its code or the "
                "version of its simulator differ"
            )
        arrays = {}
        for name in ("physics", *_KEPT):
            array, wanted = np.asarray(state[name]), like[name]
            is_alike = array.dtype.kind == wanted.dtype.kind or array.dtype.kind in "iu"
            if not (array.ndim and array.shape[1:] == wanted.shape[1:] and is_alike):
                raise InputError(
                    f"the state's {name} must be {wanted.dtype} rows of the shape "
                    f"{wanted.shape[1:]}, got {array.dtype} of the shape {array.shape}"
                )
            if len(array) not in (1, count):
                raise InputError(
                    f"the state is of {len(array)} environments, and {count} are to be set. "
                    "Give as many indices, or the state of one."
                )
            arrays[name] = array.astype(wanted.dtype, copy=False)
        return arrays


def _check_memory(size: int, each: int) -> None:
    if size * each > (limit := memory_bytes()):
        raise InputError(
            f"{size:,} environments are beyond memory: {size * each / 2**30:,.0f} GiB, against a "
            f"limit of {limit / 2**30:,.1f} GiB on this machine"
        )
