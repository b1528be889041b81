"""Passes values between a lane's memory and a user's functions."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from esgrad.sims import seeding
from esgrad.sims.simd.vectors import intrinsic

GENERATOR = types.NumPyRandomGeneratorType("generator")
_WORDS = types.CPointer(types.uint64)
_DRAWS: dict[str, tuple[Any, Any]] = {
    "next_uint64": (seeding.next_uint64, types.uint64),
    "next_uint32": (seeding.next_uint32, types.uint32),
    "next_double": (seeding.random, types.float64),
}


@intrinsic
def pointers(typing: Any, rows: Any, offset: Any) -> Any:
    """The memory `offset` 64-bit words into `rows`, as words and as floats."""
    kinds = types.Tuple((_WORDS, types.CPointer(types.float64)))

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> ir.Value:
        views = [builder.bitcast(args[0], context.get_value_type(kind)) for kind in kinds]
        return context.make_tuple(builder, kinds, [builder.gep(view, args[1:]) for view in views])

    return kinds(rows, types.intp), emit


@intrinsic(prefer_literal=True)
def read(typing: Any, pointer: Any, count: Any) -> Any:
    """A constant number of floats, as a tuple."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    kind = types.UniTuple(types.float64, count.literal_value)

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> ir.Value:
        return builder.load(builder.bitcast(args[0], context.get_value_type(kind).as_pointer()))

    return kind(pointer, count), emit


@intrinsic
def write(typing: Any, pointer: Any, values: Any) -> Any:
    """Stores a tuple of numbers of any types as floats."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> ir.Value:
        for i, value in enumerate(cgutils.unpack_tuple(builder, args[1])):
            number = context.cast(builder, value, values[i], types.float64)
            builder.store(number, cgutils.gep(builder, args[0], i))
        return context.get_dummy_value()

    return types.none(pointer, values), emit


@intrinsic
def as_generator(typing: Any, words: Any) -> Any:
    """One of `seeding`'s generators as the `Generator` on which Numba offers NumPy's methods."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> ir.Value:
        word = context.get_value_type(types.uintp)
        generator = cgutils.create_struct_proxy(GENERATOR)(context, builder)
        source = context.data_model_manager[GENERATOR].get_member_fe_type("bit_generator")
        bits = cgutils.create_struct_proxy(source)(context, builder)
        bits.state = builder.ptrtoint(args[0], word)
        for name, (draw, result) in _DRAWS.items():
            kind = ir.FunctionType(context.get_value_type(result), [word])
            callback = ir.Function(builder.module, kind, builder.module.get_unique_name(name))
            callback.linkage = "internal"
            body = ir.IRBuilder(callback.append_basic_block())
            draw.compile((_WORDS,))
            compiled = draw.overloads[(_WORDS,)]
            context.add_linking_libs([compiled.library])
            state = body.inttoptr(callback.args[0], args[0].type)
            _, value = context.call_internal_no_propagate(
                body, compiled.fndesc, compiled.signature, [state]
            )
            body.ret(context.cast(body, value, compiled.signature.return_type, result))
            setattr(bits, f"fnptr_{name}", builder.ptrtoint(callback, word))
        generator.bit_generator = bits._getvalue()
        return generator._getvalue()

    return GENERATOR(_WORDS), emit
