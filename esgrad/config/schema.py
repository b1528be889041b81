"""Keys declared as dataclass fields: how each is parsed, checked and written."""

import dataclasses
import math
import os
import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np
import yaml

from esgrad import checks
from esgrad.config.text import FLAGS, MAX_DEPTH, Bare, key_name, parse
from esgrad.errors import InputError, brief, unknown

Parser = Callable[[str, Any], Any]
"""From a key's name and its value, as text or as a Python object, to its checked value."""

MAX_LAYERS = 64

_DIGITS = r"\d+(_\d+)*"
_NUMBER = re.compile(
    rf"[+-]?({_DIGITS}(\.({_DIGITS})?)?|\.{_DIGITS})([eE][+-]?\d{{1,3}})?", re.ASCII
)
_WITH_COMMA = re.compile(r"[+-]?[\d.]+(,[\d.]+)+([eE][+-]?\d+)?")
_NULLS = ("null", "none", "~", "")
_INFINITIES = ("inf", ".inf", "infinity")


def key(
    default: Any,
    parser: Parser,
    help: str,
    *,
    selective: bool = False,
    since: int = 1,
    before: Any = dataclasses.MISSING,
) -> Any:
    """A field. Only some algorithms use a `selective` key.

    Format version `since` brought it, and earlier runs had the value `before`, or the default.
    """
    metadata = {"parser": parser, "help": help, "selective": selective, "since": since}
    if before is not dataclasses.MISSING:
        metadata["before"] = before
    return dataclasses.field(
        default_factory=lambda: dict(default) if isinstance(default, dict) else default,
        metadata=metadata,
    )


def real(**bounds: float) -> Parser:
    return lambda name, value: checks.number(name, _numeric(name, value), **bounds)


def count(least: int = 0, most: int = 2**62) -> Parser:
    def parse_count(name: str, value: Any) -> int:
        if isinstance(value, str) and re.fullmatch(r"[1-9]\d{0,2}(\.\d{3})+", value.strip()):
            raise InputError(
                f"{name}={value.strip()} is ambiguous. Write a whole number, with nothing or _ "
                "between thousands."
            )
        return checks.whole(name, _numeric(name, value), least=least, most=most)

    return parse_count


def one_of(*options: str) -> Parser:
    return partial(checks.choice, options=options)


def optional(parser: Parser) -> Parser:
    """`parser`, or null. For text, a quoted "null" is still text."""

    def parse_optional(name: str, value: Any) -> Any:
        if value is None or (isinstance(value, Bare) and _is_null(value)):
            return None
        if isinstance(value, str) and value.strip() and _is_null(value):
            with suppress(InputError):
                return parser(name, value)
            return None
        return parser(name, value)

    parse_optional.inner = parser  # type: ignore[attr-defined]
    return parse_optional


def flag(name: str, value: Any) -> bool:
    word = str(value).strip().lower()
    if word not in FLAGS:
        raise InputError(f"{name} must be true or false, got {brief(value)}")
    return FLAGS[word]


def text(name: str, value: Any) -> str:
    written = str(value).strip() if isinstance(value, str | os.PathLike) else ""
    if not written or re.search(r"[\x00-\x1f]", written):
        raise InputError(f"{name} must be a name or a path, got {brief(value)}")
    return str(value)


def path(name: str, value: Any) -> str:
    """A path that can be used, with ~ expanded."""
    return str(checks.path(name, text(name, value)))


def name_or_object(name: str, value: Any) -> Any:
    plain = value is None or isinstance(value, str | os.PathLike | list | dict | int | float)
    return text(name, value).strip() if plain else value


def sizes(name: str, value: Any) -> tuple[int, ...]:
    """64,64 or [64, 64] or 64x64 or 64-64. Nothing, or 0, is no layers."""
    if value is None or str(value).strip().lower() in (*_NULLS, "0", "linear"):
        return ()
    if isinstance(value, str):
        inside = re.sub(r"^\[(.*)\]$|^\((.*)\)$", r"\1\2", value.strip()).strip().rstrip(",")
        value = re.split(r" ?, ?| |(?<=\d)[xX×-](?=\d)", " ".join(inside.split())) if inside else []
    items = value if isinstance(value, list | tuple | np.ndarray) else [value]
    if len(items) > MAX_LAYERS:
        raise InputError(f"{name} has {len(items):,} layers; the limit is {MAX_LAYERS}")
    if any(isinstance(item, str) and re.match(r"0\d", item) for item in items):
        raise InputError(f"{name}={shown(items)} is ambiguous. Put nothing between thousands.")
    return checks.sizes(name, [_numeric(name, item) for item in items])


def keywords(name: str, value: Any) -> dict[str, Any]:
    """Arguments for someone else's code, typed by how they are written."""
    value = _guess(name, value)
    if value is not None and not isinstance(value, dict):
        raise InputError(f"{name} must be given as {name}.NAME=VALUE, got {brief(value)}")
    return value or {}


def names(name: str, value: Any) -> tuple[str, ...]:
    """a,b or [a, b]."""
    return tuple(dict.fromkeys(text(name, item).strip() for item in _items(name, value)))


