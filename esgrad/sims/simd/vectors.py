"""A Numba type that is an LLVM vector, and its operators.

Each operation is typed by a plain function and emitted as an instruction or two. `@overload` would
run the whole compiler once for each.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, lower_cast, models, register_model

# Numba's own annotation has callers pass the typing context, which they must not.
intrinsic: Any = extending.intrinsic

FLOAT, INT, BOOL = types.float32, types.int32, types.boolean
I32 = ir.IntType(32)
_ELEMENTS: dict[Any, Any] = {FLOAT: ir.FloatType(), INT: I32, BOOL: ir.IntType(1)}
_NAMES: dict[Any, str] = {FLOAT: "Floats", INT: "Ints", BOOL: "Mask"}


class Vector(types.Type):
    """`width` values of `dtype`, one to a lane."""

    def __init__(self, dtype: types.Type, width: int) -> None:
        self.dtype, self.width = dtype, width
        self.llvm = ir.VectorType(_ELEMENTS[dtype], width)
        super().__init__(f"{_NAMES[dtype]}{width}")

    def can_convert_from(self, context: Any, other: types.Type) -> Conversion | None:
        return Conversion.safe if self.unify(context, other) else None

    def unify(self, context: Any, other: types.Type) -> "Vector | None":
        """Lets a variable start as a scalar, as in `total = 0.0`, and go on as a vector."""
        return self if not isinstance(other, Vector) and common((self, other)) == self else None


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


def element(kind: types.Type) -> types.Type | None:
    """What a vector holds, or what a scalar becomes in one."""
    if isinstance(kind, Vector):
        return kind.dtype
    for family, dtype in ((types.Float, FLOAT), (types.Integer, INT), (types.Boolean, BOOL)):
        if isinstance(kind, family):
            return dtype
    return None


def common(kinds: Sequence[types.Type], width: int | None = None) -> Vector | None:
    """The vector type to which all of `kinds` convert. Integers mix with floats; masks do not."""
    widths: set[Any] = {width, *(kind.width for kind in kinds if isinstance(kind, Vector))} - {None}
    if len(widths) != 1:
        return None
    dtypes: set[Any] = {element(kind) for kind in kinds}
    if dtypes == {FLOAT, INT}:
        dtypes = {FLOAT}
    return Vector(dtypes.pop(), widths.pop()) if len(dtypes) == 1 and None not in dtypes else None


def splat(builder: ir.IRBuilder, value: ir.Value, width: int) -> ir.Value:
    empty = ir.Constant(ir.VectorType(value.type, width), ir.Undefined)
    first = builder.insert_element(empty, value, I32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(I32, width), None))


def call(builder: ir.IRBuilder, name: str, result: ir.Type, args: Sequence[ir.Value]) -> ir.Value:
    """Calls a function by name, declaring it if need be."""
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def float_intrinsic(name: str) -> Callable[..., ir.Value]:
    def emit(builder: ir.IRBuilder, *args: ir.Value) -> ir.Value:
        return call(builder, f"llvm.{name}.v{args[0].type.count}f32", args[0].type, args)

    return emit


@lower_cast(types.Number, Vector)
@lower_cast(types.Boolean, Vector)
def _broadcast(context: Any, builder: Any, source: Any, target: Vector, value: Any) -> ir.Value:
    return splat(builder, context.cast(builder, value, source, target.dtype), target.width)


@lower_cast(Vector, Vector)
def _convert(context: Any, builder: Any, source: Vector, target: Vector, value: Any) -> ir.Value:
    if source.dtype == BOOL:
        return (builder.uitofp if target.dtype == FLOAT else builder.zext)(value, target.llvm)
    if source.dtype == INT and target.dtype == FLOAT:
        return builder.sitofp(value, target.llvm)
    raise TypeError(f"{source} does not convert to {target}")


def declare(function: Any, typer: Callable[..., Any]) -> None:
    """Types calls of `function`: `typer` maps argument types to (result, *parameters) or None."""

    class Template(AbstractTemplate):
        key = function

        def generic(self, args: tuple[types.Type, ...], keywords: dict[str, Any]) -> Any:
            found = None if keywords else typer(*args)
            return signature(*found) if found else None

    infer_global(function, types.Function(Template))


def lanewise(function: Any, arity: int, emitters: dict[Any, Any], result: Any = None) -> None:
    """Defines `function` lane by lane. `emitters` maps element types to `emit(builder, *args)`."""

    def typer(*args: types.Type) -> tuple[Vector, ...] | None:
        kind = common(args) if len(args) == arity else None
        if kind is not None and kind.dtype == INT and INT not in emitters:
            kind = Vector(FLOAT, kind.width)
        if kind is None or kind.dtype not in emitters:
            return None
        return (Vector(result or kind.dtype, kind.width), *[kind] * arity)

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> ir.Value:
        return emitters[sig.args[0].dtype](builder, *args)

    declare(function, typer)
    lower_builtin(function, *[Vector] * arity)(lower)


def _comparisons(symbol: str) -> dict[Any, Any]:
    # As in Python, != is the one comparison that NaN satisfies.
    floats = _B.fcmp_unordered if symbol == "!=" else _B.fcmp_ordered
    emitters = {
        FLOAT: lambda builder, a, b: floats(builder, symbol, a, b),
        INT: lambda builder, a, b: builder.icmp_signed(symbol, a, b),
    }
    return emitters | {BOOL: emitters[INT]} if symbol in ("==", "!=") else emitters


def _integer_abs(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    negated = builder.neg(x)
    return builder.select(builder.icmp_signed(">", negated, x), negated, x)


_B = ir.IRBuilder
_BINARY: dict[str, dict[Any, Any]] = {
    "add": {FLOAT: _B.fadd, INT: _B.add},
    "sub": {FLOAT: _B.fsub, INT: _B.sub},
    "mul": {FLOAT: _B.fmul, INT: _B.mul},
    "truediv": {FLOAT: _B.fdiv},
    "lshift": {INT: _B.shl},
    "rshift": {INT: _B.ashr},
    "and_": {INT: _B.and_, BOOL: _B.and_},
    "or_": {INT: _B.or_, BOOL: _B.or_},
    "xor": {INT: _B.xor, BOOL: _B.xor},
}
for _name, _emitters in _BINARY.items():
    lanewise(getattr(operator, _name), 2, _emitters)
    lanewise(getattr(operator, "i" + _name.rstrip("_")), 2, _emitters)
_COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
for _name, _symbol in _COMPARISONS.items():
    lanewise(getattr(operator, _name), 2, _comparisons(_symbol), BOOL)
lanewise(operator.neg, 1, {FLOAT: _B.fneg, INT: _B.neg})
lanewise(operator.invert, 1, {INT: _B.not_, BOOL: _B.not_})
lanewise(abs, 1, {FLOAT: float_intrinsic("fabs"), INT: _integer_abs})
