"""metrics.csv, and the same numbers for TensorBoard."""

import os
import re
import time
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import IO

import numpy as np

from esgrad import storage
from esgrad.config.keys import Config
from esgrad.errors import InputError, RunError, brief
from esgrad.records.events import EventFile
from esgrad.records.table import KEY, LogTable, read_table
from esgrad.records.table import Row as Row
from esgrad.rollout.info import info_means

COLUMNS = (
    *("generation", "env_steps", "seconds", "return_mean", "return_max", "eval_return"),
    *("episode_length", "steps_per_second", "grad_norm", "grad_variance", "grad_snr"),
    *("sigma", "lr", "dropped", "entropy", "c", "noise_share", "eval_estool_return"),
    *("eval_training_return", "confirmed_return", "difficulty", "popsize", "busy", "start"),
    *("kl", "clip_fraction", "explained_variance"),
)
INFO_PREFIXES = ("info_", "eval_info_")
CALLBACK_PREFIX = "callback/"
_FLUSH_SECONDS = 0.5


def read_metrics(folder: Path) -> list[Row]:
    """A run's rows in order, without empty cells and without the user's own columns."""
    path = folder / "metrics.csv"
    table = read_table(path, _column_of)
    if table.torn_line:
        warnings.warn(f"{path}, line {table.torn_line} is cut short, and left out", stacklevel=2)
    return list(table.rows.values())


def read_history(folder: Path) -> dict[str, np.ndarray]:
    """The same by columns, with NaN for the empty cells."""
    rows = read_metrics(folder)
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: np.array([row.get(name, np.nan) for row in rows]) for name in names}


def callback_column(name: str) -> str:
    if not (isinstance(name, str) and re.fullmatch(r"\w[\w./-]{0,99}", name)):
        raise InputError(
            f"a logged name must be up to 100 letters, digits and _ . / -, got {brief(name)}"
        )
    return CALLBACK_PREFIX + name


def info_names(chosen: Sequence[str] | None) -> dict[str, str]:
    """The column of each entry of `log_info`. A colon stays only where two would share one."""
    plain = {name: name.replace(":", "_") for name in chosen or ()}
    spelt = list(plain.values())
    return {name: f"info_{name if spelt.count(own) > 1 else own}" for name, own in plain.items()}


def info_columns(chosen: Sequence[str], numbers: np.ndarray | None, prefix: str = "") -> Row:
    """The cells for the `(episodes, chosen)` numbers of `log_info`."""
    names = info_names(chosen)
    return {prefix + names[name]: mean for name, mean in info_means(chosen, numbers).items()}


def _column_of(heading: str) -> str | None:
    if heading.startswith((*INFO_PREFIXES, CALLBACK_PREFIX)):
        return heading
    name = re.sub(r"[\s-]+", "_", heading.lower())
    return name if name in COLUMNS else None


class MetricsLog:
    """Writes both logs, starting from the first `kept` rows that the folder has.

    A resume makes the later ones again. Nothing is written before `begin`.
    """

    def __init__(self, folder: Path, kept: int, config: Config) -> None:
        self._path = folder / "metrics.csv"
        self._table = table = self._read()
        table.rows = {
            generation: row for generation, row in table.rows.items() if generation <= kept
        }
        if len(table.rows) != kept:
            found = len(table.rows)
            warnings.warn(f"{self._path} has {found} of its first {kept} rows", stacklevel=2)
        infos = info_names(config.log_info).values()
        wanted = [*COLUMNS, *(prefix + name for name in infos for prefix in ("", "eval_"))]
        table.columns += [name for name in wanted if name not in table.columns]
        self._file: IO[bytes] | None = None
        self._events = EventFile(folder, config)
        self._waiting: dict[int, Row] = {}
        self._flushed_at = 0.0
        self._broken: RunError | None = None

    def drop_evaluation(self, generation: int) -> None:
        """Before `begin`: take back what `add_results` put in this generation's row."""
        row = self._table.rows.get(generation, {})
        for name in [name for name in row if name.startswith("eval_")]:
            del row[name]

    def begin(self, changes: storage.Transaction) -> None:
        """Write both logs anew, with the rows so far."""
        self._table.rows |= self._waiting
        self._table.columns += self._new_columns(self._waiting)
        self._waiting = {}
        changes.write(self._path, self._table.to_bytes())
        self._events.begin(changes, list(self._table.rows.values()))
        changes.then(self._path, self._open)

    def append(self, row: Row) -> None:
        self._waiting[int(row[KEY])] = row
        if self._file and time.monotonic() - self._flushed_at > _FLUSH_SECONDS:
            self.flush()

    @property
    def has_callback_columns(self) -> bool:
        return any(name.startswith(CALLBACK_PREFIX) for name in self._table.columns)

    def add_callback_cells(self, row: Row) -> None:
        """Add a callback's first cells to a row that has been appended. This rewrites the file."""
        if cells := {name: row[name] for name in self._new_columns({0: row})}:
            self.flush()
            self._widen([*cells])
            with storage.Transaction() as changes:
                self.add_results(changes, row, cells, None)
                changes.then(self._path, self._open)

    def flush(self, to_disk: bool = False) -> None:
        """Once a write has failed, so does every flush: no checkpoint may vouch for lost rows."""
        assert self._file is not None
        if self._broken:
            raise self._broken
        rows, self._waiting = self._waiting, {}
        try:
            if added := self._new_columns(rows):
                self._widen(added)
            with storage.writing(self._path):
                storage.write_all(self._file, self._table.lines(rows))
                if to_disk:
                    os.fsync(self._file.fileno())
            self._events.write(list(rows.values()))
        except RunError as error:
            self._broken = error
            raise
        if rows:
            self._flushed_at = time.monotonic()

    def add_results(
        self, changes: storage.Transaction, place: Row, evaluation: Row, final: float | None
    ) -> None:
        """The closing evaluation joins the last row. The final return is for TensorBoard alone."""
        if evaluation:
            table = self._read()
            table.rows.get(int(place[KEY]), {}).update(evaluation)
            changes.write(self._path, table.to_bytes())
        self._events.write_results(place, evaluation, final)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
        self._events.close()

    def _new_columns(self, rows: dict[int, Row]) -> list[str]:
        """A callback may begin to log a number in any generation."""
        names = dict.fromkeys(name for row in rows.values() for name in row)
        known = self._table.columns
        return [name for name in names if name.startswith(CALLBACK_PREFIX) and name not in known]

    def _widen(self, added: list[str]) -> None:
        try:
            table = self._read()
        except InputError as error:  # It has been edited while the run goes on.
            raise RunError(str(error)) from None
        table.columns += [
            name for name in (*self._table.columns, *added) if name not in table.columns
        ]
        with storage.Transaction() as changes:
            changes.write(self._path, table.to_bytes())
            changes.then(self._path, self._open)
        self._table.columns = table.columns

    def _read(self) -> LogTable:
        return read_table(self._path, _column_of) if self._path.exists() else LogTable()

    def _open(self) -> None:
        if self._file is not None:
            self._file.close()
        self._file, self._table.rows = self._path.open("ab", buffering=0), {}
