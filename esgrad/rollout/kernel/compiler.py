"""Compiling a kernel in a subprocess where that can be, since Numba never frees its memory."""

import pickle
import subprocess
import sys
from dataclasses import replace

from esgrad.imports import command_to_call
from esgrad.rollout.kernel.machine import Binary
from esgrad.sims.simulator import Simulator


def compile_kernel(simulator: Simulator) -> Binary:
    """A user's functions are compiled here, where their errors and their addresses belong."""
    physics = getattr(simulator.physics, "func", simulator.physics)
    is_built_in = getattr(physics, "__module__", "").startswith("esgrad.sims.")
    if is_built_in and not hasattr(physics, "__self__"):
        # Only what `build` reads, since a fingerprint need not be one that can be sent.
        order = pickle.dumps(replace(simulator, fingerprint=None))
        done = subprocess.run(command_to_call(serve), input=order, capture_output=True)
        if done.returncode == 0:
            return pickle.loads(done.stdout)
    return _build(simulator)  # After a failure too, which then shows its traceback.


def serve() -> None:
    """The subprocess's side."""
    sys.stdout.buffer.write(pickle.dumps(_build(pickle.load(sys.stdin.buffer))))


def _build(simulator: Simulator) -> Binary:
    from esgrad.rollout.kernel.build import build

    return build(simulator)
