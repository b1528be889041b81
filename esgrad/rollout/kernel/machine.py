"""Loads a kernel's object code into this process, with LLVM alone."""

import ctypes
import os
from typing import NamedTuple

import llvmlite.binding as llvm

from esgrad.errors import RunError
from esgrad.rollout.kernel.job import EpisodeArrays, Workspace

ENTRY = "esgrad_play"

# Numba's convention: a status comes back, the result and any exception go through two pointers,
# and tuples are passed field by field. ctypes releases the GIL around the call.
_SIGNATURE = ctypes.CFUNCTYPE(
    ctypes.c_int, *[ctypes.c_void_p] * (2 + len(Workspace._fields) + len(EpisodeArrays._fields))
)


class Binary(NamedTuple):
    code: bytes
    rows: int
    """Of the simulator's state."""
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


class Kernel:
    """A loaded `Binary`."""

    def __init__(self, binary: Binary) -> None:
        self.rows, self._tied_to = binary.rows, binary.tied_to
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
        self._play = _SIGNATURE(self._owner.get_function_address(ENTRY))

    def __call__(self, work: Workspace, arrays: EpisodeArrays) -> None:
        result, exception = ctypes.c_void_p(), ctypes.c_void_p()
        # 0 is a plain return, and −2 a return of None.
        if self._play(ctypes.byref(result), ctypes.byref(exception), *work, *arrays) not in (0, -2):
            raise RunError("the compiled environment raised an error; engine=gymnasium shows which")


def _load_numba_runtime() -> None:
    """For a user's functions that make arrays, or call Numba's own mathematical helpers."""
    from numba.core.registry import cpu_target
    from numba.core.runtime import rtsys

    rtsys.initialize(cpu_target.target_context)
