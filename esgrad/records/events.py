"""TensorBoard's event file.

The library's threaded writer hides a full disk, so its messages are written from here.
"""

import os
import struct
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

from esgrad import storage
from esgrad.config.keys import PLACEMENT, Config
from esgrad.config.schema import shown
from esgrad.config.stored import stored_values
from esgrad.ownership import is_ours

# TensorBoard opens the first two groups of the alphabet, so the returns come first.
_GROUPS = {
    "episodes": "return_mean return_max eval_return eval_estool_return eval_training_return "
    "confirmed_return final_return episode_length",
    "gradient": "grad_norm grad_variance grad_snr noise_share kl clip_fraction explained_variance",
    "search": "sigma lr c entropy popsize difficulty start",
    "work": "generation env_steps seconds steps_per_second busy dropped",
}
_TAGS = {name: f"{group}/{name}" for group, names in _GROUPS.items() for name in names.split()}
_FINAL = "final_return"


class EventFile:
    """Takes the place of our earlier event files in the folder.

    Nothing is written before `begin`, nor with `tensorboard=false`.
    """

    def __init__(self, folder: Path, config: Config) -> None:
        self._file: IO[bytes] | None = None
        self._folder, self._config, self._x = folder, config, config.tensorboard_x

    def begin(self, changes: storage.Transaction, rows: list[dict[str, float]]) -> None:
        found = list(self._folder.glob("events.out.tfevents.*"))
        earlier = [path for path in found if path.stat().st_size and is_ours(path)]
        for path in earlier:
            changes.write(path, b"")  # Its Python loader stops for good at a file that is deleted.
        if not self._config.tensorboard:
            return

        from tensorboard.compat.proto.event_pb2 import Event
        from tensorboard.plugins.hparams.summary_v2 import hparams_pb

        plain = {
            name: value if isinstance(value, int | float) else shown(value)
            for name, value in stored_values(self._config).items()
            if name not in PLACEMENT
        }
        now = time.time()
        events = [
            Event(wall_time=now, file_version="brain.Event:2"),
            *(_retraction(now, all(map(is_ours, found))) if earlier else ()),
            Event(wall_time=now, summary=hparams_pb(plain, trial_id=str(self._folder))),
            *self._events(rows),
        ]
        # A new name, since a TensorBoard that is running never rereads a file that it knows.
        self._path = self._folder / f"events.out.tfevents.{now:.6f}.{os.getpid()}"
        changes.write(self._path, _records(events))
        changes.then(self._path, self._open)

    def write(self, rows: list[dict[str, float]]) -> None:
        if self._file is not None:
            with storage.writing(self._path):
                storage.write_all(self._file, _records(self._events(rows)))

    def write_results(
        self, place: dict[str, float], evaluation: dict[str, float], final: float | None
    ) -> None:
        if results := evaluation | ({} if final is None else {_FINAL: final}):
            self.write([{self._x: place[self._x]} | results])

    def close(self) -> None:
        if self._file is not None:
            self._file.close()

    def _open(self) -> None:
        self._file = self._path.open("ab", buffering=0)

    def _events(self, rows: list[dict[str, float]]) -> Iterator[Any]:
        """One a row, with the last stamped now."""
        from tensorboard.compat.proto.event_pb2 import Event

        start = time.time() - (rows[-1].get("seconds", 0) if rows else 0)
        for row in (row for row in rows if self._x in row):
            event = Event(wall_time=start + row.get("seconds", 0), step=int(row[self._x]))
            add = event.summary.value.add
            for name, value in row.items():
                if name != self._x:
                    add(tag=_tag(name), simple_value=value)
            yield event


def _tag(name: str) -> str:
    return f"info/{name}" if name.startswith(("info_", "eval_info_")) else _TAGS.get(name, name)


def _retraction(now: float, is_alone: bool) -> list[Any]:
    """Events that make a running TensorBoard forget what it has read from the earlier files.

    The fast loader drops a tag's points once it meets an earlier step, which the rows that follow
    bring for all tags but the final return. That gets a point with no value, which is not shown.
    The Python loader drops everything at the start of a session, unless that is its first. That
    would hide the events of the user's own writers too, so it is only for a run that `is_alone`.
    """
    from tensorboard.compat.proto.event_pb2 import Event, SessionLog

    blank = Event(wall_time=now)
    value = blank.summary.value.add(tag=_tag(_FINAL))
    value.tensor.dtype = "DT_FLOAT"
    value.tensor.tensor_shape.dim.add(size=0)
    value.metadata.plugin_data.plugin_name = "scalars"
    start = Event(wall_time=now, session_log=SessionLog(status=SessionLog.START))
    return [blank, start, start] if is_alone else [blank]


def _records(events: Iterable[Any]) -> bytes:
    return b"".join(_record(event.SerializeToString()) for event in events)


def _record(data: bytes) -> bytes:
    """A TFRecord: the length and the data, each followed by its masked CRC-32C."""
    length = struct.pack("<Q", len(data))
    return length + _masked_crc(length) + data + _masked_crc(data)


def _masked_crc(data: bytes) -> bytes:
    # TensorBoard's own CRC is a Python loop, as slow as a whole generation of a cart-pole.
    from google_crc32c import value

    crc = value(data)
    return struct.pack("<I", (((crc >> 15) | (crc << 17)) + 0xA282EAD8) & 0xFFFFFFFF)
