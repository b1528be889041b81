"""Tables of strings, as plain text or as Markdown. A short row ends in empty cells."""

from collections.abc import Iterable, Sequence

Row = Sequence[str]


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
    """A pipe table. A | inside a cell is escaped."""
    lines = _padded(header, [["---"] * len(header), *rows])
    escaped = ([cell.replace("|", "&#124;") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in escaped)


def _padded(header: Row, rows: Iterable[Row]) -> list[Row]:
    return [header, *([*row, *[""] * (len(header) - len(row))] for row in rows)]
