"""Compiles a simulator's kernel to object code."""

from typing import Any, get_type_hints

import llvmlite.binding as llvm
from numba import types

from esgrad.rollout.kernel.episodes import episode_loop
from esgrad.rollout.kernel.job import EpisodeArrays, Workspace
from esgrad.rollout.kernel.machine import ENTRY, Binary, target_machine
from esgrad.sims.simd.jit import link
from esgrad.sims.simd.memory import Table
from esgrad.sims.simulator import Simulator

# Numba names a variable so if it holds an address in this process. Left public, such a variable is
# dropped by the optimiser only if nothing reads it.
_ADDRESS = "numba.dynamic.globals"


def build(simulator: Simulator) -> Binary:
    physics = simulator.physics()
    arguments = tuple(_numba_type(fields, simulator.lanes) for fields in (Workspace, EpisodeArrays))
    module, name = link(episode_loop(simulator, physics), arguments)
    # With all else private, LLVM drops what is unused and is free in how it passes vectors.
    for symbol in (*module.functions, *module.global_variables):
        if not symbol.is_declaration and _ADDRESS not in symbol.name:
            symbol.linkage = "internal"
    entry = module.get_function(name)
    entry.name, entry.linkage = ENTRY, "external"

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
    return Binary(machine.emit_object(module), physics.rows, imports, physics if tied else None)


def _numba_type(fields: Any, width: int) -> types.Type:
    plain = {"count": types.int64, "rows": Table(types.float32, width)}
    notes = [hint.__metadata__[0] for hint in get_type_hints(fields, include_extras=True).values()]
    kinds = [plain[x] if x in plain else types.CPointer(getattr(types, x)) for x in notes]
    return types.NamedTuple(kinds, fields)
