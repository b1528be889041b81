"""How far a run has come, and how that is saved and restored."""

import shlex
import time
from contextlib import suppress
from dataclasses import asdict, dataclass

from esgrad.config.keys import CHANGEABLE, PLACEMENT, Config
from esgrad.config.schema import parse_keys, shown, to_yaml
from esgrad.config.stored import is_same, stored_values
from esgrad.config.text import parse
from esgrad.errors import InputError, RunError
from esgrad.experiment.plan import Plan
from esgrad.policies.file import policy_from_state
from esgrad.policies.policy import Policy, policy_state
from esgrad.records.folder import RunFolder
from esgrad.records.metrics import MetricsLog, Row
from esgrad.storage import State


@dataclass
class Position:
    """A run's counters."""

    generation: int = 0
    env_steps: int = 0
    eval_steps: int = 0
    seconds: float = 0.0
    dropped: int = 0
    last_eval: float | None = None
    best_eval: float | None = None
    best_episodes: int | None = None
    """How many episodes `best_eval` is the mean of."""
    unlogged: Row | None = None
    """The row of a generation whose update is done, and whose evaluation is not."""


class RunState:
    """The counters, the best policy and the log of a run. With `resume`, as its folder has them."""

    def __init__(self, plan: Plan, folder: RunFolder) -> None:
        self.plan, self.folder = plan, folder
        self.at = Position()
        self.best: Policy | None = None
        self._saved_at = time.monotonic()
        config, values = plan.config, stored_values(plan.config)
        self._fixed = {k: v for k, v in values.items() if k not in (*CHANGEABLE, *PLACEMENT)}
        if config.resume:
            folder.load_checkpoint(self._restore)
            folder.clear_summary()
            folder.save_config(config)
        logged = self.at.generation - (self.at.unlogged is not None)
        self.log = MetricsLog(folder.path, logged, config)

    def checkpoint(self) -> None:
        """Rows, then the checkpoint that counts them, then the policies, which it can remake."""
        self.log.flush(to_disk=True)
        self.folder.save_checkpoint(
            {
                "config": to_yaml(self._fixed),
                "position": asdict(self.at),
                **self.plan.starts.state(),
                "best": self.best and policy_state(self.best),
            }
        )
        policy = self.plan.policy()
        policy.save(self.folder.path / "policy.npz")
        (self.best or policy).save(self.folder.path / "best.npz")
        self._saved_at = time.monotonic()

    def checkpoint_if_due(self) -> None:
        every, seconds = self.plan.config.checkpoint_every, self.plan.config.checkpoint_seconds
        by_count = every and self.at.generation % every == 0
        by_time = seconds and time.monotonic() - self._saved_at > seconds
        if by_count or by_time:
            self.checkpoint()

    def rescue(self) -> str:
        """Save what can be saved after a failure, and say how to carry on."""
        saved = "The last checkpoint is intact"
        with suppress(InputError, RunError):
            self.checkpoint()
            saved = f"Generation {self.at.generation} is saved"
        resume = shlex.quote(f"resume={self.folder.path}")
        return f"{saved}. To carry on:\n    python -m esgrad.train {resume}"

    def close(self) -> None:
        self.log.close()

    def _restore(self, state: State) -> None:
        for name, value in parse_keys(Config, parse(state["config"], "the checkpoint")).items():
            now = self._fixed.get(name, value)
            if now != value and not is_same(name, now, value):
                raise InputError(
                    f"{name} cannot change on resume: the checkpoint has {name}={shown(value)}, "
                    f"and config.yaml now says {shown(now)}"
                )
        self.plan.starts.restore(state)
        self.at = Position(**state["position"])
        self.best = state["best"] and policy_from_state(state["best"])
