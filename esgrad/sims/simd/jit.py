"""How the functions that make up a kernel are compiled.

Numba optimises and assembles each function together with everything that it calls, so the work is
repeated at every level of the call tree. Here a function is only translated to LLVM's language, and
whoever links the whole optimises it once.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

F = TypeVar("F", bound=Callable[..., Any])


class _Unassembled(JITCodeLibrary):
    """One function's IR, and the libraries that it calls."""

    def add_llvm_module(self, module: llvm.ModuleRef) -> None:
        # Numba keeps every variable on the stack. Undoing that now keeps inlined copies small.
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, self._codegen._pass_builder(opt=0))
        self._final_module.link_in(module)

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> llvm.ModuleRef:
        module = self._final_module.clone()
        libraries = [self]
        for library in libraries:
            if isinstance(library, _Unassembled):
                callees = dict.fromkeys(library._linking_libraries)
                libraries += [callee for callee in callees if callee not in libraries]
        for library in libraries[1:]:
            if isinstance(library, _Unassembled):
                module.link_in(library._final_module, preserve=True)
        # These come last, as the linker takes from them only what is already being called.
        for library in libraries:
            if not isinstance(library, _Unassembled):
                module.link_in(library._get_module_for_linking(), preserve=True)
        for function in module.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.linkage = "linkonce_odr"
        return module

    # Numba goes on to look up the function's address and to patch its machine code. It has neither.

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> "_Unassembled":
        return self

    def set_env(self, name: str, environment: object) -> None:
        pass


class _Translator(Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _Unassembled(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _Function(CPUDispatcher):
    def __call__(self, *args: Any, **keywords: Any) -> None:
        raise TypeError(f"only compiled code can call {self.py_func.__name__}")


def translated(function: Callable[..., Any], **options: Any) -> Any:
    """`function` as Numba compiles it with `options`, for compiled callers alone."""
    options.update(
        nopython=True, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True
    )
    return _Function(function, locals={}, targetoptions=options, pipeline_class=_Translator)


def inline(function: F) -> F:
    """Compiles a function into each of its callers. Only compiled code can call it."""
    return translated(function, forceinline=True, _nrt=False)


def routine(function: F) -> F:
    """As `inline`, for a large function with several callers: they may share one copy."""
    return translated(function, _nrt=False)


def link(function: Any, arguments: tuple[Any, ...]) -> tuple[llvm.ModuleRef, str]:
    """The IR of a routine for these argument types with all that it calls, and its name there."""
    function.compile(arguments)
    result = function.overloads[arguments]
    return result.library._get_module_for_linking(), result.fndesc.llvm_func_name
