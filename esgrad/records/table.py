"""A table of numbers with a row for each generation, as people and spreadsheets save it again.

It may have other separators, decimal commas, any order of rows, and columns and remarks of the
user's own, which are kept. Whatever could be read in two ways is refused, with its line.
"""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from esgrad import storage
from esgrad.config.text import decode
from esgrad.errors import InputError, brief

MAX_BYTES = 2**30
KEY = "generation"

_SEPARATORS = ",;\t|"
_MOST_TITLE_LINES = 100
_COUNTS = (KEY, "env_steps")
_EMPTY = {"", "na", "n/a", "#n/a", "null", "none"}
_NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|nan|inf(inity)?)", re.ASCII | re.I)
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,]\d{3})+")

Row = dict[str, float]


@dataclass
class LogTable:
    columns: list[str] = field(default_factory=list)
    rows: dict[int, Row] = field(default_factory=dict)
    """By generation, in order: the numbers in our columns, without the empty cells."""
    notes: dict[int, dict[int, str]] = field(default_factory=dict)
    """By generation and place: the text in the user's columns."""
    remarks: dict[int | None, str] = field(default_factory=dict)
    """The lines that are no rows, by the generation that they follow. The header counts as 0."""
    has_mark: bool = False
    """Whether the file began with a byte-order mark, which Excel needs."""
    torn_line: int | None = None
    """The last line, if it was cut short and so left out."""

    def to_bytes(self) -> bytes:
        head = self.remarks.get(None, "") + _line(self.columns) + self.remarks.get(0, "")
        return codecs.BOM_UTF8 * self.has_mark + _encode(head) + self.lines(self.rows)

    def lines(self, rows: dict[int, Row]) -> bytes:
        lines = []
        for generation, row in rows.items():
            cells = [str(row.get(name, "")) for name in self.columns]
            if notes := self.notes.get(generation):
                lines.append(_line([notes.get(place, cell) for place, cell in enumerate(cells)]))
            else:
                lines.append(",".join(cells) + "\n")
            lines.append(self.remarks.get(generation, ""))
        return _encode("".join(lines))


def read_table(path: Path, column_of: Callable[[str], str | None]) -> LogTable:
    """`column_of` gives our name for a heading, or None for one of the user's."""
    data = storage.read_bytes(path, MAX_BYTES)
    # A power cut can leave zeros at the end. Bytes that are not UTF-8 are kept as they are.
    text = decode(data, "surrogateescape").rstrip("\0\x1a")
    table = LogTable(has_mark=data.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16)))
    if text.strip():
        _Reader(path, io.StringIO(text, newline=None).readlines(), column_of, table).read()
    return table


