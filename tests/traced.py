"""Runs traced code by itself."""

import ctypes

import llvmlite.binding as llvm
import numpy as np

from esgrad.native.machine import target_machine
from esgrad.sims.tracing import Memory, Program

WIDTH = 8


def compiled(body, inputs):
    """`body(values, scratch)` as a function from `(inputs, WIDTH)` to `(outputs, WIDTH)`."""
    program = Program("traced", WIDTH, ("given", "results", "scratch"))
    given, results, scratch = (Memory(program, name) for name in program.arguments)
    outputs = body(given.rows(inputs).read(), scratch)
    results.rows(len(outputs)).write(outputs)
    module = llvm.parse_assembly(program.text())
    module.verify()
    owner = llvm.create_mcjit_compiler(module, target_machine())

    def function(*rows):
        arrays = [np.array(rows, np.float32)]
        arrays += [np.zeros((memory.used, WIDTH), np.float32) for memory in (results, scratch)]
        signature = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)
        signature(owner.get_function_address("traced"))(*(array.ctypes.data for array in arrays))
        return arrays[1]

    return function
