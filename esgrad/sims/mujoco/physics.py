"""Joins a traced step to the kernel, and starts episodes as Gymnasium does."""

from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir
from numba import types

from esgrad.sims.custom.bridge import as_generator
from esgrad.sims.lanes import Floats, Mask, Rows, inline, routine, to_floats
from esgrad.sims.mujoco.model import Model
from esgrad.sims.mujoco.step import LIVE, REWARD, TERMINATED, trace_step
from esgrad.sims.mujoco.tasks import TaskRules
from esgrad.sims.seeding import generator, uniform
from esgrad.sims.simd.vectors import call, intrinsic
from esgrad.sims.simulator import Physics
from esgrad.sims.tracing import Program


def physics(model: Model, task: TaskRules, width: int) -> Physics:
    program, episode, state_rows, scratch_rows = trace_step(model, task, width)
    advance, entries = _callable(program), model.nq + model.nv
    uniform_entries = model.nq if task.normal_start else entries

    @inline
    def reset(state: Rows, scratch: Rows, lane: int, seed: int, observations: Rows) -> None:
        _start(state, lane, seed, entries, uniform_entries, episode)
        for row in range(episode + entries, state_rows):
            state[row, lane] = 0.0

    @inline
    def step(
        state: Rows, scratch: Rows, actions: Rows, observations: Rows, live: Mask
    ) -> tuple[Floats, Mask]:
        scratch[LIVE] = to_floats(live)
        advance(state, scratch, actions, observations)
        return scratch[REWARD], scratch[TERMINATED] > 0

    return Physics(state_rows, reset, step, scratch_rows)


@routine
def _start(
    state: Rows, lane: int, seed: int, entries: int, uniform_entries: int, episode: int
) -> None:
    rng, scale = generator(seed), float(state[entries, lane])
    for row in range(entries):
        if row < uniform_entries:
            noise = uniform(rng, -scale, scale)
        else:
            noise = scale * as_generator(rng).standard_normal()
        state[episode + row, lane] = state[row, lane] + noise


def _callable(program: Program) -> Any:
    """The traced function as one that compiled code can call."""

    @intrinsic
    def function(typing: Any, state: Any, scratch: Any, actions: Any, observations: Any) -> Any:
        def emit(context: Any, builder: Any, sig: Any, args: Any) -> ir.Value:
            module = llvm.parse_assembly(program.text())
            module.verify()
            module.triple, module.data_layout = builder.module.triple, builder.module.data_layout
            context.active_code_library.add_llvm_module(module)
            call(builder, program.name, ir.VoidType(), args)
            return context.get_dummy_value()

        return types.none(state, scratch, actions, observations), emit

    return function