class _Reader:
    def __init__(
        self, path: Path, lines: list[str], column_of: Callable[[str], str | None], table: LogTable
    ) -> None:
        self._path, self._lines, self._column_of, self._table = path, lines, column_of, table
        self._at = 0
        """How many lines have been read."""
        self._separator = ","
        self._ours: list[str | None] = []
        self._marks: dict[str, str] = {}
        """Each decimal mark that has been seen, and where."""

    def read(self) -> None:
        table = self._table
        self._read_header()
        records = list(self._records())
        lengths = [len(cells) for _, cells in records if isinstance(cells, list)]
        # Rows that all end in one more separator than the header are not out of line.
        width = len(self._ours) + (set(lengths) == {len(self._ours) + 1})
        last = 0
        seen_at: dict[int, int] = {}
        for self._at, cells in records:
            is_open = self._at == len(self._lines) and not self._lines[-1].endswith("\n")
            try:
                row = None if isinstance(cells, str) else self._row(cells, width)
            except InputError:
                if not is_open or len(cells) >= len(self._ours):
                    raise
                table.torn_line = self._at
                break
            if row is None:
                remark = cells if isinstance(cells, str) else _line(cells)
                table.remarks[last] = table.remarks.get(last, "") + remark
            elif is_open and len(cells) < min(lengths[:-1], default=len(self._ours)):
                table.torn_line = self._at
            else:
                last = int(row[KEY])
                if table.rows.setdefault(last, row) != row:
                    raise self._error(f"generation {last} is also on line {seen_at[last]}")
                seen_at[last] = self._at
                self._keep_notes(last, list(cells))
        table.rows = dict(sorted(table.rows.items()))

    def _read_header(self) -> None:
        for at, line in enumerate(self._lines[:_MOST_TITLE_LINES], 1):
            splits = {each: _cells(line.lstrip("# "), each) for each in _SEPARATORS}
            for separator, headings in splits.items():
                ours = [self._column_of(heading.strip()) for heading in headings]
                if KEY not in ours or sum(map(bool, ours)) < 2:
                    continue
                self._at, self._separator, self._ours = at, separator, ours
                if twice := [name for name in ours if name and ours.count(name) > 1]:
                    raise self._error(f"two columns are called {twice[0]}")
                if line.startswith(f"#{separator}"):  # That is the heading of a column of counts.
                    headings[0] = "#"
                self._table.columns = [a or b for a, b in zip(ours, headings, strict=True)]
                titles = (each for each in self._lines[: at - 1] if not each.startswith("sep="))
                self._table.remarks[None] = "".join(titles)
                return
        raise InputError(
            f"{self._path} is not a run's table: it has no header that names {KEY} and the other "
            "columns, with commas, semicolons or tabs between them"
        )

    def _records(self) -> Iterator[tuple[int, list[str] | str]]:
        """Each record's last line, with its cells, or with its text if it is a comment."""

        def lines() -> Iterator[str]:
            while self._at < len(self._lines):
                self._at += 1
                yield self._lines[self._at - 1]

        separator = self._separator
        reader = csv.reader(lines(), delimiter=separator, skipinitialspace=True, strict=True)
        while (start := self._at) < len(self._lines):
            line = self._lines[start]
            if line.lstrip().startswith("#") and 2 * line.count(separator) < len(self._ours):
                self._at += 1
                yield self._at, line.removesuffix("\n") + "\n"
                continue
            try:
                cells = next(reader)
            except csv.Error as error:
                self._at = start + 1
                raise self._error(f"a quote is out of place, or never closed ({error})") from None
            if any(map(str.strip, cells)):
                yield self._at, cells

    def _row(self, cells: list[str], width: int) -> Row | None:
        """None for a remark, which has no number in any of our columns."""
        filled = {n: c.strip() for n, c in zip(self._ours, cells, strict=False) if n and c}
        if not any(map(_NUMBER.fullmatch, filled.values())):
            if any(len(re.findall(rf"\d{re.escape(each)}", "".join(cells))) > 2 for each in ",;\t"):
                raise self._error(
                    f"its cells are not split by {self._separator!r} as the header is"
                )
            return None
        if len(cells) > width and _NUMBER.fullmatch(cells[-1].strip() or "0"):
            raise self._error(
                f"it has {len(cells)} cells, and the header has {len(self._ours)}. Give each "
                "column a heading, and write decimals with a point"
            )
        row = {n: self._number(n, cell) for n, cell in filled.items() if cell.lower() not in _EMPTY}
        if row.get(KEY, 0) < 1:
            raise self._error(f"it has numbers, but no {KEY} from 1 on. Mend or delete the row")
        return row

    def _number(self, name: str, cell: str) -> float:
        if len(cell) < 20 and cell.isascii() and cell.isdigit():
            return int(cell)
        spelt = cell.replace("−", "-")
        if not _NUMBER.fullmatch(spelt):
            raise self._error(f"{name} is {brief(cell, 40)}, which is not a plain number")
        if mark := "." if "." in spelt else "," * ("," in spelt):
            if mark not in self._marks:
                self._marks[mark] = f"line {self._at} has {name} {cell}"
            if len(self._marks) > 1:
                raise self._error(
                    f"{name} is {cell}, but {next(iter(self._marks.values()))}. Use one decimal "
                    "mark, and nothing between thousands"
                )
        number = float(spelt.replace(",", "."))
        if name not in _COUNTS:
            return number
        if _GROUPED.fullmatch(spelt) or not number.is_integer():
            raise self._error(
                f"{name} is {cell}. Write a whole number, with nothing between thousands"
            )
        return int(number)

    def _keep_notes(self, generation: int, cells: list[str]) -> None:
        table, ours = self._table, self._ours
        for place, cell in enumerate(cells):
            if cell and (place >= len(ours) or ours[place] is None):
                table.notes.setdefault(generation, {})[place] = cell
                table.columns += [""] * (place + 1 - len(table.columns))

    def _error(self, problem: str) -> InputError:
        return InputError(f"{self._path}, line {self._at}: {problem}.")


def _cells(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return []


def _line(cells: list[str]) -> str:
    file = io.StringIO()
    csv.writer(file, lineterminator="\n").writerow(cells)
    return file.getvalue()


def _encode(text: str) -> bytes:
    return text.encode(errors="surrogateescape")
