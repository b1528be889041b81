"""Multi-start: several short trials from the beginning, of which the best one carries on.

On some tasks the first generations settle on a behaviour, such as a gait, that later ones only
refine. Another start then gains more than further training would.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from esgrad.algorithms.streams import Purpose, stream
from esgrad.config.keys import Config
from esgrad.experiment.rollouts import Rollouts
from esgrad.experiment.trainers import Generation, Trainer, trainer_class
from esgrad.policies.file import policy_from_state
from esgrad.policies.policy import Policy, policy_state
from esgrad.rollout.task import Task
from esgrad.storage import State

_JUDGED_SHARE = 0.1
"""A trial is judged by this last part of it: one generation's mean return is too noisy."""


class Starts:
    """Holds the trainer of each start in turn, and then that of the best. Starts count from 0.

    They are judged by training returns and not evaluations, so that a resume may change those.
    """

    def __init__(
        self, config: Config, task: Task, first_policy: Callable[[Config], Policy]
    ) -> None:
        self._config, self._task, self._first_policy = config, task, first_policy
        first = first_policy(config)
        self.trainer = trainer_class(config)(config, task, first)
        self._index = 0
        # Checkpoints keep this policy for the later starts, since its file may be gone by then.
        self._init = first if config.init and config.starts > 1 else None
        self._merits = np.zeros((config.starts, 2))
        """Each start's sums of difficulty and of mean training return, in the judged part."""
        self._leader: Trainer | None = None
        """The best of the finished trials, until it carries on."""
        self._leader_index = 0

    def step(self, rollouts: Rollouts, generation: int) -> Generation:
        """Run the generation that follows `generation` finished ones, or else change nothing."""
        starts, length = self._config.starts, self._config.start_generations
        if starts == 1:
            return self.trainer.step(rollouts, generation)
        if generation < starts * length:
            done = self._step_of_trial(rollouts, *divmod(generation, length))
        else:
            trainer = self._leader or self.trainer
            done = trainer.step(rollouts, generation - (starts - 1) * length)
            self.trainer, self._index, self._leader = trainer, self._leader_index, None
        return replace(done, stats=done.stats | {"start": self._index + 1})

    def announcement(self, generation: int) -> str | None:
        """What to tell the user after `generation` finished ones, if the trainer then changes."""
        starts, length = self._config.starts, self._config.start_generations
        index, age = divmod(generation, length)
        if starts == 1 or age or index > starts:
            return None
        if index == starts:
            return f"Start {self._leader_index + 1} did best, and carries on."
        return f"Start {index + 1} of {starts}, for {length} generations."

    def age(self, generation: int) -> int:
        """How many of the run's `generation` finished ones the present trainer has made."""
        starts, length = self._config.starts, self._config.start_generations
        earlier = starts - 1 if generation > starts * length else self._index
        return generation - earlier * length

    def state(self) -> State:
        """The entries of a checkpoint that `restore` reads."""
        if self._config.starts == 1:
            return {"trainer": self.trainer.state()}
        starts = {
            "index": self._index,
            "merits": self._merits,
            "init": self._init and policy_state(self._init),
            "leader": self._leader and self._leader.state(),
            "leader_index": self._leader_index,
        }
        return {"trainer": self.trainer.state(), "starts": starts}

    def restore(self, checkpoint: State) -> None:
        if self._config.starts > 1:
            state = checkpoint["starts"]
            self._init = state["init"] and policy_from_state(state["init"])
            self._index, self._merits = state["index"], np.array(state["merits"])
            self.trainer, self._leader = self._new_trainer(self._index), None
            self._leader_index = state["leader_index"]
            if state["leader"] is not None:
                self._leader = self._new_trainer(self._leader_index)
                self._leader.restore(state["leader"])
        self.trainer.restore(checkpoint["trainer"])

    def _step_of_trial(self, rollouts: Rollouts, index: int, age: int) -> Generation:
        trainer = self.trainer if index == self._index else self._new_trainer(index)
        done = trainer.step(rollouts, age)
        self.trainer, self._index = trainer, index
        left = self._config.start_generations - age
        if left <= math.ceil(_JUDGED_SHARE * self._config.start_generations):
            fitness = done.fitness[np.isfinite(done.fitness)]
            self._merits[index] += done.stats.get("difficulty", 1.0), fitness.mean()
        # Returns compare only at one difficulty, so the start that has come further wins.
        is_ahead = tuple(self._merits[index]) > tuple(self._merits[self._leader_index])
        if left == 1 and (self._leader is None or is_ahead):
            self._leader, self._leader_index = trainer, index
        return done

    def _new_trainer(self, index: int) -> Trainer:
        """The first start has the run's own seed, and so the bits of a run without others."""
        config = self._config
        if index:
            seed = stream(config.seed, 0, Purpose.START, index).integers(2**62)
            config = replace(config, seed=int(seed))
        return trainer_class(config)(config, self._task, self._init or self._first_policy(config))
