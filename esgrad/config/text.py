"""Config files in YAML or JSON, read as people write them.

Scalars stay text until the key that they belong to says what type it wants, so YAML's own guesses
(`no` as False, `010` as 8, `1e-3` as a string) never come into it. Nothing is interpolated.
"""

import codecs
import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from esgrad import checks
from esgrad.errors import InputError, brief

MAX_BYTES = 2**18
MAX_DEPTH = 16
MAX_ALIASES = 32
MAX_VALUES = 20_000

_STANDARD_TAG = re.compile(r"tag:yaml.org,2002:(str|int|float|bool|null|seq|map)")
_UNDECODED = "\ufffd"
_CURLY_QUOTES = tuple("“”„‘’«»")
# What looks like a space, or like nothing, in text pasted from a web page or a word processor.
_ODD_SPACE = re.compile("[\xa0\u2000-\u200b\u202f\u3000\ufeff]")

FLAGS = dict.fromkeys(("true", "yes", "on", "1"), True)
FLAGS |= dict.fromkeys(("false", "no", "off", "0"), False)


class Bare(str):
    """A scalar written without quotes, which may yet turn out to be a number, a flag or null."""


def key_name(text: str) -> str:
    """A key in its clean form. What follows a dot is the user's own name, and keeps its case."""
    head, dot, rest = text.strip().partition(".")
    return head.lower().replace("-", "_") + dot + rest


def read_file(path: str | Path) -> dict[str, Any]:
    """The keys and values of a YAML or JSON file."""
    path = checks.path("the config file", path)
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"could not read the config file {path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_BYTES // 1024} KiB for a config file")
    tree = parse(decode(data), str(path), clean_keys=True)
    if tree in (None, {}):
        warnings.warn(f"{path} is empty: it holds no keys", stacklevel=2)
    if tree is not None and not isinstance(tree, dict):
        raise InputError(f"{path} must hold 'key: value' lines, and it holds {brief(tree)}")
    return tree or {}


def parse(text: str, where: str, clean_keys: bool = False) -> Any:
    """Dicts, lists and scalars. A quoted scalar is a `str`, and an unquoted one is `Bare`."""
    try:
        events = yaml.parse(_with_plain_spaces(text), yaml.BaseLoader)
        documents = [
            _Builder(events, text, where).value(next(events), 0, clean_keys)
            for event in events
            if isinstance(event, yaml.DocumentStartEvent)
        ]
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text, where) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"{where}, line {line}: a control character is not text") from None
    except InputError:
        raise
    except (OverflowError, ValueError):  # PyYAML hands any \U escape straight to chr().
        raise InputError(f"{where} has a \\U escape that is no character") from None
    documents = [document for document in documents if not _is_empty(document)]
    if len(documents) > 1:
        raise InputError(f"{where} holds {len(documents)} documents, split by ---. Keep one.")
    return documents[0] if documents else None


def with_lines(text: str, lines: Mapping[str, str]) -> str:
    """A file's `text` with these `key: value` lines in place of its own, and its comments kept."""
    readable = _with_plain_spaces(re.sub("[\ud800-\udfff]", "?", text))
    root, rest = yaml.compose(readable, yaml.BaseLoader), dict(lines)
    for name, value in reversed(root.value if root else []):
        if line := rest.pop(key_name(name.value), None):
            while isinstance(value, yaml.CollectionNode) and not value.flow_style:
                last = value.value[-1]  # A block ends only at the next key, after any comments.
                value = last[1] if isinstance(last, tuple) else last
            text = text[: name.start_mark.index] + line + text[value.end_mark.index :]
    return text + "\n" * (not text.endswith("\n")) + "".join(f"{line}\n" for line in rest.values())


