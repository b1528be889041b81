"""How far a run has come, and how that is saved and restored."""

import shlex
import time
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from esgrad.config.keys import CHANGEABLE, PLACEMENT, Config
from esgrad.config.schema import parse_keys, shown, to_yaml
from esgrad.config.stored import is_same, stored_config, stored_values
from esgrad.config.text import parse
from esgrad.errors import InputError, RunError
from esgrad.evaluation.fitting import fitted
from esgrad.experiment.plan import Plan
from esgrad.policies.file import load_policy, policy_from_state
from esgrad.policies.policy import Policy, policy_state
from esgrad.records.folder import RunFolder, read_summary
from esgrad.records.metrics import MetricsLog, Row, info_names
from esgrad.records.sources import (
    Sources,
    add_sources,
    check_unedited,
    digests,
    edited,
    read_sources,
)
from esgrad.storage import DamagedFileError, State, Transaction, add_state

_POLICIES = ("policy.npz", "best.npz")


@dataclass
class Position:
    """A run's counters."""

    generation: int = 0
    env_steps: int = 0
    last_steps: int = 0
    """The last generation's environment steps."""
    eval_steps: int = 0
    seconds: float = 0.0
    dropped: int = 0
    last_eval: float | None = None
    best_eval: float | None = None
    best_episodes: int | None = None
    """How many episodes `best_eval` is the mean of."""
    unlogged: Row | None = None
    """The row of a generation whose update is done, and whose evaluation is not."""


@dataclass(frozen=True)
class Validation:
    """What an evaluation found. It changes the run only if it is given to `RunState.adopt`."""

    cells: Row
    steps: int
    best: Policy | None
    best_eval: float | None
    best_episodes: int | None


_LIMITS = {
    "target": "last_eval",
    "generations": "generation",
    "max_steps": "env_steps",
    "max_seconds": "seconds",
}
"""Each key that ends a run, and the counter that it limits."""


def limits_reached(config: Config, at: Position) -> list[str]:
    pairs = ((name, getattr(at, own), getattr(config, name)) for name, own in _LIMITS.items())
    return [name for name, value, limit in pairs if None not in (value, limit) and value >= limit]


