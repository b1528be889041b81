"""A simulator's kernel, from the cache or from the compiler."""

from collections.abc import Callable
from dataclasses import replace

from esgrad.native.cache import load_kernel
from esgrad.native.compiler import compile_apart, compile_here
from esgrad.native.machine import Binary, Kernel
from esgrad.sims.simulator import Simulator

_ENTRIES = "esgrad.rollout.kernel.entries"


def kernel_for(simulator: Simulator, on_compile: Callable[[], None] | None = None) -> Kernel:
    def compile_now() -> Binary:
        if on_compile is not None:
            on_compile()
        physics = getattr(simulator.physics, "func", simulator.physics)
        if _is_built_in(physics) and not hasattr(physics, "__self__"):
            # Only what the compiler reads, since the rest need not be fit to send.
            return compile_apart(_ENTRIES, replace(simulator, fingerprint=None, pose=None))
        # A user's functions are compiled here, where their errors and their addresses belong.
        return compile_here(_ENTRIES, simulator)

    return load_kernel(description(simulator), compile_now)


def description(simulator: Simulator) -> str | None:
    """What tells its kernel from any other. None where some of its source is unknown."""
    physics, source = simulator.physics, None
    if simulator.fingerprint is not None:
        source = simulator.fingerprint()
    elif _is_built_in(physics):
        source = f"{physics.__module__}.{physics.__name__}"
    return source and f"{source} {simulator!r}"


def _is_built_in(function: object) -> bool:
    return getattr(function, "__module__", "").startswith("esgrad.sims.")