class _Builder:
    """Builds one document from the parser's events, within the limits."""

    def __init__(self, events: Iterator[Any], text: str, where: str) -> None:
        self._events, self._text, self._where = events, text, where
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._values = self._aliases = 0

    def value(self, event: Any, depth: int, clean_keys: bool = False) -> Any:
        before = self._values
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(event, f"the alias *{event.anchor} has no anchor before it")
            shared, size = self._anchors[event.anchor]
            self._aliases += 1
            self._count(event, size, depth + _height(shared))
            return shared
        self._count(event, 1, depth)
        if event.tag is not None and not _STANDARD_TAG.fullmatch(event.tag):
            raise self._error(event, f"the tag {event.tag} is not allowed")
        if isinstance(event, yaml.ScalarEvent):
            value: Any = self._scalar(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self.value(item, depth + 1) for item in self._until(yaml.SequenceEndEvent)]
        else:
            value = self._mapping(depth, clean_keys)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before
        return value

    def _scalar(self, event: Any) -> str:
        value, written = event.value, self._text[event.start_mark.index : event.end_mark.index]
        if _UNDECODED in written:
            raise self._error(event, f"{brief(value)} is not UTF-8. Save the file as UTF-8")
        if not event.style and value.startswith(_CURLY_QUOTES):
            raise self._error(event, f"{brief(value)} has curly quotes. Use straight ones, or none")
        if "\t" in written or _ODD_SPACE.search(written):
            # Inside a value, they are the value's own.
            if event.style in ("'", '"') and written.startswith(event.style):
                value = yaml.load(written, yaml.BaseLoader)
            elif len(written) == len(value):
                value = written
            else:
                raise self._error(event, "this value has a tab or an odd space. Put it in quotes")
        # JSON spells a character beyond U+FFFF as two escapes, which YAML leaves apart.
        value = value.encode("utf-16", "surrogatepass").decode("utf-16", "surrogatepass")
        return value if event.style or (event.tag or "").endswith(":str") else Bare(value)

    def _mapping(self, depth: int, clean_keys: bool) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        lines: dict[str, int] = {}
        inherited = {}
        for event in self._until(yaml.MappingEndEvent):
            written = self.value(event, depth + 1)
            if not isinstance(written, str):
                raise self._error(event, "a key must be a name")
            key = key_name(written) if clean_keys else str(written)
            if key in lines:
                raise self._error(event, f"{key} is given twice, here and on line {lines[key]}")
            lines[key] = event.start_mark.line + 1
            value = self.value(next(self._events), depth + 1)
            if key == "<<" and isinstance(written, Bare) and isinstance(value, dict):
                inherited = {key_name(k) if clean_keys else k: v for k, v in value.items()}
            elif mapping and _is_empty(value) and re.match(r"\d,\d", self._around(event)):
                problem = f"the comma in {next(reversed(mapping))} is ambiguous. Use a point"
                raise self._error(event, problem)
            else:
                mapping[key] = value
        return inherited | mapping

    def _around(self, event: Any) -> str:
        """The event's first character, and the two before it."""
        return self._text[event.start_mark.index - 2 : event.start_mark.index + 1]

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


def decode(data: bytes, errors: str = "replace") -> str:
    """By the byte-order mark, or else as UTF-8. What that cannot read is harmless in a comment."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    else:
        return data.decode("utf-8", errors).lstrip("\ufeff")
    return data.decode(encoding, "replace").lstrip("\ufeff")


def _with_plain_spaces(text: str) -> str:
    """`text` at the same length, with spaces for their look-alikes and for harmless tabs.

    PyYAML refuses every tab, though only those that indent YAML are ambiguous.
    """
    text = _ODD_SPACE.sub(" ", text)
    as_json = re.sub(r"(?m)^( *)//", r"\1# ", text.replace("\t", " "))  # // is its usual comment.
    if re.sub(r"(?m)^ *#.*", "", as_json).lstrip().startswith("{"):
        return as_json
    lines = []
    for line in text.splitlines(keepends=True):
        body = line.lstrip()
        indent = len(line) - len(body) if body and not body.startswith("#") else 0
        lines.append(line[:indent] + line[indent:].replace("\t", " "))
    return "".join(lines)


def _syntax_error(error: yaml.MarkedYAMLError, text: str, where: str) -> InputError:
    problem, mark = error.problem or "", error.problem_mark
    if "'\\t'" in problem:
        problem = "YAML does not allow a tab as an indent. Use spaces"
    elif "expected ':'" in problem:
        problem, mark = "write 'key: value', with a space after the colon", error.context_mark
    elif "end of stream" in problem or "<stream end>" in problem:
        problem, mark = "a quote or bracket is never closed", error.context_mark or mark
    line = mark.line if mark else 0
    written = "".join(re.split(r"\r\n?|\n", text)[line : line + 1])
    return InputError(f"{where}, line {line + 1}, {brief(written, 60)}: {problem}")


def _is_empty(value: Any) -> bool:
    return isinstance(value, Bare) and not value


def _height(value: Any) -> int:
    if isinstance(value, str):
        return 0
    return 1 + max(map(_height, value.values() if isinstance(value, dict) else value), default=-1)
