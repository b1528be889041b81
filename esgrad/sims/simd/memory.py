"""A Numba type that is a bare pointer to rows of lanes, and indexing of it and of vectors."""

import operator
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import lower_builtin, lower_getattr_generic, models, register_model

from esgrad.sims.simd.vectors import BOOL, FLOAT, I32, INT, Vector, call, common, declare, splat

_VIEWS = {"floats": FLOAT, "ints": INT, "masks": BOOL}


class Table(types.Type):
    """Rows of `width` 32-bit cells, read as `dtype`. A true cell of a mask has all bits set."""

    def __init__(self, dtype: types.Type, width: int) -> None:
        self.dtype, self.width = dtype, width
        self.row = Vector(dtype, width)
        self.stored = Vector(FLOAT if dtype == FLOAT else INT, width).llvm
        super().__init__(f"Rows({self.row})")


@register_model(Table)
class _TableModel(models.PrimitiveModel):
    def __init__(self, manager: Any, table: Table) -> None:
        super().__init__(manager, table, cgutils.voidptr_t)


@infer_getattr
class _Views(AttributeTemplate):
    key = Table

    def generic_resolve(self, table: Table, name: str) -> Table | None:  # type: ignore[override]
        return Table(_VIEWS[name], table.width) if name in _VIEWS else None


@lower_getattr_generic(Table)
def _view(context: Any, builder: Any, table: Table, pointer: ir.Value, name: str) -> ir.Value:
    return pointer


def _access(table: types.Type, index: Any) -> tuple[types.Type, types.Type] | None:
    """The types of `table[index]` and of its index."""
    if not isinstance(table, Table):
        return None
    if isinstance(index, types.Integer):
        return table.row, types.intp
    if index == Vector(INT, table.width):
        return table.row, index
    pair = isinstance(index, types.BaseTuple) and len(index) == 2
    if pair and all(isinstance(item, types.Integer) for item in index):
        return table.dtype, types.UniTuple(types.intp, 2)
    return None


def _type_get(container: types.Type, index: types.Type) -> Any:
    if isinstance(container, Vector) and isinstance(index, types.Integer):
        return container.dtype, container, types.intp
    found = _access(container, index)
    return found and (found[0], container, found[1])


def _type_set(table: Any, index: types.Type, value: types.Type) -> Any:
    found = _access(table, index)
    if not found or common((table.row, value)) != table.row:
        return None
    if isinstance(value, Vector) and not isinstance(found[0], Vector):
        return None
    return types.none, table, found[1], found[0]


def _type_offset(table: types.Type, rows: types.Type) -> Any:
    valid = isinstance(table, Table) and isinstance(rows, types.Integer)
    return (table, table, types.intp) if valid else None


declare(operator.getitem, _type_get)
declare(operator.setitem, _type_set)
declare(operator.add, _type_offset)


def _address(builder: Any, table: Table, base: ir.Value, index: ir.Value) -> ir.Value:
    """Of a row for an integer, or of a cell for (row, lane)."""
    whole = isinstance(index.type, ir.IntType)
    row, lane = (index, index.type(0)) if whole else cgutils.unpack_tuple(builder, index)
    cells = builder.bitcast(base, table.stored.element.as_pointer())
    cell = builder.gep(cells, [builder.add(builder.mul(row, row.type(table.width)), lane)], True)
    return builder.bitcast(cell, table.stored.as_pointer()) if whole else cell


def _scattered(builder: Any, table: Table, base: ir.Value, rows: ir.Value) -> list[ir.Value]:
    """The addresses, alignment and mask with which LLVM reaches one row in each lane."""
    width = table.width
    cells = builder.mul(rows, splat(builder, I32(width), width))
    cells = builder.add(cells, ir.Constant(rows.type, list(range(width))))
    first = builder.bitcast(base, table.stored.element.as_pointer())
    addresses = builder.gep(first, [cells], source_etype=table.stored.element)
    # llvmlite does not know that a vector of offsets gives a vector of addresses.
    addresses.type = ir.VectorType(first.type, width)
    return [addresses, I32(4), splat(builder, cgutils.true_bit, width)]


def _masked(operation: str, table: Table) -> str:
    cell = "f32" if table.dtype == FLOAT else "i32"
    return f"llvm.masked.{operation}.v{table.width}{cell}.v{table.width}p0"


@lower_builtin(operator.getitem, Table, types.Any)
def _load(context: Any, builder: Any, sig: Any, args: Any) -> ir.Value:
    table, index = sig.args
    if isinstance(index, Vector):
        operands = [*_scattered(builder, table, *args), ir.Constant(table.stored, None)]
        value = call(builder, _masked("gather", table), table.stored, operands)
    else:
        value = builder.load(_address(builder, table, *args), align=4)
    if table.dtype == BOOL:
        return builder.icmp_signed("<", value, ir.Constant(value.type, None))
    return value


@lower_builtin(operator.setitem, Table, types.Any, types.Any)
def _store(context: Any, builder: Any, sig: Any, args: Any) -> ir.Value:
    table, index, kind = sig.args
    *place, value = args
    if table.dtype == BOOL:
        value = builder.sext(value, table.stored if isinstance(kind, Vector) else I32)
    if isinstance(index, Vector):
        operands = [value, *_scattered(builder, table, *place)]
        call(builder, _masked("scatter", table), ir.VoidType(), operands)
    else:
        builder.store(value, _address(builder, table, *place), align=4)
    return context.get_dummy_value()


@lower_builtin(operator.add, Table, types.Integer)
def _offset(context: Any, builder: Any, sig: Any, args: Any) -> ir.Value:
    return builder.bitcast(_address(builder, sig.args[0], *args), cgutils.voidptr_t)


@lower_builtin(operator.getitem, Vector, types.Integer)
def _extract(context: Any, builder: Any, sig: Any, args: Any) -> ir.Value:
    return builder.extract_element(*args)
