"""Compiles a kernel's entries to object code."""

from collections.abc import Callable
from typing import Any, get_type_hints

import llvmlite.binding as llvm
from numba import types

from esgrad.native.machine import PREFIX, Binary, target_machine
from esgrad.sims.simd.jit import link, routine
from esgrad.sims.simd.memory import Table
from esgrad.sims.simd.vectors import intrinsic

# Numba names a variable so if it holds an address in this process. Left public, such a variable is
# dropped by the optimiser only if nothing reads it.
_ADDRESS = "numba.dynamic.globals"


def build(
    entries: dict[str, Callable[..., None]], lanes: int, facts: dict[str, int], owner: object = None
) -> Binary:
    """Each entry is a function `(arguments, item, thread)`.

    The annotation of `arguments` is a named tuple: see `esgrad.native.arguments`. `owner` holds
    any memory of this process that the code may point at.
    """
    module, exported = None, {}
    for name, function in entries.items():
        kinds = types.voidptr, types.int64, types.int64, types.int64
        part, symbol = link(_unpacking(function, lanes), kinds)
        part.get_function(symbol).linkage = "external"
        exported[symbol] = PREFIX + name
        if module is None:
            module = part
        else:
            module.link_in(part)
    assert module is not None
    # With all else private, LLVM drops what is unused and is free in how it passes vectors.
    for each in (*module.functions, *module.global_variables):
        if each.name in exported:
            each.name = exported[each.name]
        elif not each.is_declaration and _ADDRESS not in each.name:
            each.linkage = "internal"

    machine = target_machine()
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization = tuning.slp_vectorization = False
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    imports = [
        symbol.name
        for symbol in (*module.functions, *module.global_variables)
        if symbol.is_declaration and not symbol.name.startswith("llvm.")
    ]
    tied = any(_ADDRESS in variable.name for variable in module.global_variables)
    return Binary(machine.emit_object(module), facts, imports, owner if tied else None)


def _unpacking(function: Any, lanes: int) -> Any:
    """`function`, taking the address of its arguments and a range of items."""
    kind = _numba_type(get_type_hints(function.py_func)["arguments"], lanes)

    @intrinsic
    def unpack(typing: Any, address: Any) -> Any:
        def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
            return builder.load(builder.bitcast(args[0], context.get_value_type(kind).as_pointer()))

        return kind(address), emit

    @routine
    def entry(address: Any, first: int, end: int, thread: int) -> None:
        arguments = unpack(address)
        for item in range(first, end):
            function(arguments, item, thread)

    return entry


def _numba_type(hint: Any, lanes: int) -> types.Type:
    if not hasattr(hint, "__metadata__"):
        fields = get_type_hints(hint, include_extras=True).values()
        return types.BaseTuple.from_types([_numba_type(each, lanes) for each in fields], hint)
    (note,) = hint.__metadata__
    plain = {"count": types.int64, "rows": Table(types.float32, lanes)}
    return plain[note] if note in plain else types.CPointer(getattr(types, note))
