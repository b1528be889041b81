"""Tables of strings, as plain text, Markdown or CSV, in which a user's text stays text."""

import csv
import io
import re
import textwrap
from collections.abc import Iterable, Sequence

Row = Sequence[str]
"""A short one ends in empty cells."""
Rows = Sequence[Sequence[str]]
"""The header, then the body."""

# Only where it could be markup, so that `eval_return` and `p<0.001 *` read well as they stand.
_MARKUP = re.compile(
    r"""[\\`$~] | <(?=[A-Za-z/!?]) | &(?=\#?\w+;) | \](?=[(\[]) | \#(?=\#*$)
    | (?<=\S)\* | \*(?=\S) | (?<![^\W_])_ | _(?![^\W_])""",
    re.VERBOSE,
)
_FORMULA = re.compile(r"\s*[=+@-]")
_NEGATIVE = re.compile(r"-(\d+\.?\d*(e[+-]\d+)?|inf)")


def format_table(header: Row, rows: Iterable[Row], *, words: int) -> str:
    """Aligned columns: the first `words` of them to the left, and the numbers to the right."""
    lines = _padded(header, rows)
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if index < words else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(line, widths, strict=True))
        ).rstrip()
        for line in lines
    )


def markdown_table(header: Row, rows: Iterable[Row]) -> str:
    """A pipe table of cells in Markdown. A | inside one is escaped."""
    lines = _padded(header, [["---"] * len(header), *rows])
    escaped = ([cell.replace("|", "&#124;") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in escaped)


def markdown_text(text: str) -> str:
    """One line of Markdown that shows `text`, anywhere but at the start of a line."""
    return _MARKUP.sub(r"\\\g<0>", " ".join(text.splitlines()))


def csv_table(rows: Iterable[Row]) -> str:
    """A cell that a spreadsheet would run as a formula gets an apostrophe, its mark for text."""

    def inert(cell: str) -> str:
        return f"'{cell}" if _FORMULA.match(cell) and not _NEGATIVE.fullmatch(cell) else cell

    file = io.StringIO()
    csv.writer(file, lineterminator="\n").writerows(map(inert, row) for row in rows)
    return file.getvalue()


def as_text(rows: Rows) -> str:
    return format_table(rows[0], rows[1:], words=len(rows[0]))


def as_markdown(rows: Rows) -> str:
    return markdown_table(rows[0], rows[1:])


def page(title: str, parts: Iterable[Rows | str], markdown: bool) -> str:
    """Tables and paragraphs under a title, which may be empty."""

    def block(part: Rows | str) -> str:
        if isinstance(part, str):
            # Markdown is not wrapped, since a word at the start of a line could begin a list.
            return markdown_text(part) if markdown else paragraph(part)
        return (
            as_markdown([[*map(markdown_text, row)] for row in part]) if markdown else as_text(part)
        )

    heading = [f"## {markdown_text(title)}" if markdown else title] if title else []
    return "\n\n".join([*heading, *map(block, parts)]) + "\n"


def paragraph(text: str) -> str:
    return textwrap.fill(text, 100, break_long_words=False, break_on_hyphens=False)


def _padded(header: Row, rows: Iterable[Row]) -> list[Row]:
    return [header, *([*row, *[""] * (len(header) - len(row))] for row in rows)]
