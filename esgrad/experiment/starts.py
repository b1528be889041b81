"""Multi-start: several short runs from the beginning, of which the best one carries on.

On some tasks the first generations settle on a behaviour, such as a gait, that later ones only
refine. Another start then gains more than further training would.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from esgrad.algorithms.needs import unchecked
from esgrad.algorithms.streams import Purpose, stream
from esgrad.config.keys import Config
from esgrad.evaluation.rollouts import RolloutPool
from esgrad.policies.file import policy_from_state
from esgrad.policies.policy import Policy, policy_state, with_network
from esgrad.rollout.task import Task
from esgrad.storage import State
from esgrad.trainers.base import Iteration, Trainer
from esgrad.trainers.registry import trainer_class

_JUDGED_SHARE = 0.1
"""A start is judged by this last part of it: one generation's mean return is too noisy."""


@dataclass(frozen=True)
class _Start:
    index: int
    merit: tuple[float, float]
    trainer: Trainer

    def state(self) -> State:
        return {"index": self.index, "merit": list(self.merit), "trainer": self.trainer.state()}


class Starts:
    """Holds the trainer of each start in turn, and then that of the best. Starts count from 0.

    They are judged by training returns and not evaluations, so that a resume may change those.
    """

    def __init__(
        self, config: Config, task: Task, first_policy: Callable[[Config], Policy]
    ) -> None:
        self._config, self._task, self._first_policy = config, task, first_policy
        first = first_policy(config)
        self.trainer = self._made(config, first)
        self._index, self._network = 0, first.network
        # Checkpoints keep this policy for the later starts, since its file may be gone by then.
        self._init = first if config.init and config.starts > 1 else None
        self._merit = (0.0, 0.0)
        """This start's sums of difficulty and of mean training return, in its judged part."""
        self._leader: _Start | None = None
        """The best of the finished runs, until it carries on."""

    def step(self, rollouts: RolloutPool, generation: int) -> Iteration:
        """Run the generation that follows `generation` finished ones, or else change nothing."""
        if self._config.starts == 1:
            return self.trainer.step(rollouts, generation)
        stage, age = self._place(generation)
        if stage < self._config.starts:
            done = self._step_of_start(rollouts, stage, age)
        elif leader := self._leader:
            done = leader.trainer.step(rollouts, age)
            self.trainer, self._index, self._leader = leader.trainer, leader.index, None
        else:
            done = self.trainer.step(rollouts, age)
        return replace(done, stats=done.stats | {"start": self._index + 1})

    def announcement(self, generation: int) -> str | None:
        """What to tell the user after `generation` finished ones, if the trainer then changes."""
        starts, length = self._config.starts, self._config.start_generations
        stage, age = self._place(generation)
        if stage == starts and self._leader:
            return f"Start {self._leader.index + 1} did best, and carries on."
        if starts > 1 and age == 0:
            return f"Start {stage + 1} of {starts}, for {length} generations."
        return None

    def age(self, generation: int) -> int:
        """How many of the run's `generation` finished ones the present trainer has made."""
        return self._place(generation - 1)[1] + 1 if generation else 0

    def state(self) -> State:
        """The entries of a checkpoint that `restore` reads."""
        if self._config.starts == 1:
            return {"trainer": self.trainer.state()}
        starts = {
            "index": self._index,
            "merit": list(self._merit),
            "init": self._init and policy_state(self._init),
            "leader": self._leader and self._leader.state(),
        }
        return {"trainer": self.trainer.state(), "starts": starts}

    def restore(self, checkpoint: State) -> None:
        if self._config.starts > 1:
            state = checkpoint["starts"]
            self._init = state["init"] and with_network(
                policy_from_state(state["init"]), self._network
            )
            self._index, self._merit = state["index"], tuple(state["merit"])
            self.trainer, self._leader = self._new_trainer(self._index), None
            if leader := state["leader"]:
                trainer = self._new_trainer(leader["index"])
                trainer.restore(leader["trainer"])
                self._leader = _Start(leader["index"], tuple(leader["merit"]), trainer)
        self.trainer.restore(checkpoint["trainer"])

    def _place(self, generation: int) -> tuple[int, int]:
        """The stage that follows `generation` finished ones, and how many its trainer has made.

        The stage is a start's index, or `starts` once the best of them carries on.
        """
        starts, length = self._config.starts, self._config.start_generations
        stage = min(generation // length, starts)
        return stage, generation - min(stage, starts - 1) * length

    def _step_of_start(self, rollouts: RolloutPool, index: int, age: int) -> Iteration:
        trainer = self.trainer if index == self._index else self._new_trainer(index)
        done = trainer.step(rollouts, age)
        difficulty, fitness = self._merit if age else (0.0, 0.0)
        left = self._config.start_generations - age
        if left <= math.ceil(_JUDGED_SHARE * self._config.start_generations):
            difficulty += done.stats.get("difficulty", 1.0)
            fitness += float(done.fitness[np.isfinite(done.fitness)].mean())
        self.trainer, self._index, self._merit = trainer, index, (difficulty, fitness)
        # Returns compare only at one difficulty, so the start that has come further wins.
        if left == 1 and (self._leader is None or self._merit > self._leader.merit):
            self._leader = _Start(index, self._merit, trainer)
        return done

    def _new_trainer(self, index: int) -> Trainer:
        """The first start has the run's own seed, so it equals a run with starts=1."""
        config = self._config
        if index:
            seed = stream(config.seed, 0, Purpose.START, index).integers(2**62)
            config = replace(config, seed=int(seed))
        return self._made(config, self._init or self._first_policy(config))

    def _made(self, config: Config, start: Policy) -> Trainer:
        with unchecked():  # The plan has warned already, and knows which keys were the user's.
            return trainer_class(config)(config, self._task, start)
