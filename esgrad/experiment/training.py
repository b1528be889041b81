"""The training loop."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from esgrad.algorithms.optimize.callbacks import stops
from esgrad.config.keys import Config
from esgrad.config.resolve import evaluates
from esgrad.errors import InputError, RunError, brief
from esgrad.evaluation.preparation import checked, pool_for
from esgrad.evaluation.rollouts import RolloutPool
from esgrad.experiment.dependencies import Dependencies
from esgrad.experiment.plan import Plan, make_plan, make_task
from esgrad.experiment.result import RunResult, finish
from esgrad.experiment.run_state import Position, RunState, limits_reached
from esgrad.experiment.stalls import StallWatch
from esgrad.experiment.validation import evaluate
from esgrad.parallel.blas import one_blas_thread
from esgrad.parallel.signals import Interrupted, deferred, interruptible
from esgrad.parallel.world import World
from esgrad.policies.policy import Policy
from esgrad.records.folder import RunFolder
from esgrad.records.metrics import Row, callback_column, info_columns
from esgrad.records.sources import digests
from esgrad.terminal.display import Display, make_display
from esgrad.terminal.streams import OutputError


class Progress:
    """What a callback of `run` is given after each generation.

    Attributes:
        generation: how many generations have finished.
        metrics: this generation's row of metrics.csv, by column.
        folder: the run folder.
    """

    def __init__(self, metrics: Row, folder: Path, plan: Plan) -> None:
        self.metrics, self.folder, self._plan = dict(metrics), folder, plan
        self._row = metrics
        self.generation = int(metrics["generation"])

    @cached_property
    def policy(self) -> Policy:
        """The current policy. Read this during the callback, since training then moves on."""
        return self._plan.policy()

    def log(self, name: str, value: float) -> None:
        """During the callback, add a number to metrics.csv and TensorBoard, as `callback/NAME`."""
        column = callback_column(name)
        try:
            number = float(value.item() if hasattr(value, "item") else value + 0)
        except (RuntimeError, TypeError, ValueError):
            raise InputError(f"the logged {name} must be one number, got {brief(value)}") from None
        self._row[column] = self.metrics[column] = number


Callback = Callable[[Progress], Any]


def train(config: Config, world: World, callbacks: Sequence[Callback] = ()) -> RunResult:
    """Check the config, then train it to the end. Only rank 0 calls this."""
    with ExitStack() as stack:
        stack.enter_context(deferred())
        with interruptible():
            dependencies = Dependencies(config)
            with dependencies.watching():
                task = stack.enter_context(make_task(config, keep_open=True))
            dependencies.look_at(task.open())
            plan = make_plan(config, task, Display(config).compiling)
            with dependencies.watching():
                plan.notes.extend(checked(task, plan.config.engine, config.episode_timeout))
            sources = digests(dependencies.files())
        stack.enter_context(one_blas_thread())
        folder = stack.enter_context(closing(RunFolder.open(plan.config)))
        display = stack.enter_context(closing(make_display(plan.config)))
        run = stack.enter_context(closing(RunState(plan, folder, sources)))
        try:
            return _train_on_pool(run, world, display, callbacks)
        except Interrupted as error:
            raise Interrupted(error.number, f"{error}. {run.rescue()}") from None
        except OutputError as error:
            raise OutputError(f"{error}. {run.rescue()}".replace("\n    ", " ")) from None
        except RunError as error:
            raise RunError(f"{error}\n{run.rescue()}") from None
        except BaseException:
            run.rescue()
            raise


def _train_on_pool(
    run: RunState, world: World, display: Display, callbacks: Sequence[Callback]
) -> RunResult:
    plan, config, at = run.plan, run.plan.config, run.at
    timeout = config.episode_timeout
    with ExitStack() as stack:
        pool = stack.enter_context(closing(pool_for(plan.task, world, config.workers, timeout)))
        display.begin(plan.network.size, run.folder.path, pool, at.generation, plan.notes)
        if not config.resume:
            run.checkpoint()
        rollouts = RolloutPool(
            pool, plan.task, plan.network, config.engine, timeout, display.compiling
        )
        stack.callback(rollouts.close)
        if note := plan.trainer.prepare(rollouts):
            display.say(note)
        reason = _loop(run, rollouts, display, callbacks)
        last = None
        if not run.is_finished:
            run.checkpoint()
            if evaluates(config) and at.generation and at.last_eval is None:
                last = evaluate(run, rollouts)
                display.evaluated(last.cells)
        display.stopped(reason, at.generation, at.env_steps, at.seconds)
        return finish(run, rollouts, display, reason, last)


def _loop(
    run: RunState, rollouts: RolloutPool, display: Display, callbacks: Sequence[Callback]
) -> str:
    """Run generations until a limit is reached, and return its name."""
    config, at = run.plan.config, run.at
    start, stop_asked = time.perf_counter() - at.seconds, False
    watch = StallWatch(config, run.plan.task.head.kind == "box")
    while True:
        # A run that was stopped between an update and its evaluation resumes at the evaluation.
        if at.unlogged is None:
            if reached := limits_reached(config, at):
                if "target" not in reached:
                    display.advise(watch.at_the_end())
                return reached[0]
            if stop_asked:
                return "callback"
            if announcement := run.plan.starts.announcement(at.generation):
                display.say(announcement)
            if config.init and evaluates(config) and not (at.generation or run.best):
                run.adopt(evaluate(run, rollouts))  # Training may never do better than its start.
            at.unlogged = _step(run, rollouts, watch)

        row = at.unlogged
        if _evaluation_is_due(config, at):
            run.adopt(found := evaluate(run, rollouts, may_stop=True))
            row |= found.cells
            at.last_eval = row.get("confirmed_return", row.get("eval_return"))
        row["seconds"] = at.seconds = round(time.perf_counter() - start, 6)
        row["busy"] = round(rollouts.busy_share(), 3)
        at.unlogged = None

        # A callback may read its row from the logs. Once one adds to it, the row waits for that.
        if not (waits := run.log.has_callback_columns):
            run.record(dict(row))
        try:
            display.update(row)
            display.advise(watch.advice())
            with interruptible():
                for callback in callbacks:
                    stop_asked |= stops(callback, Progress(row, run.folder.path, run.plan))
        finally:
            if waits:
                run.record(dict(row))
            else:
                run.log.add_callback_cells(row)
        run.checkpoint_if_due()


def _evaluation_is_due(config: Config, at: Position) -> bool:
    if not evaluates(config):
        return False
    if spacing := config.eval_spacing:
        return at.env_steps // spacing > (at.env_steps - at.last_steps) // spacing
    return at.generation % config.eval_every == 0


def _step(run: RunState, rollouts: RolloutPool, watch: StallWatch) -> Row:
    """Train for one generation, and return its row of the log."""
    at, start = run.at, time.perf_counter()
    done = run.plan.starts.step(rollouts, at.generation)
    at.generation, at.env_steps = at.generation + 1, at.env_steps + done.steps
    at.dropped += int(done.stats.get("dropped", 0))
    at.last_steps, at.last_eval = done.steps, None
    row = done.stats | {"generation": at.generation, "env_steps": at.env_steps}
    if (finite := np.isfinite(done.returns)).any():
        # The task's own return may well sink while the one that is trained on rises.
        stage = done.stats.get("start"), done.stats.get("difficulty")
        watch.add(at.generation, done.training_returns[finite], stage)
        returns = done.returns[finite]
        row |= info_columns(run.plan.task.log_info, done.info) | {
            "return_mean": float(returns.sum() / returns.size),
            "return_max": float(returns.max()),
            "episode_length": int(done.lengths.sum()) / done.lengths.size,
        }
    return row | {"steps_per_second": round(done.steps / (time.perf_counter() - start))}
