"""The run folder: one writer, and files that are never half written."""

import errno
import fcntl
import itertools
import json
import math
import os
import re
import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from datetime import datetime
from pathlib import Path
from typing import Any, Self

from esgrad import storage
from esgrad.config.keys import Config
from esgrad.config.resolve import method_of
from esgrad.config.stored import config_file, short_name, stored_values
from esgrad.errors import InputError
from esgrad.machine import memory_bytes
from esgrad.ownership import LOCK, check_ours, check_run, has_checkpoint, is_run
from esgrad.records.metrics import read_metrics
from esgrad.records.sources import SOURCES

RUNS = Path("runs")
MAX_NAME_BYTES = 100
_RESULTS = ("policy.npz", "best.npz", "summary.json")


class LockedFolder:
    """Makes a folder, and holds its lock until it is closed or the process dies.

    Unless `keep` has been called, closing it leaves no trace.
    """

    def __init__(self, path: Path, made: Sequence[Path] = ()) -> None:
        self.path, self._is_kept = path, os.path.lexists(path / LOCK)
        with ExitStack() as stack:
            stack.enter_context(storage.new_folder(path, made))
            try:
                lock = os.open(path / LOCK, os.O_CREAT | os.O_RDWR, 0o666)
            except OSError as error:
                raise InputError(f"cannot write in {path}: {error.strerror}") from None
            stack.callback(os.close, lock)
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno in (errno.EAGAIN, errno.EACCES):
                    raise InputError(f"{path} is in use: another process is writing it") from None
                warnings.warn(
                    f"{path} cannot be locked, so a second writer would go unseen", stacklevel=2
                )
            self._held = stack.pop_all()

    def keep(self) -> None:
        self._is_kept = True

    def close(self) -> None:
        with self._held, suppress(OSError):
            if not self._is_kept:
                (self.path / LOCK).unlink()


class RunFolder(LockedFolder):
    def __init__(self, path: Path, made: Sequence[Path] = ()) -> None:
        super().__init__(path, made)
        self._checkpoint = path / "checkpoint.npz"
        self._previous = path / "checkpoint.previous.npz"
        self._is_damaged = False

    @classmethod
    def open(cls, config: Config) -> Self:
        """The folder of the run to resume, or else an empty one. Nothing is written yet."""
        if config.resume:
            check_resumable(Path(config.resume))
            return cls(Path(config.resume))
        path = chosen_path(config)
        if path is None:
            parents = storage.missing_folders(RUNS)
            path = _new_path(config)
            return cls(path, made=[path, *parents])
        check_unused(path)
        folder = cls(path)
        try:
            check_unused(path)  # Again, now that nobody else can begin there.
        except BaseException:
            folder.close()
            raise
        return folder

    def begin(self, changes: storage.Transaction, config: Config) -> None:
        """The first changes. A run has a summary only while it is finished."""
        changes.remove(self.path / "summary.json")
        self.add_config(changes, config)
        if self._is_damaged:  # Set aside, or the next save would keep it in place of the good one.
            aside = self.path / "checkpoint.damaged.npz"
            changes.then(aside, lambda: self._checkpoint.replace(aside))
        changes.then(self.path, self.keep)

    def add_config(self, changes: storage.Transaction, config: Config) -> None:
        changes.write(self.path / "config.yaml", config_file(self.path, config))

    def add_checkpoint(self, changes: storage.Transaction, state: storage.State) -> None:
        storage.add_state(changes, self._checkpoint, "checkpoint", state, keep_as=self._previous)

    def add_summary(self, changes: storage.Transaction, summary: dict[str, Any]) -> None:
        changes.write(self.path / "summary.json", strict_json(summary, indent=2).encode() + b"\n")

    def load_checkpoint(self, restore: Callable[[storage.State], None]) -> None:
        """Restore the newest checkpoint that is whole. A run killed before its first has none."""
        damage: list[InputError] = []
        for path in (self._checkpoint, self._previous):
            if not path.exists():
                continue
            try:
                state = storage.load_state(path, "checkpoint", memory_bytes())
                try:
                    restore(state)
                except InputError:
                    raise
                except (KeyError, TypeError, ValueError) as error:
                    raise storage.damaged(path, "checkpoint", error) from None
            except storage.DamagedFileError as error:
                damage.append(error)
                continue
            if damage:
                warnings.warn(f"{damage[0]}. Resuming from {path.name}.", stacklevel=2)
                self._is_damaged = True
            return
        if damage:
            raise InputError(
                f"{damage[0]}. There is no good checkpoint beside it. To repeat the run, give "
                f"{self.path / 'config.yaml'} to train."
            )


def read_summary(folder: Path) -> dict[str, Any]:
    """Empty unless the run has finished."""
    path = folder / "summary.json"
    return storage.read_json(path, "a run's summary") if path.exists() else {}


def check_resumable(path: Path) -> None:
    """Raise `InputError` unless this is a run, and a resume would replace only files of ours."""
    config = path / "config.yaml"
    check_run(path)
    if not has_checkpoint(path) and _has_results(path):
        advice = f"To repeat the run, give {config} to train."
        if (path / "policy.npz").exists():
            advice = f"To start a new run from its policy, use init={path}."
        raise InputError(f"{path} has no checkpoint.npz. {advice}")
    for name in (*_RESULTS, "checkpoint.previous.npz", SOURCES):
        check_ours(path / name)


def check_unused(path: Path) -> None:
    """Raise `InputError` unless a new run can go here."""
    try:
        names = [entry.name for entry in path.iterdir()] if path.is_dir() else []
    except OSError as error:
        raise InputError(f"cannot write in {path}: {error.strerror}") from None
    if any(name != LOCK and not re.fullmatch(r"\..*\.partial", name) for name in names):
        advice = f" To carry it on, use resume={path}." * is_run(path)
        raise InputError(
            f"{path} already holds {'a run' if advice else 'files'}, and is never overwritten. "
            f"Choose another out= or name=.{advice}"
        )


def _has_results(path: Path) -> bool:
    if any((path / name).exists() for name in _RESULTS):
        return True
    return (path / "metrics.csv").exists() and bool(read_metrics(path))


def strict_json(value: Any, indent: int | None = None) -> str:
    """JSON with null for NaN and infinity, which the standard lacks."""

    def clean(item: Any) -> Any:
        if isinstance(item, dict):
            return {name: clean(inner) for name, inner in item.items()}
        if isinstance(item, list):
            return [clean(inner) for inner in item]
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(clean(value), indent=indent)


def chosen_path(config: Config) -> Path | None:
    if config.out is None and config.name is None:
        return None
    return (Path(config.out).expanduser() if config.out else RUNS) / (config.name or "")


def _new_path(config: Config) -> Path:
    """An empty folder, which this call has made."""
    parts = [stored_values(config)["env"], *method_of(config)]
    title = re.sub(r"[^\w-]+", "_", "-".join(map(short_name, parts)))
    stem = f"{folder_name(title)}-{datetime.now():%Y%m%d-%H%M%S}"
    for attempt in itertools.count(1):
        path = RUNS / (stem if attempt == 1 else f"{stem}-{attempt}")
        try:
            path.mkdir(parents=True)
        except OSError as error:
            if isinstance(error, FileExistsError) and os.path.lexists(path):
                continue
            raise InputError(f"cannot create {path}: {error.strerror}") from None
        break
    return path


def folder_name(text: str) -> str:
    """The letters, digits, dots and dashes of `text`, as far as they leave room for an ending."""
    return re.sub(r"[^\w.-]+", "", text).encode()[:MAX_NAME_BYTES].decode(errors="ignore")
