"""A command line as plain words and keys. As in a file, values stay text until a key reads them."""

import os
import re
from collections.abc import Collection, Sequence
from typing import Any

from esgrad.config.text import FLAGS, Bare, key_name
from esgrad.errors import InputError


def read_arguments(
    argv: Sequence[str], flags: Collection[str] = ()
) -> tuple[list[str], dict[str, Any]]:
    """The plain words, and the keys: `key=value`, `--key=value`, `--key value` or `--flag`."""
    words: list[str] = []
    values: dict[str, Any] = {}
    rest = [word.removesuffix("\r") for word in argv if word != "\r"]  # From a CRLF job script.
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
        while rest and _is_open(value):
            value += " " + rest.pop(0)
        # Nothing at all is not null: it is what an unset shell variable leaves.
        values[key] = Bare(value) if value else ""
    return words, values


def _is_open(value: str) -> bool:
    """Whether `value` starts with a bracket that it does not close."""
    pairs = (pair for pair in ("[]", "{}", "()") if value.startswith(pair[0]))
    return any(value.count(left) > value.count(right) for left, right in map(tuple, pairs))


def _is_path(word: str, key: str) -> bool:
    """Whether a word with = in it is a path, such as runs/lr=0.1, and not a key."""
    return not re.fullmatch(r"[\w.-]*", key) or (
        word.lower().endswith((".yaml", ".yml", ".json", ".npz")) and os.path.isfile(word)  # noqa: PTH113
    )
