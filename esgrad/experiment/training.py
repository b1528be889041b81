"""The training loop."""

import shlex
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict, dataclass
from functools import cached_property
from importlib import metadata
from pathlib import Path
from platform import python_version
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from esgrad.algorithms.population import Population
from esgrad.errors import InputError, RunError
from esgrad.experiment.config import CHANGEABLE, PLACEMENT, Config
from esgrad.experiment.display import Display, make_display
from esgrad.experiment.folder import RunFolder
from esgrad.experiment.jobs import EpisodeJob
from esgrad.experiment.metrics import MetricsLog, Row
from esgrad.experiment.plan import Plan, make_plan
from esgrad.experiment.resolve import evaluates, same_code, stored_values
from esgrad.experiment.rollouts import Rollouts, Score
from esgrad.experiment.schema import parse_keys, shown, to_yaml
from esgrad.experiment.text import parse
from esgrad.experiment.trainers import estool_returns
from esgrad.parallel.signals import Interrupted, deferred, interruptible
from esgrad.parallel.world import World
from esgrad.policies.file import policy_from_state, policy_state
from esgrad.policies.policy import Policy
from esgrad.storage import FORMAT_VERSION, State

EVAL_SEED = 1_000_000
"""Evaluations during a run use seeds from here on, and the final score uses those from 0."""


@dataclass(frozen=True)
class RunResult:
    folder: Path
    policy: Policy
    """The last policy, as in policy.npz."""
    final_return: float | None
    """Its mean return on Gymnasium, or None with final_episodes=0."""
    generations: int
    env_steps: int
    seconds: float
    stop_reason: str
    """The key whose limit was reached, or `callback`."""


class Progress:
    """What a callback is given after each generation. `metrics` is its row of metrics.csv."""

    def __init__(self, metrics: Row, folder: Path, plan: Plan) -> None:
        self.metrics, self.folder, self._plan = dict(metrics), folder, plan
        self.generation = int(metrics["generation"])

    @cached_property
    def policy(self) -> Policy:
        """The policy as it stands. Take it during the call."""
        return self._plan.policy()


Callback = Callable[[Progress], Any]


@dataclass
class _Position:
    """How far a run has come."""

    generation: int = 0
    env_steps: int = 0
    eval_steps: int = 0
    seconds: float = 0.0
    dropped: int = 0
    last_eval: float | None = None
    best_eval: float | None = None
    unlogged: Row | None = None
    """The row of a generation whose update is done, and whose evaluation is not."""


def train(config: Config, world: World, callbacks: Sequence[Callback] = ()) -> RunResult:
    """Check the config, then train it to the end. Only rank 0 calls this."""
    plan = make_plan(config)
    with ExitStack() as stack:
        stack.enter_context(deferred())
        stack.enter_context(threadpool_limits(1))  # BLAS's last bits depend on its threads.
        folder = RunFolder(Path(config.resume)) if config.resume else RunFolder.create(plan.config)
        stack.callback(folder.close)
        display = stack.enter_context(closing(make_display(plan.config)))
        run = stack.enter_context(closing(_Run(plan, folder, display, callbacks)))
        try:
            return run.complete(world)
        except Interrupted as error:
            raise Interrupted(error.number, f"{error}. {run.rescue()}") from None
        except RunError as error:
            raise RunError(f"{error}\n{run.rescue()}") from None
        except BaseException:
            run.rescue()
            raise


