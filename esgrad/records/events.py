"""TensorBoard's event file.

The library's threaded writer hides a full disk, so its messages are written from here.
"""

import os
import struct
import time
from pathlib import Path
from typing import IO, Any

from esgrad import storage
from esgrad.config.keys import PLACEMENT, Config
from esgrad.config.schema import shown
from esgrad.config.stored import stored_values

# TensorBoard opens the first two groups of the alphabet, so the returns come first.
_GROUPS = {
    "episodes": "return_mean return_max eval_return eval_estool_return eval_training_return "
    "confirmed_return final_return episode_length",
    "gradient": "grad_norm grad_variance grad_snr noise_share",
    "search": "sigma lr c entropy popsize difficulty start",
    "work": "generation env_steps seconds steps_per_second busy dropped",
}
_TAGS = {name: f"{group}/{name}" for group, names in _GROUPS.items() for name in names.split()}
_FINAL = "final_return"


class EventFile:
    """Takes the place of the folder's event files, and starts with `rows`.

    With `tensorboard=false` nothing is written.
    """

    def __init__(self, folder: Path, config: Config, rows: list[dict[str, float]]) -> None:
        self._file: IO[bytes] | None = None
        self._x = config.tensorboard_x
        # A new name, since a TensorBoard that is running never rereads a file that it knows.
        self._path = folder / f"events.out.tfevents.{time.time():.6f}.{os.getpid()}"
        earlier = list(folder.glob("events.out.tfevents.*"))
        with storage.writing(self._path):
            for old in earlier:
                # Its Python loader stops for good at a file that has been deleted.
                os.truncate(old, 0)
            if not config.tensorboard:
                return
            self._file = self._path.open("wb", buffering=0)

        from tensorboard.compat.proto.event_pb2 import Event
        from tensorboard.plugins.hparams.summary_v2 import hparams_pb

        plain = {
            name: value if isinstance(value, int | float) else shown(value)
            for name, value in stored_values(config).items()
            if name not in PLACEMENT
        }
        now = time.time()
        self._put(
            [
                Event(wall_time=now, file_version="brain.Event:2"),
                *(_retraction(now) if earlier else ()),
                Event(wall_time=now, summary=hparams_pb(plain, trial_id=str(folder))),
            ]
        )
        self.write(rows)

    def write(self, rows: list[dict[str, float]]) -> None:
        """One event a row, with the last stamped now."""
        if self._file is None or not rows:
            return
        from tensorboard.compat.proto.event_pb2 import Event

        events, start = [], time.time() - rows[-1].get("seconds", 0)
        for row in rows:
            event = Event(wall_time=start + row.get("seconds", 0), step=int(row[self._x]))
            add = event.summary.value.add
            for name, value in row.items():
                if name != self._x:
                    add(tag=_tag(name), simple_value=value)
            events.append(event)
        self._put(events)

    def write_final(self, value: float, position: dict[str, float]) -> None:
        self.write([{self._x: position[self._x], _FINAL: value}])

    def close(self) -> None:
        if self._file is not None:
            self._file.close()

    def _put(self, events: list[Any]) -> None:
        assert self._file is not None
        with storage.writing(self._path):
            storage.write_all(self._file, b"".join(_record(e.SerializeToString()) for e in events))


def _tag(name: str) -> str:
    return f"info/{name}" if name.startswith(("info_", "eval_info_")) else _TAGS.get(name, name)


def _retraction(now: float) -> list[Any]:
    """Events that make a running TensorBoard forget what it has read from the earlier files.

    The fast loader drops a tag's points once it meets an earlier step, which the rows that follow
    bring for all tags but the final return. That gets a point with no value, which is not shown.
    The Python loader drops everything at the start of a session, unless that is its first.
    """
    from tensorboard.compat.proto.event_pb2 import Event, SessionLog

    blank = Event(wall_time=now)
    value = blank.summary.value.add(tag=_tag(_FINAL))
    value.tensor.dtype = "DT_FLOAT"
    value.tensor.tensor_shape.dim.add(size=0)
    value.metadata.plugin_data.plugin_name = "scalars"
    start = Event(wall_time=now, session_log=SessionLog(status=SessionLog.START))
    return [blank, start, start]


def _record(data: bytes) -> bytes:
    """A TFRecord: the length and the data, each followed by its masked CRC-32C."""
    length = struct.pack("<Q", len(data))
    return length + _masked_crc(length) + data + _masked_crc(data)


def _masked_crc(data: bytes) -> bytes:
    # TensorBoard's own CRC is a Python loop, as slow as a whole generation of a cart-pole.
    from google_crc32c import value

    crc = value(data)
    return struct.pack("<I", (((crc >> 15) | (crc << 17)) + 0xA282EAD8) & 0xFFFFFFFF)
