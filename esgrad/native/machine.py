"""Loads a kernel's object code into this process, with LLVM alone."""

import ctypes
import os
from typing import NamedTuple

import llvmlite.binding as llvm

from esgrad.errors import RunError
from esgrad.native.arguments import Arguments

PREFIX = "esgrad_"

# Numba's convention: a status comes back, and the result and any exception go through two
# pointers. The arguments' address, a range of items and the thread follow.
# ctypes releases the GIL.
_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_void_p] * 6)
_UNREAD = (ctypes.c_void_p * 2)()
_RESULT, _EXCEPTION = ctypes.addressof(_UNREAD), ctypes.addressof(_UNREAD) + 8

RETURNED = (0, -2)
"""The statuses of a plain return, and of a return of None."""


class Binary(NamedTuple):
    code: bytes
    facts: dict[str, int]
    """Sizes that were known only while compiling."""
    imports: list[str]
    """The symbols that the code expects to find."""
    tied_to: object = None
    """What owns the memory that the code points at, if any. Such code suits this process only."""


def processor() -> tuple[str, str, str]:
    """The triple, CPU and features to compile for. Numba's variables for the last two apply."""
    name, features = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    if features is None:
        try:
            features = "" if name else llvm.get_host_cpu_features().flatten()
        except RuntimeError:
            features = ""
    return llvm.get_process_triple(), name or llvm.get_host_cpu_name(), features


def target_machine() -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, cpu, features = processor()
    target = llvm.Target.from_triple(triple)
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(cpu, features, reloc=relocation, jit=True)


def failure() -> RunError:
    """Of the code in kernels, only a user's functions can raise."""
    return RunError("the compiled environment raised an error; engine=gymnasium shows which")


class Entry:
    """A function of a kernel. Its work comes in items, which threads can share."""

    def __init__(self, address: int, kernel: "Kernel") -> None:
        self.address, self._function, self._kernel = address, _SIGNATURE(address), kernel

    def __call__(self, arguments: Arguments, items: int = 1, thread: int = 0) -> None:
        status = self._function(_RESULT, _EXCEPTION, arguments.address, 0, items, thread)
        if status not in RETURNED:
            raise failure()


class Kernel:
    """A loaded `Binary`."""

    def __init__(self, binary: Binary) -> None:
        self.facts, self._tied_to = binary.facts, binary.tied_to
        self._owner = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
        if not all(map(llvm.address_of_symbol, binary.imports)):
            _load_numba_runtime()
        # LLVM would abort the process.
        if missing := [name for name in binary.imports if not llvm.address_of_symbol(name)]:
            raise RunError(
                f"the kernel calls {missing}, which cannot be found; use engine=gymnasium"
            )
        self._owner.add_object_file(llvm.ObjectFileRef.from_data(binary.code))
        self._owner.finalize_object()

    def entry(self, name: str) -> Entry:
        return Entry(self._owner.get_function_address(PREFIX + name), self)


def _load_numba_runtime() -> None:
    """For a user's functions that make arrays, or call Numba's own mathematical helpers."""
    from numba.core.registry import cpu_target
    from numba.core.runtime import rtsys

    rtsys.initialize(cpu_target.target_context)
