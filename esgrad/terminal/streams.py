"""A command's standard output and error, which may be full, closed or in a narrow encoding."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any

from esgrad.errors import RunError


class OutputError(RunError):
    """Standard output takes no more."""


@contextmanager
def guarded_streams() -> Iterator[None]:
    """A failure of standard output raises `OutputError`, once. Standard error fails in silence."""
    # No run should die of a ± that the terminal's encoding lacks.
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="replace")
    output: Any = _Guard(sys.stdout or io.StringIO(), is_needed=True)
    errors: Any = _Guard(sys.stderr or io.StringIO(), is_needed=False)
    with redirect_stdout(output), redirect_stderr(errors):
        yield


class _Guard:
    def __init__(self, stream: Any, is_needed: bool) -> None:
        self._stream, self._is_needed = stream, is_needed

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._failing():
            self._stream.write(text)
            if "\n" in text:  # Or the failure would come only as Python exits.
                self._stream.flush()
        return len(text)

    def flush(self) -> None:
        with self._failing():
            self._stream.flush()

    @contextmanager
    def _failing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # What is still in the buffer, and all that follows, goes nowhere.
            with suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())
            if self._is_needed:
                raise OutputError(f"could not write standard output: {error.strerror}") from None