class RunState:
    """The counters, the best policy and the log of a run. With `resume`, as its folder has them.

    The folder stays as it is until the first checkpoint, which for a resume follows the first new
    generation. So a resume that is refused, fails at once or has nothing to do loses nothing.
    """

    def __init__(self, plan: Plan, folder: RunFolder, sources: Sources) -> None:
        self.plan, self.folder, self._sources = plan, folder, sources
        self.at = Position()
        self.best: Policy | None = None
        self._has_begun, self._saved_at = False, time.monotonic()
        config, values = plan.config, stored_values(plan.config)
        self._fixed = {k: v for k, v in values.items() if k not in (*CHANGEABLE, *PLACEMENT)}
        self._stored = config
        """What config.yaml is to say."""
        self._summary: dict[str, Any] = {}
        if config.resume:
            self._resume()
        else:
            self._sources |= digests(_init_files(config))
        self._first = self.at.generation
        logged = self.at.generation - (self.at.unlogged is not None)
        self.log = MetricsLog(folder.path, logged, config)
        if self.at.last_eval is None:  # An unbroken run would have had no closing evaluation here.
            self.log.drop_evaluation(self.at.generation)

    @property
    def summary(self) -> dict[str, Any]:
        """The folder's summary.json, as long as it describes the present policy. Else empty."""
        return self._summary if self._summary.get("generations") == self.at.generation else {}

    @property
    def is_finished(self) -> bool:
        """Whether the folder holds a finished run, to which nothing has been added."""
        has_policies = all((self.folder.path / name).exists() for name in _POLICIES)
        return bool(self.summary) and has_policies and not self._has_begun

    def adopt(self, found: Validation) -> None:
        self.at.eval_steps += found.steps
        self.best = found.best
        self.at.best_eval, self.at.best_episodes = found.best_eval, found.best_episodes

    def record(self, row: Row) -> None:
        self.log.append(row)
        if not self._has_begun:
            self.checkpoint()

    def checkpoint(self) -> None:
        """Save the log's rows, then the checkpoint that counts them, then the policy files."""
        with Transaction() as changes:
            if self._has_begun:
                self.log.flush(to_disk=True)
            else:
                self.folder.begin(changes, self._stored)
                add_sources(changes, self.folder.path, self._sources)
                self.log.begin(changes)
            state = {
                "config": to_yaml(self._fixed),
                "position": asdict(self.at),
                **self.plan.starts.state(),
                "best": self.best and policy_state(self.best),
            }
            self.folder.add_checkpoint(changes, state)
            self._add_policies(changes)
        self._has_begun, self._saved_at = True, time.monotonic()

    def checkpoint_if_due(self) -> None:
        every, seconds = self.plan.config.checkpoint_every, self.plan.config.checkpoint_seconds
        by_count = every and self.at.generation % every == 0
        by_time = seconds and time.monotonic() - self._saved_at > seconds
        if by_count or by_time:
            self.checkpoint()

    def conclude(self, summary: dict[str, Any], closing: Validation | None) -> None:
        """Save the results. No checkpoint holds them, so they never steer a later resume."""
        with Transaction() as changes:
            if self.is_finished:
                if stored_values(self._stored) != stored_values(stored_config(self.folder.path)):
                    self.folder.add_config(changes, self._stored)
            else:
                place: Row = {"generation": self.at.generation, "env_steps": self.at.env_steps}
                cells = closing.cells if closing else {}
                self.log.add_results(changes, place, cells, summary["final_return"])
                if closing and closing.best and closing.best is not self.best:
                    add_state(
                        changes, self.folder.path / "best.npz", "policy", policy_state(closing.best)
                    )
            if summary != self.summary or not self.is_finished:
                self.folder.add_summary(changes, summary)

    def rescue(self) -> str:
        """Save what can be saved after a failure, and say how to carry on."""
        saved = "The last checkpoint is intact"
        if self._has_begun or self.at.generation > self._first:
            with suppress(InputError, RunError):
                self.checkpoint()
                saved = f"Generation {self.at.generation} is saved"
        if not self._has_begun:
            place = f"in {self.folder.path} has changed" if self.plan.config.resume else "was saved"
            return f"Nothing {place}. To try again, repeat the command."
        resume = shlex.quote(f"resume={self.folder.path}")
        return f"{saved}. To carry on:\n    python -m esgrad.train {resume}"

    def close(self) -> None:
        self.log.close()

    def _add_policies(self, changes: Transaction) -> None:
        last = self.plan.policy()
        for name, policy in zip(_POLICIES, (last, self.best or last), strict=True):
            add_state(changes, self.folder.path / name, "policy", policy_state(policy))

    def _resume(self) -> None:
        config, path = self.plan.config, self.folder.path
        before = stored_config(path)
        _check_info_columns(before, config)
        is_edited = self._compare_sources()
        with suppress(DamagedFileError):  # The checkpoint can remake it.
            if (path / "policy.npz").exists():
                fitted(load_policy(path), path, self.plan.task)
        self.folder.load_checkpoint(self._restore)
        if is_edited:  # The best policy stays, and is scored again on the task as it is now.
            self.at.best_eval = self.at.best_episodes = None
        with suppress(InputError):
            self._summary = read_summary(path)
        if reached := limits_reached(config, self.at):
            # Nothing will be trained, and config.yaml must go on repeating what was.
            stored = replace(config, **{name: getattr(before, name) for name in reached})
            if not limits_reached(stored, self.at):
                stored = replace(stored, generations=self.at.generation)
            episodes = max(config.final_episodes, self.summary.get("final_episodes", 0))
            self._stored = replace(stored, final_episodes=episodes)

    def _compare_sources(self) -> bool:
        """Whether there are edits, which the user has then accepted."""
        config, path = self.plan.config, self.folder.path
        then, names = read_sources(path), {Path(file).name for file in self._sources}
        # What a module reads as it is imported is seen only once in a process.
        self._sources |= digests(file for file in then if Path(file).name not in names)
        # The checkpoint has no more need of the first policy.
        self._sources |= {file: then[file] for file in _init_files(config) if file in then}
        changed = edited(then, self._sources)
        advice = f"Undo the edit, or start a new run from its policy with init={path}."
        check_unedited(changed, path, config.accept_edits, advice)
        return bool(changed)

    def _restore(self, state: State) -> None:
        for name, value in parse_keys(Config, parse(state["config"], "the checkpoint")).items():
            now = self._fixed.get(name, value)
            if now != value and not is_same(name, now, value):
                raise InputError(
                    f"{name} cannot change on resume: the checkpoint has {name}={shown(value)}, "
                    f"and config.yaml now says {shown(now)}"
                )
        self.plan.starts.restore(state)
        if (size := self.plan.trainer.params.size) != self.plan.network.size:
            raise InputError(
                f"the checkpoint has {size:,} parameters, and {self.plan.task.name} now needs "
                f"{self.plan.network.size:,}: its observations or actions have changed"
            )
        self.at = Position(**state["position"])
        self.best = state["best"] and policy_from_state(state["best"])


def _init_files(config: Config) -> list[str]:
    return [config.init, f"{config.init}/policy.npz"] if config.init else []


def _check_info_columns(before: Config, now: Config) -> None:
    earlier = {column: name for name, column in info_names(before.log_info).items()}
    for name, column in info_names(now.log_info).items():
        if earlier.get(column, name) != name:
            raise InputError(
                f"log_info={name} would go on in the column {column}, which holds {earlier[column]}"
            )
