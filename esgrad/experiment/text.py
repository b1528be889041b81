"""Config files and command lines, read as people write them.

Scalars stay text until the key that they belong to says what type it wants, so YAML's own guesses
(`no` as False, `010` as 8, `1e-3` as a string) never come into it. Nothing is interpolated.
"""

import codecs
import json
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import yaml

from esgrad.errors import InputError

MAX_BYTES = 2**18
MAX_DEPTH = 16
MAX_ALIASES = 32
MAX_VALUES = 20_000

_STANDARD_TAG = re.compile(r"tag:yaml.org,2002:(str|int|float|bool|null|seq|map)")
_UNDECODED = "\ufffd"


class Bare(str):
    """A scalar written without quotes, which may yet turn out to be a number, a flag or null."""


def key_name(text: str) -> str:
    """A key in its clean form. What follows a dot is the user's own name, and keeps its case."""
    head, dot, rest = text.strip().partition(".")
    return head.lower().replace("-", "_") + dot + rest


def read_file(path: str | Path) -> dict[str, Any]:
    """The keys and values of a YAML or JSON file."""
    path = Path(path).expanduser()
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"could not read the config file {path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_BYTES // 1024} KiB for a config file")
    tree = parse(_decode(data), str(path), clean_keys=True)
    if tree is not None and not isinstance(tree, dict):
        raise InputError(f"{path} must hold 'key: value' lines, and it holds {str(tree)[:60]!r}")
    return tree or {}


def read_arguments(
    argv: Sequence[str], flags: Collection[str] = ()
) -> tuple[list[str], dict[str, Any]]:
    """The plain words, and the keys: `key=value`, `--key=value`, `--key value` or `--flag`."""
    words, values, rest = [], {}, list(argv)
    while rest:
        word = rest.pop(0)
        key, equals, value = word.removeprefix("--").partition("=")
        if not word.startswith("--") and (not equals or _is_path(word, key)):
            words.append(word)
            continue
        key = key_name(key)
        if not equals:
            follows = bool(rest) and not rest[0].startswith("--")
            if key in flags and not (follows and rest[0].lower() in FLAGS):
                value = "true"
            elif follows:
                value = rest.pop(0)
            else:
                raise InputError(f"--{key} needs a value")
        # The shell splits hidden=[64, 64] in two.
        while value.startswith("[") and value.count("[") > value.count("]") and rest:
            value += " " + rest.pop(0)
        values[key] = Bare(value)
    return words, values


FLAGS = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(
    ("false", "no", "off", "0"), False
)


def parse(text: str, where: str, clean_keys: bool = False) -> Any:
    """Dicts, lists and scalars. A quoted scalar is a `str`, and an unquoted one is `Bare`."""
    if text.lstrip().startswith("{") and "\t" in text and _is_json(text):
        text = text.replace("\t", " ")  # JSON may be indented with tabs, and YAML may not.
    try:
        events = yaml.parse(text, yaml.BaseLoader)
        documents = [
            _Builder(events, where).value(next(events), 0, clean_keys)
            for event in events
            if isinstance(event, yaml.DocumentStartEvent)
        ]
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        problem = error.problem or ""
        if "'\\t'" in problem:
            problem = "YAML does not allow a tab here. Use spaces"
        raise InputError(f"{where}, line {line + 1}: {problem}") from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"{where}, line {line}: a control character is not text") from None
    documents = [document for document in documents if document != ""]
    if len(documents) > 1:
        raise InputError(f"{where} holds {len(documents)} documents, split by ---. Keep one.")
    return documents[0] if documents else None


class _Builder:
    """Builds one document from the parser's events, within the limits."""

    def __init__(self, events: Iterator[Any], where: str) -> None:
        self._events, self._where = events, where
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._values = self._aliases = 0

    def value(self, event: Any, depth: int, clean_keys: bool = False) -> Any:
        before = self._values
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(event, f"the alias *{event.anchor} has no anchor before it")
            value, size = self._anchors[event.anchor]
            self._aliases += 1
            self._count(event, size, depth)
            return value
        self._count(event, 1, depth)
        if event.tag is not None and not _STANDARD_TAG.fullmatch(event.tag):
            raise self._error(event, f"the tag {event.tag} is not allowed")
        if isinstance(event, yaml.ScalarEvent):
            if _UNDECODED in event.value:
                raise self._error(event, f"{event.value!r} is not UTF-8. Save the file as UTF-8")
            quoted = event.style or (event.tag or "").endswith(":str")
            value = event.value if quoted else Bare(event.value)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self.value(item, depth + 1) for item in self._until(yaml.SequenceEndEvent)]
        else:
            value = self._mapping(depth, clean_keys)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before
        return value

    def _mapping(self, depth: int, clean_keys: bool) -> dict[str, Any]:
        mapping, lines = {}, {}
        for event in self._until(yaml.MappingEndEvent):
            key = self.value(event, depth + 1)
            if not isinstance(key, str):
                raise self._error(event, "a key must be a name")
            key = key_name(key) if clean_keys else str(key)
            if key in lines:
                raise self._error(event, f"{key} is given twice, here and on line {lines[key]}")
            lines[key] = event.start_mark.line + 1
            mapping[key] = self.value(next(self._events), depth + 1)
        return mapping

    def _until(self, end: type) -> Iterator[Any]:
        while not isinstance(event := next(self._events), end):
            yield event

    def _count(self, event: Any, size: int, depth: int) -> None:
        self._values += size
        for what, count, limit in (
            ("levels of nesting", depth, MAX_DEPTH),
            ("aliases", self._aliases, MAX_ALIASES),
            ("values, with aliases expanded", self._values, MAX_VALUES),
        ):
            if count > limit:
                raise self._error(event, f"this is over the limit of {limit:,} {what}")

    def _error(self, event: Any, problem: str) -> InputError:
        return InputError(f"{self._where}, line {event.start_mark.line + 1}: {problem}")


def _decode(data: bytes) -> str:
    """By the byte-order mark, or else as UTF-8. What that cannot read is harmless in a comment."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    return data.decode(encoding, "replace")


def _is_json(text: str) -> bool:
    try:
        json.loads(text)
    except (ValueError, RecursionError):
        return False
    return True


def _is_path(word: str, key: str) -> bool:
    """Whether a word with = in it is a path, such as runs/lr=0.1, and not a key."""
    return not re.fullmatch(r"[\w.-]*", key) or (
        word.lower().endswith((".yaml", ".yml", ".json", ".npz")) and Path(word).is_file()
    )
