"""Collecting a generation's steps. A worker keeps its environments from one to the next."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from esgrad.algorithms.stepwise.buffer import RolloutBuffer
from esgrad.evaluation.jobs import Runner
from esgrad.fused.module import BlockedModule
from esgrad.fused.network import FusedMLP, FusedNetwork, fused_kernel
from esgrad.native.arguments import Arguments
from esgrad.native.machine import Entry
from esgrad.native.threads import ThreadTeam
from esgrad.parallel.work import join, span_in_words
from esgrad.policies.mlp import MLP
from esgrad.policies.normalizer import Normalizer
from esgrad.rollout.batch import EnvBatch
from esgrad.rollout.compiled_batch import CompiledBatch
from esgrad.rollout.info import logged_info
from esgrad.sims.sources import digest
from esgrad.storage import State
from esgrad.trainers.stepwise.job import BufferArrays, Collection, Head, Simulation

_SOURCES = digest(["trainers/stepwise/job.py", "trainers/stepwise/kernel.py"])
_MODULE_BLOCK = 64


def collecting_entry() -> Entry:
    return fused_kernel(f"{__package__}.kernel", _SOURCES).entry("collect")


@dataclass(frozen=True)
class Collected:
    buffer: RolloutBuffer
    info: np.ndarray | None
    """As in `Outcomes`, for the episodes that have ended, by environment and then by time."""
    steps_left: np.ndarray
    restarted: np.ndarray
    """Which environments could not be put back where they had been."""
    state: State
    idle: np.ndarray | None = None
    """`(N, T)`: the steps in which a vector environment only reset."""

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        state = {
            name: np.concatenate([part.state[name] for part in parts]) if np.ndim(value) else value
            for name, value in parts[0].state.items()
        }
        buffer, info, left, restarted = join(
            [(part.buffer, part.info, part.steps_left, part.restarted) for part in parts]
        )
        return cls(buffer, info, left, restarted, state)


@dataclass(frozen=True)
class CollectJob:
    """Item i is worker i's share of the environments."""

    label: str
    engine: str
    params: np.ndarray
    normalizer: Normalizer | None
    noise: np.ndarray
    steps_left: np.ndarray
    time_limit: int
    opening: State | np.ndarray | None
    """The state of all the environments, or their first seeds. None if the workers have them."""
    team: ThreadTeam | None
    """Only for a job that stays in this process."""
    bounds: tuple[int, ...]
    """Where each share begins, and the last one ends."""

    def run(self, runner: Runner, chunk: range) -> Collected:
        first, end = self.bounds[chunk.start], self.bounds[chunk.stop]
        restarted, steps_left = np.zeros(end - first, bool), self.steps_left[first:end].copy()
        if self.opening is not None:
            runner.close_collector()
            runner.collector = _Collector(runner, self, first, end - first)
            batch = runner.collector.batch
            if isinstance(self.opening, np.ndarray):
                batch.next_seeds[:] = self.opening[first:end]
                batch.reset(np.arange(batch.size))
            else:
                restarted = batch.restore(self.opening, first)
        buffer, info = runner.collector.collect(self, self.noise[first:end], steps_left)
        state = runner.collector.batch.state()
        return Collected(buffer.packed(), info, steps_left, restarted, state)

    def describe(self, chunk: range) -> str:
        envs = range(self.bounds[chunk.start], self.bounds[chunk.stop])
        return f"{self.label}, {span_in_words('environment', envs)}"


class _Collector:
    """A batch of environments, and a copy of the policy to drive it."""

    def __init__(self, runner: Runner, job: CollectJob, first: int, size: int) -> None:
        engine, self._task = runner.engine(job.engine), runner.task
        self._team = job.team or ThreadTeam(1)
        self.batch: EnvBatch = engine.open(size, self._team)
        self._policy: FusedNetwork
        if not isinstance(engine.network, MLP):
            self._policy = module = BlockedModule(engine.network, job.params, self._team)
            module.block, module.first_row = min(job.bounds[-1], _MODULE_BLOCK), first
            return
        self._policy = FusedMLP(engine.network, job.params, self._team)
        if isinstance(batch := self.batch, CompiledBatch):
            head = self._task.head
            self._entry = collecting_entry()
            bounds = np.array([head.low, head.high], np.float32)
            self._head = Head(int(head.kind == "discrete"), int(head.squash == "clip"), bounds)
            self._simulation: Any = Arguments(Simulation(*batch.for_other_kernels()))

    def collect(
        self, job: CollectJob, noise: np.ndarray, steps_left: np.ndarray
    ) -> tuple[RolloutBuffer, np.ndarray | None]:
        buffer = RolloutBuffer.blank(noise, self._task.layout.size)
        self._policy.params[:] = job.params
        if not (isinstance(self.batch, CompiledBatch) and isinstance(self._policy, FusedMLP)):
            return buffer, self._step_by_step(job, buffer, steps_left)
        net, steps = self._policy.net(job.normalizer), BufferArrays(**vars(buffer))
        limits = noise.shape[1], job.time_limit, steps_left
        info = logged_info(self.batch.simulator, self._task.log_info, buffer.rewards.size)
        arguments = Arguments(Collection(net, self._head, self._simulation, steps, *limits, info))
        self._team.run(self._entry, arguments, self.batch.blocks)
        ended = (buffer.terminated | buffer.truncated).ravel()
        return buffer, info.numbers[ended] if info.entries else None

    def close(self) -> None:
        self.batch.close()

    def _step_by_step(
        self, job: CollectJob, buffer: RolloutBuffer, steps_left: np.ndarray
    ) -> np.ndarray | None:
        """What the kernel's `collect` does, for any batch."""
        batch, head, n_steps = self.batch, self._task.head, buffer.noise.shape[1]
        decode, logged = head.batch_decoder(), len(self._task.log_info)
        infos: dict[tuple[int, int], list[float]] = {}
        for t in range(n_steps):
            buffer.observations[:, t] = batch.observations
            outputs = buffer.outputs[:, t] = self._policy.outputs(
                batch.observations, job.normalizer
            )
            if batch.mask_offsets is not None:
                buffer.noise[:, t] += batch.mask_offsets
            with np.errstate(invalid="ignore"):
                batch.step(decode(outputs + buffer.noise[:, t]))

            steps_left -= 1
            truncated = batch.truncated | (steps_left <= 0)
            buffer.rewards[:, t], buffer.valid[:, t] = batch.rewards, ~batch.diverged
            buffer.terminated[:, t], buffer.truncated[:, t] = batch.terminated, truncated
            cut = truncated | (t + 1 == n_steps)
            buffer.next_observations[cut, t] = batch.observations[cut]
            if (ended := np.flatnonzero(batch.terminated | truncated)).size:
                if logged:
                    infos |= {(env, t): batch.episode_info(env) for env in ended.tolist()}
                steps_left[ended] = job.time_limit
                batch.reset(ended)
        return np.reshape([infos[key] for key in sorted(infos)], (-1, logged)) if logged else None