class _Run:
    def __init__(
        self, plan: Plan, folder: RunFolder, display: Display, callbacks: Sequence[Callback]
    ) -> None:
        self._plan, self._config, self._trainer = plan, plan.config, plan.trainer
        self._folder, self._display, self._callbacks = folder, display, callbacks
        self._at = _Position()
        self._best: Policy | None = None
        self._saved_at = time.monotonic()
        self._stop_asked = False
        values = stored_values(self._config)
        self._fixed = {k: v for k, v in values.items() if k not in (*CHANGEABLE, *PLACEMENT)}
        if self._config.resume:
            folder.load_checkpoint(self._restore)
            folder.clear_summary()
            folder.save_config(self._config)
        logged = self._at.generation - (self._at.unlogged is not None)
        hparams = {name: value for name, value in values.items() if name not in PLACEMENT}
        self._log = MetricsLog(folder.path, logged, hparams if self._config.tensorboard else None)

    def complete(self, world: World) -> RunResult:
        config, at, plan = self._config, self._at, self._plan
        pool = world.pool(config.workers, isolated=config.episode_timeout is not None)
        with closing(pool):
            self._display.begin(plan, self._folder.path, pool, at.generation)
            self._checkpoint()
            rollouts = Rollouts(
                pool,
                plan.task,
                plan.network,
                config.engine,
                config.episode_timeout,
                self._display.compiling,
            )
            rollouts.warm_up(config.popsize * config.episodes)
            self._clock = time.perf_counter() - at.seconds
            while at.unlogged is not None or not (reason := self._stop_reason()):
                at.unlogged = at.unlogged or self._step(rollouts)
                self._conclude(at.unlogged, rollouts)
            self._checkpoint()
            self._display.stopped(reason, at.generation, at.env_steps, at.seconds)
            return self._finish(reason, rollouts)

    def rescue(self) -> str:
        """Save what can be saved after a failure, and say how to carry on."""
        saved = "The last checkpoint is intact"
        with suppress(RunError):
            self._checkpoint()
            saved = f"Generation {self._at.generation} is saved"
        resume = shlex.quote(f"resume={self._folder.path}")
        return f"{saved}. To carry on:\n    python -m esgrad.train {resume}"

    def close(self) -> None:
        self._log.close()

    def _stop_reason(self) -> str | None:
        config, at = self._config, self._at
        for name, value in (
            ("target", at.last_eval),
            ("generations", at.generation),
            ("max_steps", at.env_steps),
            ("max_seconds", at.seconds),
        ):
            limit = getattr(config, name)
            if limit is not None and value is not None and value >= limit:
                return name
        return "callback" if self._stop_asked else None

    def _step(self, rollouts: Rollouts) -> Row:
        at, start = self._at, time.perf_counter()
        done = self._trainer.step(rollouts, at.generation)
        returns, lengths = done.outcomes.returns, done.outcomes.lengths
        returns, steps = returns[np.isfinite(returns)], int(lengths.sum())
        at.generation, at.env_steps = at.generation + 1, at.env_steps + steps
        at.dropped += int(done.stats["dropped"])
        at.last_eval = None
        return done.stats | {
            "generation": at.generation,
            "env_steps": at.env_steps,
            "return_mean": float(returns.sum() / returns.size),
            "return_max": float(returns.max()),
            "episode_length": steps / lengths.size,
            "steps_per_second": round(steps / (time.perf_counter() - start)),
        }

    def _conclude(self, row: Row, rollouts: Rollouts) -> None:
        config, at = self._config, self._at
        if evaluates(config) and at.generation % config.eval_every == 0:
            row |= self._evaluate(rollouts)
        row["seconds"] = at.seconds = round(time.perf_counter() - self._clock, 6)
        at.unlogged = None
        self._log.append(row)
        self._display.update(row)
        with interruptible():
            for callback in self._callbacks:
                self._stop_asked |= bool(callback(Progress(row, self._folder.path, self._plan)))
        every, seconds = config.checkpoint_every, config.checkpoint_seconds
        if (every and at.generation % every == 0) or (
            seconds and time.monotonic() - self._saved_at > seconds
        ):
            self._checkpoint()

    def _evaluate(self, rollouts: Rollouts) -> Row:
        config, at = self._config, self._at
        source = self._trainer.evaluation_source(at.generation)
        each = 1 if isinstance(source, Population) else config.eval_episodes
        label = f"the evaluation of generation {at.generation}"
        job = EpisodeJob(label, config.engine, source, each, self._trainer.normalizer)
        outcomes = rollouts.run(job, EVAL_SEED + np.arange(config.eval_episodes))
        at.eval_steps += int(outcomes.lengths.sum())
        sound = np.isfinite(outcomes.returns)
        if not sound.any():
            return {}
        at.last_eval = float(outcomes.returns[sound].mean())
        if at.best_eval is None or at.last_eval > at.best_eval:
            at.best_eval, self._best = at.last_eval, self._plan.policy()
        row = {"eval_return": at.last_eval}
        if config.reward == "estool":
            row["eval_estool_return"] = float(estool_returns(outcomes)[sound].mean())
        return row

    def _finish(self, reason: str, rollouts: Rollouts) -> RunResult:
        config, at, policy = self._config, self._at, self._plan.policy()
        scores: dict[str, Score] = {}
        for engine in dict.fromkeys((config.engine, "gymnasium") if config.final_episodes else ()):
            seeds = range(config.final_episodes)
            scores[engine] = rollouts.score(policy, seeds, engine, "the final score")
            self._display.say(f"Final return: {scores[engine]}")
        final = scores.get("gymnasium")
        if final:
            self._log.add_final("final_return", final.mean, at.generation)
        self._folder.save_summary(
            {
                "format_version": FORMAT_VERSION,
                "final_return": final and final.mean,
                "final_std": final and final.statistic(np.std),
                "final_episodes": config.final_episodes,
                "engine": final and final.engine,
                "training_engine": config.engine,
                "training_engine_return": final and scores[config.engine].mean,
                "best_eval_return": at.best_eval,
                "generations": at.generation,
                "env_steps": at.env_steps,
                "eval_steps": at.eval_steps,
                "dropped": at.dropped,
                "seconds": at.seconds,
                "stop_reason": reason,
                "versions": _versions(),
            }
        )
        self._display.say(f"Saved in {self._folder.path}")
        mean = final.mean if final else None
        return RunResult(
            self._folder.path, policy, mean, at.generation, at.env_steps, at.seconds, reason
        )

    def _checkpoint(self) -> None:
        """Rows, then the checkpoint that counts them, then the policies, which it can remake."""
        self._log.flush(to_disk=True)
        self._folder.save_checkpoint(
            {
                "config": to_yaml(self._fixed),
                "position": asdict(self._at),
                "trainer": self._trainer.state(),
                "best": self._best and policy_state(self._best),
            }
        )
        policy = self._plan.policy()
        policy.save(self._folder.path / "policy.npz")
        (self._best or policy).save(self._folder.path / "best.npz")
        self._saved_at = time.monotonic()

    def _restore(self, state: State) -> None:
        for name, value in parse_keys(Config, parse(state["config"], "the checkpoint")).items():
            now = self._fixed.get(name, value)
            if now != value and not (name in ("env", "estimator") and same_code(now, value)):
                raise InputError(
                    f"{name} cannot change on resume: the checkpoint has {name}={shown(value)}, "
                    f"and config.yaml now says {shown(now)}"
                )
        self._trainer.restore(state["trainer"])
        self._at = _Position(**state["position"])
        self._best = state["best"] and policy_from_state(state["best"])


def _versions() -> dict[str, str]:
    versions = {"python": python_version()}
    for name in ("esgrad", "numpy", "scipy", "numba", "gymnasium", "box2d", "cma", "mpi4py"):
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions
