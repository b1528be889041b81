"""Keys declared as dataclass fields: how each is parsed, checked and explained."""

import dataclasses
import os
import re
import textwrap
from collections.abc import Callable, Collection, Mapping
from decimal import Decimal
from functools import partial
from typing import Any, TypeVar

import numpy as np
import yaml

from esgrad import checks
from esgrad.errors import InputError, unknown
from esgrad.experiment.text import FLAGS, Bare, key_name, parse

T = TypeVar("T")
Parser = Callable[[str, Any], Any]
"""From a key's name and its value, as text or as a Python object, to its checked value."""

_NUMBER = re.compile(r"[+-]?(\d+(_\d+)*\.?\d*(_\d+)*|\.\d+)([eE][+-]?\d{1,3})?", re.ASCII)
_WITH_COMMA = re.compile(r"[+-]?[\d.]+(,[\d.]+)+([eE][+-]?\d+)?")
_NULLS = ("null", "none", "~", "")


def key(default: Any, parser: Parser, help: str, *, only: str = "") -> Any:
    """A field. `only` lists the algorithms that use it, if not all do."""
    metadata = {"parser": parser, "help": help, "only": tuple(only.split())}
    return dataclasses.field(
        default_factory=lambda: dict(default) if isinstance(default, dict) else default,
        metadata=metadata,
    )


def real(**bounds: float) -> Parser:
    return lambda name, value: checks.number(name, _numeric(name, value), **bounds)


def count(least: int = 0, most: int = 2**62) -> Parser:
    return lambda name, value: checks.whole(name, _numeric(name, value), least=least, most=most)


def one_of(*options: str) -> Parser:
    return partial(checks.choice, options=options)


def optional(parser: Parser) -> Parser:
    """`parser`, or null. For text, a quoted "null" is still text."""

    def parse_optional(name: str, value: Any) -> Any:
        written = isinstance(value, Bare) or (isinstance(value, str) and parser is not text)
        return None if value is None or (written and _is_null(value)) else parser(name, value)

    return parse_optional


def flag(name: str, value: Any) -> bool:
    word = str(value).strip().lower()
    if word not in FLAGS:
        raise InputError(f"{name} must be true or false, got {value!r}")
    return FLAGS[word]


