"""Which files and folders are esgrad's own. It changes no others.

A name proves nothing. Tables and pictures, which people go on to edit, are listed with their
digests in a hidden file beside them. Any other file, and any from before there was that list, is
known by what it holds.
"""

import hashlib
import json
import os
import re
import warnings
import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

from esgrad import storage
from esgrad.errors import InputError

LOCK, RECORD, TUNING = ".lock", "sweep.yaml", "tuning"
"""A folder's lock. In a sweep's folder: its grid, and the folder of its tuning runs."""

_LIST = ".esgrad.json"


def is_ours(path: Path) -> bool:
    """Whether esgrad may write `path`: it wrote what is there, or nothing would be lost."""
    if not os.path.lexists(path):
        return True
    try:
        if not path.is_file():
            return False
        if not path.stat().st_size:
            return True
        if digest := _listed(path.parent).get(path.name):
            return digest == _digest(_read(path))
        return any(re.fullmatch(name, path.name) and test(path) for name, test in _KINDS.items())
    except (InputError, OSError):
        return False


def check_ours(path: Path, advice: str = "Move it away first.") -> None:
    if not is_ours(path):
        raise InputError(f"{path} is not as esgrad wrote it, and is never overwritten. {advice}")


def has_checkpoint(folder: Path) -> bool:
    return any((folder / f"checkpoint{part}.npz").exists() for part in ("", ".previous"))


def is_run(folder: Path) -> bool:
    """A config.yaml is not enough, since people write and copy those themselves."""
    if not (folder / "config.yaml").is_file():
        return False
    summary = folder / "summary.json"
    if has_checkpoint(folder) or (summary.exists() and _is_summary(summary)):
        return True
    return (folder / LOCK).exists() and _is_resolved(folder / "config.yaml")


def check_run(folder: Path) -> None:
    if not is_run(folder):
        advice = " To start one from its config.yaml, give that file to train without resume=."
        raise InputError(
            f"{folder} is not a run folder: it has no "
            + (f"checkpoint.{advice}" if (folder / "config.yaml").is_file() else "config.yaml")
        )


def is_sweep(folder: Path) -> bool:
    """It has a sweep.yaml and two of three signs. A copy may lack one, and an edit spoil one."""
    if not (folder / RECORD).is_file():
        return False
    is_written = RECORD in _listed(folder) or _is_resolved(folder / RECORD)
    runs = (run for place in (folder, folder / TUNING) for run in place.glob("*/seed-*"))
    return is_written + (folder / LOCK).exists() + any(map(is_run, runs)) >= 2


def save_outputs(folder: Path, files: Mapping[str, str | bytes | None]) -> list[Path]:
    """Write these files together, or remove those that are None. Returns those that were written.

    A file that is not ours stays as it is, with a warning.
    """
    listed, written = _listed(folder), []
    with storage.new_folder(folder), storage.Transaction() as changes:
        for name, content in files.items():
            path = folder / name
            if not is_ours(path):
                if content is not None:
                    warnings.warn(
                        f"{path} is left as it is, since esgrad did not write it or it has been "
                        "edited. To get esgrad's own, move it away and repeat the command.",
                        stacklevel=2,
                    )
            elif content is None:
                changes.remove(path)
                listed.pop(name, None)
            else:
                data = content if isinstance(content, bytes) else _encode(content)
                changes.write(path, data)
                listed[name] = _digest(data)
                written.append(path)
        if listed != _listed(folder):
            changes.write(folder / _LIST, json.dumps(listed, indent=2).encode() + b"\n")
    return written


def _listed(folder: Path) -> dict[str, str]:
    with suppress(InputError):
        return storage.read_json(folder / _LIST, "a list of files")
    return {}


def _digest(data: bytes) -> str:
    return hashlib.sha256(data.replace(b"\r\n", b"\n")).hexdigest()  # Git may change line ends.


def _encode(text: str) -> bytes:
    return text.encode(errors="backslashreplace")


def _read(path: Path) -> bytes:
    return storage.read_bytes(path, 2**28)


def _holding(*patterns: bytes) -> Callable[[Path], bool]:
    def test(path: Path) -> bool:
        with suppress(InputError):
            data = _read(path)
            return all(re.search(pattern, data) for pattern in patterns)
        return False

    return test


def _is_archive(path: Path) -> bool:
    """One that does not open is taken to be damaged."""
    with (
        suppress(zipfile.BadZipFile, NotImplementedError, ValueError),
        zipfile.ZipFile(path) as own,
    ):
        return "format_version.npy" in own.namelist()
    return True


def _is_picture(path: Path) -> bool:
    """An unlisted one is ours if Matplotlib drew it, and it is beside an unlisted table of ours."""
    table = path.with_name(path.stem.removesuffix("-across-tasks") + ".md")
    is_beside = table.name not in _listed(path.parent) and _is_report(table)
    return is_beside and _holding(rb"Matplotlib")(path)


_is_summary = _holding(rb'"format_version"', rb'"final_return"')
_is_report = _holding(rb"\A## ", rb"Whole\s+run\s+is\s+the\s+mean\s+of")
_is_resolved = _holding(rb"reward_noise: ", rb"init_gain: ", rb"eval_episodes: ")
"""A config or a grid with every key spelt out, as nobody writes one."""

_KINDS: dict[str, Callable[[Path], bool]] = {
    r"events\.out\.tfevents\.\d+\.\d{6}\.\d+": lambda _: True,  # Others put a host's name there.
    r".*\.npz": _is_archive,
    r"summary\.json": _is_summary,
    r"sources\.json": _holding(rb'"format_version"', rb'"sha256"'),
    r"sweep\.yaml": lambda path: _is_resolved(path) and not _holding(rb"(^|\s)#")(path),
    r"failures\.txt": _holding(rb"\A.*/seed-\d+\r?\n"),
    r"choices\.md": _holding(rb"\A## Tuning", rb"Each setting was tried on"),
    r".*scores\.json": _holding(rb'\A\{"format_version": \d+, "metric": '),
    r".*\.md": _is_report,
    r".*\.csv": _holding(rb"\A.*,metric,final_metric,mean_env_steps\r?\n"),
    r"(?i).*\.(png|pdf|svg)": _is_picture,
}
"""For each pattern of names, whether a file holds what esgrad writes under that name."""
