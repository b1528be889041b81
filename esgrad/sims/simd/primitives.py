"""The functions on lanes that are single instructions. Their bodies are in the decorators."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin

from esgrad.sims.simd.memory import Table
from esgrad.sims.simd.vectors import (
    BOOL,
    FLOAT,
    INT,
    Vector,
    call,
    common,
    declare,
    float_intrinsic,
    intrinsic,
    lanewise,
)

# These exist only in compiled code, where a scalar may stand for any of the first three.
Floats: TypeAlias = Any
Ints: TypeAlias = Any
Mask: TypeAlias = Any
Rows: TypeAlias = Any

F = TypeVar("F", bound=Callable[..., Any])


def _primitive(typer: Callable[..., Any], emit: Callable[..., ir.Value]) -> Callable[[F], F]:
    def define(function: F) -> F:
        declare(function, typer)
        lower_builtin(function, types.VarArg(types.Any))(
            lambda context, builder, sig, args: emit(builder, *args)
        )
        return function

    return define


def _lanewise(emitters: dict[Any, Any], result: Any = None) -> Callable[[F], F]:
    def define(function: F) -> F:
        lanewise(function, function.__code__.co_argcount, emitters, result)
        return function

    return define


def _holds(kind: types.Type, dtype: types.Type) -> bool:
    return isinstance(kind, Vector) and kind.dtype == dtype


def _of_mask(result: types.Type) -> Callable[..., Any]:
    return lambda mask: _holds(mask, BOOL) and (result, mask)


def _packed(builder: Any, mask: ir.Value) -> ir.Value:
    return builder.zext(builder.bitcast(mask, ir.IntType(mask.type.count)), ir.IntType(64))


def _extreme(symbol: str) -> dict[Any, Any]:
    return {
        FLOAT: lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, b, a), b, a),
        INT: lambda builder, a, b: builder.select(builder.icmp_signed(symbol, b, a), b, a),
    }


def _type_where(mask: Any, a: types.Type, b: types.Type) -> Any:
    kind = _holds(mask, BOOL) and common((a, b), mask.width)
    return kind and (kind, mask, kind, kind)


def _type_full(like: Any, value: types.Type) -> Any:
    kind = isinstance(like, Vector | Table) and common((value,), like.width)
    return kind and (kind, like, kind)


def _type_to_floats(x: Any) -> Any:
    return isinstance(x, Vector) and (Vector(FLOAT, x.width),) * 2


def _truncate(builder: Any, x: ir.Value) -> ir.Value:
    # LLVM leaves a conversion out of range undefined, and could then drop a later clip.
    for symbol, bound in ((">", -(2.0**30)), ("<", 2.0**30)):
        limit = ir.Constant(x.type, [bound] * x.type.count)
        x = builder.select(builder.fcmp_ordered(symbol, x, limit), x, limit)
    return builder.fptosi(x, Vector(INT, x.type.count).llvm)


def _reinterpret(dtype: types.Type) -> Callable[..., ir.Value]:
    return lambda builder, x: builder.bitcast(x, Vector(dtype, x.type.count).llvm)


@_primitive(_type_where, ir.IRBuilder.select)
def where(mask: Mask, a: Any, b: Any) -> Any:
    """`a` in the lanes of `mask`, and `b` in the others."""


@_primitive(_type_full, lambda builder, like, value: value)
def full(like: Any, value: Any) -> Any:
    """A scalar in every lane, as wide as the vector or rows `like`."""


@_primitive(_type_to_floats, lambda builder, x: x)
def to_floats(x: Ints | Mask) -> Floats:
    """Integers as floats; a mask as 0 and 1."""


@_lanewise({FLOAT: _truncate}, INT)
def to_ints(x: Floats) -> Ints:
    """Rounds towards zero and saturates at ±2³⁰. NaN gives −2³⁰."""


@_lanewise({FLOAT: _reinterpret(INT)}, INT)
def to_bits(x: Floats) -> Ints:
    """The bit pattern of each float."""


@_lanewise({INT: _reinterpret(FLOAT)}, FLOAT)
def from_bits(x: Ints) -> Floats:
    """The floats with these bit patterns."""


@_lanewise(_extreme("<"))
def minimum(a: Any, b: Any) -> Any:
    """As Python's `min`: a NaN in `a` is kept, and one in `b` is dropped."""


@_lanewise(_extreme(">"))
def maximum(a: Any, b: Any) -> Any:
    """As Python's `max`: a NaN in `a` is kept, and one in `b` is dropped."""


@_lanewise({FLOAT: float_intrinsic("sqrt")})
def sqrt(x: Floats) -> Floats:
    """The square root, correctly rounded."""


@_lanewise({FLOAT: float_intrinsic("floor")})
def floor(x: Floats) -> Floats:
    """The whole number at or below `x`."""


@_lanewise({FLOAT: float_intrinsic("fmuladd")})
def fma(a: Floats, b: Floats, c: Floats) -> Floats:
    """a·b + c, in one instruction where the CPU has it. Nothing else is ever fused."""


@_primitive(_of_mask(types.intp), lambda builder, mask: builder.ctpop(_packed(builder, mask)))
def count(mask: Mask) -> Any:
    """How many lanes are true."""


@_primitive(
    _of_mask(types.intp),
    lambda builder, mask: builder.cttz(_packed(builder, mask), cgutils.false_bit),
)
def first(mask: Mask) -> Any:
    """The lowest true lane, or 64 if there is none."""


def _any_lane(builder: Any, mask: ir.Value) -> ir.Value:
    return call(builder, f"llvm.vector.reduce.or.v{mask.type.count}i1", mask.type.element, [mask])


@_primitive(_of_mask(BOOL), _any_lane)
def any_of(mask: Mask) -> Any:
    """Whether some lane is true."""


def _unite(builder: Any, x: ir.Value) -> ir.Value:
    united = call(builder, f"llvm.vector.reduce.or.v{x.type.count}i32", x.type.element, [x])
    return builder.zext(united, ir.IntType(64))


@_primitive(lambda x: _holds(x, INT) and (types.intp, x), _unite)
def union(x: Ints) -> Any:
    """One integer, with the bits that are set in any lane."""


def _type_lowest_bit(x: Any) -> Any:
    return (x, x) if _holds(x, INT) else isinstance(x, types.Integer) and (types.int64,) * 2


def _trailing_zeros(builder: Any, x: ir.Value) -> ir.Value:
    kind = f"v{x.type.count}i32" if isinstance(x.type, ir.VectorType) else "i64"
    return call(builder, f"llvm.cttz.{kind}", x.type, [x, cgutils.false_bit])


@_primitive(_type_lowest_bit, _trailing_zeros)
def lowest_bit(x: Ints) -> Ints:
    """The position of the lowest set bit, in each lane or in one integer. For 0, its width."""


@intrinsic
def lane_numbers(typing: Any, like: Any) -> Any:
    """0, 1, 2, ..., as wide as the vector or rows `like`."""
    kind = Vector(INT, like.width)
    return kind(like), lambda *_: ir.Constant(kind.llvm, list(range(kind.width)))


@intrinsic(prefer_literal=True)
def as_rows(typing: Any, memory: Any, width: Any) -> Any:
    """A contiguous array or a pointer, which must outlive the result, as rows of constant width."""
    if not isinstance(width, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> ir.Value:
        pointer = args[0]
        if isinstance(memory, types.Array):
            pointer = context.make_array(memory)(context, builder, pointer).data
        return builder.bitcast(pointer, cgutils.voidptr_t)

    return Table(FLOAT, width.literal_value)(memory, width), emit