def text(name: str, value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or not str(value).strip() or "\0" in str(value):
        raise InputError(f"{name} must be a name or a path, got {value!r}")
    return str(value)


def name_or_object(name: str, value: Any) -> Any:
    plain = value is None or isinstance(value, str | os.PathLike | list | dict | int | float)
    return text(name, value).strip() if plain else value


def sizes(name: str, value: Any) -> tuple[int, ...]:
    """64,64 or [64, 64] or 64x64 or 64-64. Nothing, or 0, is no layers."""
    if value is None or str(value).strip().lower() in (*_NULLS, "0", "linear"):
        return ()
    if isinstance(value, str):
        inside = re.sub(r"^\[(.*)\]$|^\((.*)\)$", r"\1\2", value.strip()).strip().rstrip(",")
        value = re.split(r"\s*,\s*|\s+|(?<=\d)[x-](?=\d)", inside) if inside else []
    items = value if isinstance(value, list | tuple | np.ndarray) else [value]
    return checks.sizes(name, [_numeric(name, item) for item in items])


def keywords(name: str, value: Any) -> dict[str, Any]:
    """Arguments for someone else's code, typed by how they are written."""
    value = _guess(name, value)
    if value is not None and not isinstance(value, dict):
        raise InputError(f"{name} must be given as {name}.NAME=VALUE, got {value!r}")
    return value or {}


def parse_keys(schema: type, given: Mapping[str, Any]) -> dict[str, Any]:
    """The checked values of the keys that are given."""
    parsers = {field.name: field.metadata["parser"] for field in dataclasses.fields(schema)}
    parsed: dict[str, Any] = {}
    for written, value in given.items():
        name, dot, inner = key_name(written).partition(".")
        if name not in parsers or (dot and parsers[name] is not keywords):
            raise unknown("key", written, parsers)
        value = parsers[name](name, {inner: value} if dot else value)
        if parsers[name] is keywords and (twice := value.keys() & parsed.get(name, {})):
            raise InputError(f"{name}.{twice.pop()} is given twice")
        parsed = merged(parsed, {name: value})
    return parsed


def merged(*layers: Mapping[str, Any]) -> dict[str, Any]:
    """Later layers win. Dicts of keywords are merged, one name at a time."""
    result: dict[str, Any] = {}
    for layer in layers:
        for name, value in layer.items():
            result[name] = result.get(name, {}) | value if isinstance(value, dict) else value
    return result


def flag_names(schema: type) -> Collection[str]:
    return {field.name for field in dataclasses.fields(schema) if field.metadata["parser"] is flag}


def to_yaml(values: Mapping[str, Any]) -> str:
    """Text that `read_file` and `parse_keys` turn back into `values`."""

    class Dumper(yaml.SafeDumper):
        def ignore_aliases(self, data: Any) -> bool:
            return True

    def string(dumper: Dumper, value: str) -> yaml.Node:
        plain = re.fullmatch(r"[A-Za-z][\w./-]*", value) and _guess("", Bare(value)) == value
        return dumper.represent_scalar("tag:yaml.org,2002:str", value, None if plain else '"')

    def sequence(dumper: Dumper, value: Any) -> yaml.Node:
        return dumper.represent_sequence("tag:yaml.org,2002:seq", value, flow_style=True)

    Dumper.add_representer(str, string)
    Dumper.add_representer(tuple, sequence)
    Dumper.add_representer(list, sequence)
    return yaml.dump(dict(values), Dumper=Dumper, sort_keys=False, width=1000)


def shown(value: Any) -> str:
    """A value as it would be typed."""
    if isinstance(value, tuple | list):
        return ",".join(map(shown, value)) or "[]"
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return str(value)


def describe(schema: type) -> str:
    """Every key with its default and its meaning, for `--help`."""
    lines = []
    for field in dataclasses.fields(schema):
        only = ", ".join(field.metadata["only"])
        left = f"  {field.name}={shown(field.default_factory())}"  # type: ignore[operator]
        meaning = (f"[{only}] " if only else "") + field.metadata["help"]
        lines.append(
            textwrap.fill(meaning, 100, initial_indent=f"{left:<29} ", subsequent_indent=" " * 30)
        )
    return "\n".join(lines)


def _is_null(value: str) -> bool:
    return value.strip().lower() in _NULLS


def _numeric(name: str, value: Any) -> Any:
    """Text as the int or float that it spells. Anything else is left for the check to refuse."""
    if not isinstance(value, str):
        return value
    spelt = value.strip().replace("−", "-")
    if _WITH_COMMA.fullmatch(spelt):
        raise InputError(
            f"{name}={spelt} is ambiguous. Write one number, with a point for decimals and nothing "
            "or _ between thousands. For several values, use esgrad.sweep."
        )
    if not _NUMBER.fullmatch(spelt):
        return str(value)
    number = Decimal(spelt)
    return (
        int(number)
        if number == number.to_integral_value() and abs(number) < 2**63
        else float(number)
    )


def _guess(name: str, value: Any) -> Any:
    if isinstance(value, dict):
        return {str(k): _guess(f"{name}.{k}", v) for k, v in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_guess(name, item) for item in value]
    if isinstance(value, np.generic | os.PathLike):
        return value.item() if isinstance(value, np.generic) else str(value)
    if not isinstance(value, Bare):
        if value is None or isinstance(value, str | int | float):
            return value
        raise InputError(
            f"{name} must be plain data that config.yaml can hold, got {type(value).__name__}. "
            "To use an object, give env= a function that builds the environment."
        )
    word = value.strip().lower()
    if word.startswith(("[", "{", '"', "'")):
        return _guess(name, parse(value, name))
    if _is_null(word) and word != "none":  # Many environments take the text "none".
        return None
    if word in FLAGS and not word.isdigit():
        return FLAGS[word]
    if word.lstrip("+-") in (".inf", ".nan"):
        return float(word.replace(".", ""))
    number = _numeric(name, value)
    return float(number) if isinstance(number, int) and re.search("[.e]", word) else number
