"""metrics.csv, and the same numbers for TensorBoard."""

import csv
import io
import os
import time
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import IO

import numpy as np

from esgrad import storage
from esgrad.config.keys import Config
from esgrad.errors import InputError, RunError
from esgrad.records.events import EventFile
from esgrad.rollout.info import info_means

COLUMNS = (
    *("generation", "env_steps", "seconds", "return_mean", "return_max", "eval_return"),
    *("episode_length", "steps_per_second", "grad_norm", "grad_variance", "grad_snr"),
    *("sigma", "lr", "dropped", "entropy", "c", "noise_share", "eval_estool_return"),
    *("eval_training_return", "confirmed_return", "difficulty", "popsize", "busy", "start"),
)
_FLUSH_SECONDS = 0.5

Row = dict[str, float]


def read_metrics(folder: Path) -> list[Row]:
    """A run's rows, without empty cells, and without a last line that was cut short."""
    path = folder / "metrics.csv"
    try:
        lines = path.read_text("utf-8-sig").rstrip("\0").splitlines(keepends=True)
        whole = csv.DictReader(line for line in lines if line.endswith("\n"))
        return [{name: _number(cell) for name, cell in row.items() if cell} for row in whole]
    except OSError as error:
        raise InputError(f"could not read {path}: {error.strerror}") from None
    except (ValueError, TypeError, csv.Error) as error:
        raise InputError(f"{path} is damaged: {error}") from None


def info_columns(chosen: Sequence[str], numbers: np.ndarray | None, prefix: str = "") -> Row:
    """The cells for the `(episodes, chosen)` numbers of `log_info`."""
    return {_info_column(name, prefix): mean for name, mean in info_means(chosen, numbers).items()}


def _info_column(name: str, prefix: str) -> str:
    return f"{prefix}info_{name.replace(':', '_')}"


def _number(cell: str) -> float:
    return int(cell) if cell.isdigit() else float(cell)


class MetricsLog:
    """Starts from the folder's first `kept` rows, since later ones will be made again."""

    def __init__(self, folder: Path, kept: int, config: Config) -> None:
        self._path = folder / "metrics.csv"
        rows = read_metrics(folder) if kept and self._path.exists() else []
        rows = [row for row in rows if row.get("generation", kept + 1) <= kept]
        if len(rows) != kept:
            warnings.warn(f"{self._path} has {len(rows)} of its first {kept} rows", stacklevel=2)
        chosen = [
            _info_column(name, prefix) for name in config.log_info or () for prefix in ("", "eval_")
        ]
        earlier = [name for row in rows for name in row]
        self._columns = list(dict.fromkeys([*COLUMNS, *earlier, *chosen]))
        header = io.StringIO()
        csv.writer(header, lineterminator="\n").writerow(self._columns)
        storage.write_text(self._path, header.getvalue() + self._lines(rows))
        with storage.writing(self._path):
            self._file: IO[bytes] = self._path.open("ab", buffering=0)
        self._events = EventFile(folder, config, rows)
        self._waiting: list[Row] = []
        self._flushed_at = 0.0
        self._broken: RunError | None = None

    def append(self, row: Row) -> None:
        self._waiting.append(row)
        if time.monotonic() - self._flushed_at > _FLUSH_SECONDS:
            self.flush()

    def flush(self, to_disk: bool = False) -> None:
        """Once a write has failed, so does every flush: no checkpoint may vouch for lost rows."""
        if self._broken:
            raise self._broken
        rows, self._waiting = self._waiting, []
        try:
            with storage.writing(self._path):
                storage.write_all(self._file, self._lines(rows).encode())
                if to_disk:
                    os.fsync(self._file.fileno())
            self._events.write(rows)
        except RunError as error:
            self._broken = error
            raise
        if rows:
            self._flushed_at = time.monotonic()

    def add_final(self, value: float, generation: int, env_steps: int) -> None:
        """The final return, which is for TensorBoard alone."""
        self._events.write_final(value, {"generation": generation, "env_steps": env_steps})

    def close(self) -> None:
        self._file.close()
        self._events.close()

    def _lines(self, rows: list[Row]) -> str:
        cells = ([str(row.get(name, "")) for name in self._columns] for row in rows)
        return "".join(",".join(line) + "\n" for line in cells)