def calls(name: str, value: Any) -> tuple[Any, ...]:
    """As `names`, but each may have arguments for someone else's code: [a, {b: {size: 4}}]."""
    found: list[Any] = []
    for item in _items(name, value):
        for callee, arguments in item.items() if isinstance(item, Mapping) else [(item, None)]:
            callee, arguments = text(name, callee).strip(), _guess(f"{name}.{callee}", arguments)
            if not isinstance(arguments, dict | None):
                raise InputError(
                    f"{name} must give {callee}'s arguments by name, as in "
                    f"[{{{callee}: {{NAME: VALUE}}}}], got {brief(arguments)}"
                )
            found.append({callee: arguments} if arguments else callee)
    return tuple(found)


def _items(name: str, value: Any) -> list[Any]:
    if isinstance(value, str):
        is_yaml = value.strip().startswith(("[", "{"))
        value = parse(value, name) if is_yaml else value.split(",")
    return list(value) if isinstance(value, list | tuple) else [value]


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
    parsers = {field.name: field.metadata["parser"] for field in dataclasses.fields(schema)}
    return {name for name, parser in parsers.items() if getattr(parser, "inner", parser) is flag}


def to_yaml(values: Mapping[str, Any]) -> str:
    """Text that `read_file` and `parse_keys` turn back into `values`."""

    class Dumper(yaml.SafeDumper):
        def ignore_aliases(self, data: Any) -> bool:
            return True

    def string(dumper: Dumper, value: str) -> yaml.Node:
        plain = re.fullmatch(r"[A-Za-z][\w./-]*", value) and _guess_word("", Bare(value)) == value
        return dumper.represent_scalar("tag:yaml.org,2002:str", value, None if plain else '"')

    def sequence(dumper: Dumper, value: Any) -> yaml.Node:
        return dumper.represent_sequence("tag:yaml.org,2002:seq", value, flow_style=True)

    Dumper.add_representer(str, string)
    Dumper.add_representer(tuple, sequence)
    Dumper.add_representer(list, sequence)
    text = yaml.dump(dict(values), Dumper=Dumper, sort_keys=False, width=1000, allow_unicode=True)
    return text.replace("\ufffd", "\\uFFFD")  # As it stands, it is read as a wrong encoding.


def shown(value: Any) -> str:
    """A value as it would be typed."""
    if isinstance(value, tuple | list):
        return ",".join(map(shown, value)) or "[]"
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return str(value)


def _is_null(value: str) -> bool:
    return value.strip().lower() in _NULLS


def _numeric(name: str, value: Any) -> Any:
    """Text as the int or float that it spells. Anything else is left for the check to refuse."""
    if not isinstance(value, str):
        return value
    spelt = value.strip().replace("−", "-")
    if _WITH_COMMA.fullmatch(spelt):
        raise InputError(
            f"{name}={spelt[:60]} is ambiguous. Write one number, with a point for decimals and "
            "nothing or _ between thousands. For several values, use esgrad.sweep."
        )
    if len(spelt) > 400 or not _NUMBER.fullmatch(spelt):
        return str(value)
    number = Decimal(spelt)
    is_whole = number == number.to_integral_value() and abs(number) < 2**63
    return int(number) if is_whole or not re.search("[.eE]", spelt) else float(number)


def _guess(name: str, value: Any, depth: int = 0) -> Any:
    """`value` as the plain data that config.yaml and a policy file give back unchanged."""
    if depth >= MAX_DEPTH:
        raise InputError(f"{name} is over the limit of {MAX_DEPTH} levels of nesting")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    elif isinstance(value, os.PathLike):
        value = str(value)
    elif isinstance(value, Bare):
        value = _guess_word(name, value)
    if isinstance(value, Mapping) and all(isinstance(k, str) for k in value):
        return {str(k): _guess(f"{name}.{k}", v, depth + 1) for k, v in value.items()}
    if isinstance(value, list | tuple):
        return [_guess(name, item, depth + 1) for item in value]
    if value is not None and type(value) not in (str, bool, int, float):
        raise InputError(
            f"{name} must be plain data that config.yaml can hold, got {brief(value)}. "
            "To use an object, give env= a function that builds the environment."
        )
    if isinstance(value, float) and math.isnan(value):
        raise InputError(f"{name} must not be NaN")
    return value


def _guess_word(name: str, value: Bare) -> Any:
    word = value.strip().lower()
    if word.startswith(("[", "{", '"', "'")):
        return parse(value, name)
    if word.startswith("(") and word.endswith(")") and "," in word:
        return parse(f"[{value.strip()[1:-1]}]", name)
    if _is_null(word) and value.strip() != "none":  # Many environments take the text "none".
        return None
    if word in FLAGS and not word.isdigit():
        return FLAGS[word]
    if re.sub("^[+-]", "", word) in (*_INFINITIES, "nan", ".nan"):
        return float(word.replace(".", ""))
    number = _numeric(name, value)
    is_float = isinstance(number, int) and re.search("[.e]", word)
    return float(word.replace("−", "-")) if is_float else number
