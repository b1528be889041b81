"""A config as a run folder stores it, and what a resume may change in it."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

from esgrad import storage
from esgrad.config import schema
from esgrad.config.keys import BEFORE, CHANGEABLE, CODE_KEYS, PLACEMENT, Config, as_dict
from esgrad.config.paths import same_files
from esgrad.config.text import MAX_BYTES, decode, parse, read_file, with_lines
from esgrad.errors import InputError
from esgrad.ownership import check_run
from esgrad.rollout.ids import without_version

_OBJECT = "<object> "
HOLDING_PATHS = {"env_kwargs", "wrappers", "network_kwargs"}


def stored_values(config: Config) -> dict[str, Any]:
    """The keys as config.yaml holds them. Of an object it can only hold the name."""
    values = as_dict(config) | dict.fromkeys(PLACEMENT)
    values["accept_edits"] = False  # It holds for one command, and not for the next edit too.
    return values | {
        name: stored_name(values[name]) for name in CODE_KEYS if values[name] is not None
    }


def stored_config(folder: Path) -> Config:
    """What a run folder's config.yaml says, with no preset: the run's own values are all there."""
    path = folder / "config.yaml"
    if not path.is_file():
        raise InputError(f"{folder} is not a run folder: it has no config.yaml")
    written = read_file(path)
    try:
        values = schema.parse_keys(Config, written)
    except InputError as error:
        raise InputError(f"{path} is damaged, or is not a run's own: {error}") from None
    if "env" not in values:
        raise InputError(f"{path} is damaged, or is not a run's own: it names no env")
    return Config(**BEFORE | values)


def config_file(folder: Path, config: Config) -> bytes:
    """The folder's config.yaml for `config`. If it has one, only changed keys are touched."""
    values, path = stored_values(config), folder / "config.yaml"
    if not path.exists():
        return schema.to_yaml(values).encode()
    old, data = stored_values(stored_config(folder)), storage.read_bytes(path, MAX_BYTES)
    lines = {k: schema.to_yaml({k: v}).rstrip("\n") for k, v in values.items() if v != old[k]}
    if not lines:
        return data
    text = decode(data, "surrogateescape")
    with suppress(InputError, yaml.YAMLError):
        data = with_lines(text, lines).encode(errors="surrogateescape")
        edited = schema.parse_keys(Config, parse(decode(data), str(path), clean_keys=True))
        if stored_values(Config(**BEFORE | edited)) == values:
            return data
    # It is laid out in a way that cannot be edited line by line, as JSON is.
    kept = "".join(f"# {line}\n" for line in text.splitlines())
    return (schema.to_yaml(values) + f"\n# Before a resume:\n{kept}").encode(
        errors="surrogateescape"
    )


def is_object_name(name: Any) -> bool:
    return isinstance(name, str) and name.startswith(_OBJECT)


def stored_name(value: Any) -> str:
    if isinstance(value, str):
        return value
    return _OBJECT + getattr(value, "__qualname__", type(value).__qualname__)


def needs_object(name: str, value: str) -> InputError:
    return InputError(
        f"that run's {name} was the Python object {value.removeprefix(_OBJECT)}, which no file can "
        f"hold. Give {name}= again."
    )


def resumed(given: dict[str, Any]) -> Config:
    """The config of the run that `resume` names, with those of `given` that may change."""
    folder = Path(given["resume"])
    if folder.is_file() and (folder.parent / "config.yaml").is_file():
        folder = folder.parent  # One of the run's files stands for the run.
    check_run(folder)
    stored = stored_config(folder)
    changes = {"resume": str(folder)}
    for name, value in given.items():
        old = getattr(stored, name)
        value = old | value if isinstance(old, dict) else value
        if name in CHANGEABLE or is_same(name, value, old):
            changes[name] = value
        elif name in PLACEMENT:
            if name != "resume" and value and not _names_folder(name, value, folder):
                raise InputError(f"{name} cannot be set on resume: the run stays in {folder}")
        elif value != old and (name, value) != ("engine", "auto"):
            raise InputError(
                f"{name} cannot change on resume: the run has {name}={schema.shown(old)}, and you "
                f"gave {schema.shown(value)}. These can change: {', '.join(CHANGEABLE)}. To start "
                f"a new run from its policy, use init={folder}."
            )
    config = replace(stored, **changes)  # type: ignore[arg-type]
    for name in CODE_KEYS:
        if is_object_name(getattr(config, name)):
            raise needs_object(name, getattr(config, name))
    return config


def _names_folder(name: str, value: str, folder: Path) -> bool:
    folder = folder.resolve()
    if name == "name":
        return value == folder.name
    return Path(value).resolve() in (folder, folder.parent)


def is_same(name: str, new: Any, old: Any) -> bool:
    """Whether a key that names code or files still names those that a run was started with."""
    if name in CODE_KEYS:
        return None not in (new, old) and _same_code(new, old)
    return name in HOLDING_PATHS and same_files(new, old)


def _same_code(new: Any, old: str) -> bool:
    """The same object given again or by name, or the same file after its folder has moved."""
    name = stored_name(new)
    if is_object_name(old):
        return own_name(name) == own_name(old)
    return ".py:" in old and Path(name).name == Path(old).name


def own_name(name: str) -> str:
    """A stored name without the file or module that it was found in."""
    return re.split("[: ]", name)[-1]


def short_name(name: str) -> str:
    """As `own_name`, and without an environment's version."""
    return own_name(without_version(name))
