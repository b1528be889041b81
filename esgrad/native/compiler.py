"""Compiling a kernel in a subprocess, since Numba never frees its memory."""

import pickle
import subprocess
import sys
from importlib import import_module
from typing import Any

from esgrad.imports import command_to_call
from esgrad.native.machine import Binary


def compile_here(module: str, *arguments: Any) -> Binary:
    """Calls `binary(*arguments)` of a module that imports Numba."""
    return import_module(module).binary(*arguments)


def compile_apart(module: str, *arguments: Any) -> Binary:
    """As `compile_here`, in a subprocess."""
    order = pickle.dumps((module, *arguments))
    done = subprocess.run(command_to_call(serve), input=order, capture_output=True)
    if done.returncode == 0:
        return pickle.loads(done.stdout)
    return compile_here(module, *arguments)  # This shows the failure's traceback.


def serve() -> None:
    """The subprocess's side."""
    sys.stdout.buffer.write(pickle.dumps(compile_here(*pickle.load(sys.stdin.buffer))))
