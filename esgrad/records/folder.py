"""The run folder: one writer, and files that are never half written."""

import errno
import fcntl
import itertools
import json
import math
import os
import re
import warnings
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any, Self

from esgrad import storage
from esgrad.config.keys import Config
from esgrad.config.resolve import method_of
from esgrad.config.schema import to_yaml
from esgrad.config.stored import stored_values
from esgrad.errors import InputError
from esgrad.machine import memory_bytes
from esgrad.rollout.task import without_version

RUNS = Path("runs")


class RunFolder:
    """Holds the folder's lock until it is closed. The system frees it if the process dies."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._checkpoint = path / "checkpoint.npz"
        self._previous = path / "checkpoint.previous.npz"
        try:
            self._lock = os.open(path / ".lock", os.O_CREAT | os.O_RDWR, 0o666)
        except OSError as error:
            raise InputError(f"cannot write in {path}: {error.strerror}") from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                self.close()
                raise InputError(f"{path} is in use: another process is writing that run") from None
            warnings.warn(
                f"{path} cannot be locked, so a second writer would go unseen", stacklevel=2
            )

    @classmethod
    def create(cls, config: Config) -> Self:
        """A folder that holds nothing but this run's config.yaml."""
        path = chosen_path(config)
        try:
            if path is None:
                path = _new_path(config)
            else:
                path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot create {error.filename}: {error.strerror}") from None
        if not (path / ".lock").exists():
            _refuse_if_used(path)  # Before a lock file is left among someone's own files.
        folder = cls(path)
        try:
            _refuse_if_used(path)
            folder.save_config(config)
        except BaseException:
            folder.close()
            raise
        return folder

    def close(self) -> None:
        os.close(self._lock)

    def save_config(self, config: Config) -> None:
        storage.write_text(self.path / "config.yaml", to_yaml(stored_values(config)))

    def save_checkpoint(self, state: storage.State) -> None:
        storage.save_state(self._checkpoint, "checkpoint", state, keep_as=self._previous)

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
                except (KeyError, TypeError) as error:
                    raise storage.damaged(path, "checkpoint", error) from None
            except storage.DamagedFileError as error:
                damage.append(error)
                continue
            if damage:
                warnings.warn(f"{damage[0]}. Resuming from {path.name}.", stacklevel=2)
                # Set aside, or the next save would keep it in place of the good one.
                with storage.writing(self._checkpoint):
                    self._checkpoint.replace(self.path / "checkpoint.damaged.npz")
            return
        if damage:
            raise InputError(
                f"{damage[0]}. There is no good checkpoint beside it. To repeat the run, give "
                f"{self.path / 'config.yaml'} to train."
            )
        if (self.path / "policy.npz").exists():
            raise InputError(
                f"{self.path} has no checkpoint.npz. To start a new run from its policy, use "
                f"init={self.path}."
            )

    def save_summary(self, summary: dict[str, Any]) -> None:
        storage.write_text(self.path / "summary.json", strict_json(summary, indent=2) + "\n")

    def clear_summary(self) -> None:
        """A run has a summary only while it is finished."""
        with storage.writing(self.path):
            (self.path / "summary.json").unlink(missing_ok=True)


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
    parts = [stored_values(config)["env"], *method_of(config)]
    words = (re.split("[: ]", without_version(part))[-1] for part in parts)
    stem = re.sub(r"[^\w-]+", "_", "-".join(words)) + f"-{datetime.now():%Y%m%d-%H%M%S}"
    RUNS.mkdir(exist_ok=True)
    for attempt in itertools.count(1):
        path = RUNS / (stem if attempt == 1 else f"{stem}-{attempt}")
        try:
            path.mkdir()
        except FileExistsError:
            continue
        break
    return path


def _refuse_if_used(path: Path) -> None:
    if any(entry.name not in (".lock", ".config.yaml.partial") for entry in path.iterdir()):
        is_run = (path / "config.yaml").exists()
        advice = f" To carry it on, use resume={path}." if is_run else ""
        raise InputError(
            f"{path} already holds {'a run' if is_run else 'files'}, and is never overwritten. "
            f"Choose another out= or name=.{advice}"
        )
