"""Rows of lanes to read and write, and tables that are indexed as the function runs."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from esgrad.sims.tracing.program import Node, Program, float_text
from esgrad.sims.tracing.values import Floats, Number


@dataclass(frozen=True)
class Index:
    """A whole number that all lanes share, such as a loop's counter."""

    program: Program
    node: Node

    def number(self) -> Floats:
        return self._in_all_lanes(self.program.compute("sitofp i32 {} to float", self.node))

    def pick(self, numbers: Sequence[float]) -> Number:
        """`numbers[self]`. If they are all the same, that is known while tracing."""
        if len(set(numbers)) == 1:
            return numbers[0]
        return self._in_all_lanes(self._item("float", [float_text(x) for x in numbers]))

    def pick_index(self, indices: Sequence[int]) -> "Index":
        """`indices[self]`."""
        return Index(self.program, self._item("i32", [str(index) for index in indices]))

    def _item(self, kind: str, items: list[str]) -> Node:
        program = self.program
        table = program.table(kind, items)
        address = program.compute(f"getelementptr {kind}, ptr {{}}, i32 {{}}", table, self.node)
        return program.compute(f"load {kind}, ptr {{}}", address)

    def _in_all_lanes(self, scalar: Node) -> Floats:
        program, floats = self.program, self.program.floats
        first = program.compute(f"insertelement {floats} poison, float {{}}, i32 0", scalar)
        spread = f"{floats} {{}}, {floats} poison, <{program.width} x i32> zeroinitializer"
        return Floats(program, program.compute(f"shufflevector {spread}", first))


@dataclass(frozen=True)
class Rows:
    """`count` rows, from row `start` after `pointer`. Nothing checks an `Index` against bounds."""

    program: Program
    pointer: Node
    start: int
    count: int

    def __getitem__(self, row: int) -> Floats:
        load = f"load {self.program.floats}, ptr {{}}, align 4"
        return Floats(self.program, self.program.append(load, self._address(row)))

    def __setitem__(self, row: int, value: Number) -> None:
        store = f"store {self.program.floats} {{}}, ptr {{}}, align 4"
        self.program.perform(store, Floats.of(self.program, value).signed(), self._address(row))

    def read(self) -> np.ndarray:
        return np.array([self[row] for row in range(self.count)], object)

    def write(self, values: Iterable[Number]) -> None:
        for row, value in zip(range(self.count), values, strict=True):
            self[row] = value

    def at(self, index: Index) -> "Rows":
        """The same number of rows, `index` times that number further on."""
        template = f"getelementptr inbounds [{self.count} x {self._row}], ptr {{}}, i32 {{}}"
        return replace(self, pointer=self.program.compute(template, self.pointer, index.node))

    @property
    def _row(self) -> str:
        return f"[{self.program.width} x float]"

    def _address(self, row: int) -> Node:
        if not 0 <= row < self.count:
            raise IndexError(f"row {row} of {self.count}")
        template = f"getelementptr inbounds {self._row}, ptr {{}}, i32 {self.start + row}"
        return self.program.compute(template, self.pointer)


class Memory:
    """Hands out the rows behind one of the function's arguments, in order."""

    def __init__(self, program: Program, argument: str) -> None:
        self.program, self.used = program, 0
        self._pointer = program.literal(f"%{argument}")

    def rows(self, count: int, copies: int = 1) -> Rows:
        """`count` rows. `Rows.at` reaches the other copies."""
        start, self.used = self.used, self.used + count * copies
        return self.at(start, count)

    def at(self, start: int, count: int) -> Rows:
        """Rows that have been handed out already."""
        return Rows(self.program, self._pointer, start, count)


class LookupTable:
    """The rows of a traced matrix, put in memory so that an `Index` can choose among them.

    A column that holds one known number throughout is not stored, and stays known.
    """

    def __init__(self, memory: Memory, matrix: np.ndarray) -> None:
        self._first = matrix[0]
        self._varying = [
            number
            for number, column in enumerate(matrix.T)
            if any(isinstance(x, Floats) for x in column) or len(set(column)) > 1
        ]
        copies = [memory.rows(len(self._varying)) for _ in matrix]
        for rows, values in zip(copies, matrix[:, self._varying], strict=True):
            rows.write(values)
        self._rows = copies[0]

    def __getitem__(self, index: Index) -> np.ndarray:
        values = self._first.astype(object)
        values[self._varying] = self._rows.at(index).read()
        return values
