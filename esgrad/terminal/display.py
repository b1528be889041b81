"""What a run shows: a live bar on a terminal, and plain lines anywhere else."""

import math
import sys
import time
from collections import deque
from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path

from esgrad.config.keys import Config
from esgrad.config.resolve import method_of
from esgrad.config.stored import stored_values
from esgrad.parallel.launcher import launch
from esgrad.parallel.pool import Pool
from esgrad.records.metrics import Row

COMPILING = "Compiling the simulator for this CPU. That happens once, and may take a minute or two."
_LINE_SECONDS = 2.0
_PACE_SECONDS = 60.0
"""The time left is judged by this much of the past, since episodes and populations grow."""


def say_compiling() -> None:
    """For a command that has no `Display`, and whose standard output is its result."""
    print(COMPILING, file=sys.stderr, flush=True)


def make_display(config: Config) -> "Display":
    # Open MPI gives its ranks a terminal even where its own output goes to a file.
    is_watched = sys.stdout.isatty() and launch() is None
    return LiveDisplay(config) if is_watched and not config.quiet else Display(config)


class Display:
    """Plain lines, one every two seconds."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._row: Row = {}
        self._unshown, self._shown_at = False, -math.inf
        self._return: float | None = None
        self._evaluation: float | None = None
        self._marks = deque([(0.0, 0.0)])
        """The run's seconds and the share that was done, at recent refreshes."""

    def say(self, line: str) -> None:
        if not self._config.quiet:
            print(line, flush=True)

    def begin(
        self, parameters: int, folder: Path, pool: Pool, generation: int, notes: Sequence[str]
    ) -> None:
        config, values = self._config, stored_values(self._config)
        method = " with ".join(method_of(config))
        self.say(
            f"{values['env']}: {method}, {parameters:,} parameters, {config.engine} engine, {pool}"
        )
        self.say(
            f"Resuming {folder} after generation {generation}"
            if config.resume
            else f"Run folder: {folder}"
        )
        for note in notes:
            self.say(note)

    def advise(self, advice: str | None) -> None:
        if advice:
            self.say(advice)

    def compiling(self) -> None:
        self.say(COMPILING)

    def update(self, row: Row) -> None:
        self._row, self._unshown = row, True
        self._return = row.get("return_mean", self._return)
        self._evaluation = row.get("eval_return", self._evaluation)
        if time.monotonic() - self._shown_at >= self._interval():
            self._refresh()

    def evaluated(self, cells: Row) -> None:
        """Add the closing evaluation to the last row."""
        if self._row and cells:
            self.update(self._row | cells)

    def stopped(self, reason: str, generation: int, steps: int, seconds: float) -> None:
        if self._unshown:
            self._refresh()
        self.close()
        limit = (
            "a callback" if reason == "callback" else f"{reason}={getattr(self._config, reason):g}"
        )
        self.say(
            f"Stopped by {limit} after {generation:,} generations, {steps:,} steps, {seconds:.1f} s"
        )
        if self._config.resume and not self._row:
            self.say(f"To train further, raise {reason} or set {reason}=null.")

    def close(self) -> None:
        pass

    def _interval(self) -> float:
        return _LINE_SECONDS

    def _refresh(self) -> None:
        self._unshown, self._shown_at = False, time.monotonic()
        self._show()

    def _show(self) -> None:
        self.say(f"generation {self._row['generation']:>5}  {self._status()}")

    def _done(self) -> float | None:
        """The share of the nearest limit that is used up. A target may end the run sooner."""
        config, row = self._config, self._row
        used = (
            (row["generation"], config.generations),
            (row["env_steps"], config.max_steps),
            (row["seconds"], config.max_seconds),
        )
        return max((min(1.0, value / limit) for value, limit in used if limit), default=None)

    def _seconds_left(self, now: float, done: float) -> float:
        marks = self._marks
        while len(marks) > 1 and marks[0][0] < now - _PACE_SECONDS:
            marks.popleft()
        then, done_then = marks[0]
        marks.append((now, done))
        return (now - then) * (1 - done) / (done - done_then) if done > done_then else 0.0

    def _status(self) -> str:
        row, done = self._row, self._done()
        parts = [] if self._return is None else [f"return {self._return:7.1f}"]
        if self._evaluation is not None:
            parts.append(f"eval {self._evaluation:7.1f}")
        parts += [f"({self._config.engine})", f"{_short(row['steps_per_second'])} steps/s"]
        if done:
            left = timedelta(seconds=round(min(self._seconds_left(row["seconds"], done), 1e9)))
            # This is no bound, since a target may come sooner and generations may grow longer.
            parts.append(f"~{left} {'left' if self._config.target is None else 'to the limit'}")
        if row.get("dropped"):
            parts.append(f"{row['dropped']} dropped")
        return "  ".join(parts)


class LiveDisplay(Display):
    def __init__(self, config: Config) -> None:
        from rich.progress import BarColumn, Progress, TextColumn

        super().__init__(config)
        columns = (
            TextColumn("gen {task.fields[generation]}"),
            BarColumn(24),
            TextColumn("{task.description}"),
        )
        self._bar = Progress(*columns, auto_refresh=False)
        self._task = self._bar.add_task("", total=None, generation=0)

    def close(self) -> None:
        if self._bar.live.is_started:
            self._bar.stop()

    def _interval(self) -> float:
        return 0.1

    def _show(self) -> None:
        done = self._done()
        self._bar.update(
            self._task,
            description=self._status(),
            total=None if done is None else 1.0,
            completed=done,
            generation=self._row["generation"],
        )
        self._bar.start()
        self._bar.refresh()


def _short(number: float) -> str:
    for size, suffix in ((1e6, "M"), (1e3, "k")):
        if number >= size:
            return (
                f"{number / size:.3g}{suffix}"
                if number < 999.5 * size
                else f"{number / size:.0f}{suffix}"
            )
    return f"{number:.0f}"
