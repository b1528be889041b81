"""Collecting a generation's steps from someone else's vector environment, in this process."""

import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np

from esgrad.algorithms.stepwise.agent import StepwiseAgent
from esgrad.algorithms.stepwise.buffer import RolloutBuffer
from esgrad.algorithms.stepwise.recorder import Recorder, VectorSpec
from esgrad.errors import summary
from esgrad.evaluation.jobs import Runner
from esgrad.rollout import generators
from esgrad.rollout.task import Task
from esgrad.trainers.stepwise.collecting import Collected


@dataclass(frozen=True)
class VectorJob:
    label: str
    agent: StepwiseAgent
    seed: int
    """For new episodes, which begin unless the environments are where this agent left them."""
    carries_on: bool

    def run(self, runner: Runner, _: range) -> tuple[Collected, bool]:
        """The steps, and whether the earlier episodes went on in them."""
        if runner.collector is None:
            runner.collector = _VectorCollector(runner.task)
        return runner.collector.collect(self)

    def describe(self, _: range) -> str:
        return self.label


class _VectorCollector:
    """It has a copy of its own if there can be one, so that evaluations do not end its episodes."""

    def __init__(self, task: Task) -> None:
        self._is_shared, self._resets = task.has_one_copy, -1
        with generators.globals_restored():
            self._envs = task.open() if self._is_shared else task.make_seeded()
        self._spec = VectorSpec(task.layout, task.head, task.num_envs, self._envs.autoreset)

    def collect(self, job: VectorJob) -> tuple[Collected, bool]:
        agent, envs = job.agent, self._envs
        carries_on = job.carries_on and envs.resets == self._resets
        if not carries_on:
            envs.reset(job.seed)
            self._recorder, self._resets = Recorder(self._spec), envs.resets
        recorder, policy = self._recorder, partial(agent.actor.outputs, normalizer=agent.normalizer)
        recorder.buffer = RolloutBuffer.blank(agent.action_noise(), self._spec.layout.size)
        idle = np.empty(recorder.buffer.valid.shape, bool)
        for t in range(agent.n_steps):
            idle[:, t] = recorder.resetting
            observations, masks = envs.observe()
            recorder.record(*envs.step(recorder.act(observations, masks, policy)))
        buffer, none = recorder.take(agent.n_steps), np.zeros(len(idle), bool)
        return Collected(buffer, None, none.astype(np.int64), none, {}, idle), carries_on

    def close(self) -> None:
        """A failure only warns: it must not hide a result or another error."""
        try:
            if not self._is_shared:
                self._envs.close()
        except Exception as error:
            warnings.warn(f"could not close the environments: {summary(error)}", stacklevel=2)
