"""Paths among an environment's arguments and wrappers, which must hold from any folder."""

import os
from pathlib import Path
from typing import Any

from esgrad import imports


def anchored(value: Any) -> Any:
    """`value`, with each `file.py:Name` and each relative path made absolute.

    Text counts as a path if it has a slash and names something that exists. A bare name may be
    the environment's own, as `ant.xml` is.
    """
    if isinstance(value, dict):
        return {anchored(k) if ".py:" in k else k: anchored(v) for k, v in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(anchored, value))
    if not isinstance(value, str):
        return value
    # Unlike Path's, these functions take any text without raising.
    if ".py:" in value and os.path.isfile(value.rpartition(":")[0]):  # noqa: PTH113
        return imports.anchored(value)
    if "/" in value and not value.startswith("/") and os.path.exists(value):  # noqa: PTH110
        return str(Path(value).absolute()) + "/" * value.endswith("/")
    return value


def same_files(new: Any, old: Any) -> bool:
    """Whether the two are equal, but for paths to the same file or to one that has moved."""
    if isinstance(new, dict) and isinstance(old, dict):
        return same_files(sorted(new.items()), sorted(old.items()))
    if isinstance(new, list | tuple) and isinstance(old, list | tuple):
        return len(new) == len(old) and all(map(same_files, new, old))
    if isinstance(new, str) and isinstance(old, str) and "/" in new and "/" in old:
        file = old.rpartition(":")[0] if ".py:" in old else old
        has_moved = not os.path.exists(file) and os.path.isabs(new)  # noqa: PTH110, PTH117
        return new in (old, anchored(old)) or (has_moved and Path(new).name == Path(old).name)
    return bool(new == old)
