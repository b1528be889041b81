"""What kernels need of bare pointers."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from esgrad.sims.simd.vectors import BOOL, FLOAT, I32, Vector, call, intrinsic

_I64 = ir.IntType(64)


@intrinsic
def given(typing: Any, pointer: Any) -> Any:
    """Whether a pointer is not null."""
    return BOOL(pointer), lambda context, builder, sig, args: cgutils.is_not_null(builder, *args)


@intrinsic
def advanced(typing: Any, pointer: Any, items: Any) -> Any:
    """A pointer `items` further on."""
    return pointer(pointer, types.intp), lambda _, builder, sig, args: builder.gep(
        args[0], args[1:]
    )


@intrinsic
def load_where(typing: Any, mask: Any, pointer: Any) -> Any:
    """Consecutive floats in the lanes of `mask`. The others are zero, and are not read."""
    kind = Vector(FLOAT, mask.width)

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> ir.Value:
        operands = [args[1], I32(4), args[0], ir.Constant(kind.llvm, None)]
        return call(builder, f"llvm.masked.load.v{kind.width}f32.p0", kind.llvm, operands)

    return kind(mask, pointer), emit


@intrinsic
def store_where(typing: Any, mask: Any, pointer: Any, values: Any) -> Any:
    """Writes the lanes of `mask` to consecutive floats, and leaves the others."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> ir.Value:
        operands = [args[2], args[1], I32(4), args[0]]
        call(builder, f"llvm.masked.store.v{mask.width}f32.p0", ir.VoidType(), operands)
        return context.get_dummy_value()

    return types.none(mask, pointer, values), emit


@intrinsic
def load(typing: Any, like: Any, pointer: Any) -> Any:
    """Consecutive floats, as many as `like` has lanes."""
    kind = Vector(FLOAT, like.width)

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> ir.Value:
        return builder.load(builder.bitcast(args[1], kind.llvm.as_pointer()), align=4)

    return kind(like, pointer), emit


@intrinsic
def accumulate(typing: Any, totals: Any, values: Any) -> Any:
    """Adds each lane of `values` to its own float64 in `totals`."""
    wide = ir.VectorType(ir.DoubleType(), values.width)

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> ir.Value:
        place, added = builder.bitcast(args[0], wide.as_pointer()), builder.fpext(args[1], wide)
        builder.store(builder.fadd(builder.load(place, align=8), added), place, align=8)
        return context.get_dummy_value()

    return types.none(totals, values), emit


@intrinsic
def call_entry(
    typing: Any, function: Any, arguments: Any, first: Any, end: Any, thread: Any
) -> Any:
    """Calls an `Entry` by its address, and gives its status."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> ir.Value:
        unread = [cgutils.alloca_once(builder, _I64) for _ in range(2)]
        kind = ir.FunctionType(I32, [*[_I64.as_pointer()] * 2, *[_I64] * 4])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), [*unread, *args[1:]])

    return types.int32(*[types.int64] * 5), emit
