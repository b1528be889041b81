"""The matrix product, for matrices that fit the cache and so need no packing.

A tile of the result is kept in registers while a whole row and column are summed into it. Each
element is summed in order, so it does not depend on the tile's shape or on its place in the tile.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from esgrad.native.machine import processor
from esgrad.native.pointers import advanced
from esgrad.sims.lanes import routine
from esgrad.sims.simd.vectors import FLOAT, I32, Vector, call, float_intrinsic, intrinsic, splat

_TRIPLE, _, _FEATURES = processor()
_FLOATS = 16 if "+avx512f" in _FEATURES else 8 if "+avx" in _FEATURES else 4
"""In one register."""
_WIDEST = 2 if _TRIPLE.startswith("x86") and _FLOATS < 16 else 4
"""In registers. Six rows of so many take three quarters of all that there are."""
_VECTOR = Vector(FLOAT, _FLOATS).llvm


def _panel(vectors: int) -> Any:
    """`multiply`, for as many columns as end in the last of so many vectors."""
    height = 6 if 2 * vectors > _WIDEST else 8

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> ir.Value:
        a, a_row, a_column, b, b_row, c, c_row, rows, depth, columns, adds = args
        number = rows.type

        def at(pointer: ir.Value, row: ir.Value, stride: ir.Value, column: int = 0) -> ir.Value:
            return builder.gep(pointer, [builder.add(builder.mul(row, stride), number(column))])

        def masked(operation: str, *operands: ir.Value) -> ir.Value:
            kind = _VECTOR if operation == "load" else ir.VoidType()
            return call(builder, f"llvm.masked.{operation}.v{_FLOATS}f32.p0", kind, operands)

        starts, indices = range(0, vectors * _FLOATS, _FLOATS), ir.VectorType(I32, _FLOATS)
        end, zeros = splat(builder, builder.trunc(columns, I32), _FLOATS), _VECTOR(None)
        last = builder.icmp_signed("<", indices([starts[-1] + i for i in range(_FLOATS)]), end)
        masks = [splat(builder, cgutils.true_bit, _FLOATS)] * (vectors - 1) + [last]
        sums = [[cgutils.alloca_once(builder, _VECTOR) for _ in starts] for _ in range(height)]

        with cgutils.for_range_slice(builder, number(0), rows, number(height)) as (top, _):
            # Rows past the end repeat the last one.
            final = builder.sub(rows, number(1))
            own = [builder.add(top, number(i)) for i in range(height)]
            own = [builder.select(builder.icmp_signed("<", i, final), i, final) for i in own]
            cells = [
                (total, at(c, i, c_row, start), mask)
                for i, totals in zip(own, sums, strict=True)
                for total, start, mask in zip(totals, starts, masks, strict=True)
            ]
            for total, _, _ in cells:
                builder.store(zeros, total)
            with builder.if_then(adds):
                for total, place, mask in cells:
                    builder.store(masked("load", place, I32(4), mask, zeros), total)
            a_rows = [at(a, i, a_row) for i in own]
            with cgutils.for_range(builder, depth) as k:
                places = [at(b, k.index, b_row, start) for start in starts]
                right = [builder.load(place, typ=_VECTOR, align=4) for place in places]
                for row, totals in zip(a_rows, sums, strict=True):
                    left = splat(builder, builder.load(at(row, k.index, a_column)), _FLOATS)
                    for total, factor in zip(totals, right, strict=True):
                        added = float_intrinsic("fmuladd")(
                            builder, left, factor, builder.load(total)
                        )
                        builder.store(added, total)
            for total, place, mask in cells:
                masked("store", builder.load(total), place, I32(4), mask)
        return context.get_dummy_value()

    @intrinsic
    def panel(typing: Any, a: Any, b: Any, c: Any, sizes: Any, adds: Any) -> Any:
        def unpacking(context: Any, builder: Any, sig: Any, args: Any) -> ir.Value:
            flat = [item for group in args[:4] for item in cgutils.unpack_tuple(builder, group)]
            return emit(context, builder, sig, [*flat, args[4]])

        return types.none(a, b, c, sizes, types.boolean), unpacking

    return panel


_one, _two, _three, _four = (_panel(min(vectors, _WIDEST)) for vectors in (1, 2, 3, 4))


@routine
def multiply(a: Any, b: Any, c: Any, rows: int, depth: int, columns: int, adds: bool) -> None:
    """c = a @ b, or with `adds`, c += a @ b, for a of `(rows, depth)` and b of `(depth, columns)`.

    `a` is (pointer, row stride, column stride), so it may be a transpose. `b` and `c` are
    (pointer, row stride). The rows of `b` are read in whole vectors, past their ends.
    """
    for first in range(0, columns, _WIDEST * _FLOATS):
        width = min(columns - first, _WIDEST * _FLOATS)
        right, result = (advanced(b[0], first), b[1]), (advanced(c[0], first), c[1])
        if width <= _FLOATS:
            _one(a, right, result, (rows, depth, width), adds)
        elif width <= 2 * _FLOATS:
            _two(a, right, result, (rows, depth, width), adds)
        elif width <= 3 * _FLOATS:
            _three(a, right, result, (rows, depth, width), adds)
        else:
            _four(a, right, result, (rows, depth, width), adds)
