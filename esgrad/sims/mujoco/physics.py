"""Joins a traced task and its physics to the kernel, and makes the task's draws."""

from typing import Any

import llvmlite.binding as llvm
import numpy as np
from llvmlite import ir
from numba import types

from esgrad.sims.custom.bridge import as_generator, pointers
from esgrad.sims.lanes import (
    Floats,
    Mask,
    Rows,
    any_of,
    first,
    inline,
    lane_numbers,
    routine,
    to_floats,
)
from esgrad.sims.mujoco.model import Model
from esgrad.sims.mujoco.step import LIVE, NEW, REWARD, RUNNING, TERMINATED, trace_physics
from esgrad.sims.mujoco.task_trace import GENERATOR_ROWS, TASK, TaskCode
from esgrad.sims.seeding import integers, random, reseed
from esgrad.sims.simd.vectors import call, intrinsic
from esgrad.sims.simulator import Physics
from esgrad.sims.tracing.draws import NORMAL, UNIFORM

_BELOW_ONE = 1 - 2.0**-24


def physics(model: Model, code: TaskCode, width: int) -> Physics:
    program, state_rows, spare = trace_physics(model, code.layout, width)
    advance = _callable(code.text, program.text(inline=True))
    generator, phase = (code.layout.rows[name].start for name in ("generator", "phase"))
    task_rows, draws_as_it_steps = code.layout.state_rows, bool(code.step_draws)
    start_draws, step_draws = (
        np.array([*x, (0, 0)]).ravel() for x in (code.start_draws, code.step_draws)
    )
    start_count, step_count, observing = len(code.start_draws), len(code.step_draws), code.observing

    # The row `spare` of the scratch takes one lane's generator, with its words side by side.
    @inline
    def put_back(state: Rows, scratch: Rows, lane: int) -> None:
        for row in range(GENERATOR_ROWS if draws_as_it_steps else 0):
            state.ints[generator + row, lane] = scratch.ints[spare, row]

    @inline
    def reset(state: Rows, scratch: Rows, lane: int, seed: int, observations: Rows) -> None:
        rng = pointers(scratch + spare, 0)[0]
        reseed(rng, seed)
        for number in range(start_count):
            state[start_draws[2 * number], lane] = _drawn(rng, start_draws[2 * number + 1])
        put_back(state, scratch, lane)
        state[phase, lane] = NEW
        for row in range(task_rows, state_rows):
            state[row, lane] = 0.0

    @routine
    def draw(state: Rows, scratch: Rows, lane: int) -> None:
        rng = pointers(scratch + spare, 0)[0]
        for row in range(GENERATOR_ROWS):
            scratch.ints[spare, row] = state.ints[generator + row, lane]
        for number in range(0 if state[phase, lane] == RUNNING else observing, step_count):
            scratch[step_draws[2 * number], lane] = _drawn(rng, step_draws[2 * number + 1])
        put_back(state, scratch, lane)

    @inline
    def step(
        state: Rows, scratch: Rows, actions: Rows, observations: Rows, live: Mask
    ) -> tuple[Floats, Mask]:
        drawing = live
        while draws_as_it_steps and any_of(drawing):
            lane = first(drawing)
            drawing &= lane_numbers(drawing) != lane
            draw(state, scratch, lane)
        scratch[LIVE] = to_floats(live)
        advance(state, scratch, actions, observations)
        return scratch[REWARD], scratch[TERMINATED] > 0

    return Physics(state_rows, reset, step, spare + 1)


@inline
def _drawn(rng: Any, kind: int) -> float:
    if kind == UNIFORM:
        return min(random(rng), _BELOW_ONE)
    if kind > 0:
        return float(integers(rng, 0, kind))
    if kind == NORMAL:
        return as_generator(rng).standard_normal()
    return as_generator(rng).standard_exponential()


def _callable(*texts: str) -> Any:
    """The task's traced function as one that compiled code can call."""

    @intrinsic
    def function(typing: Any, state: Any, scratch: Any, actions: Any, observations: Any) -> Any:
        def emit(context: Any, builder: Any, sig: Any, args: Any) -> ir.Value:
            module, other = map(llvm.parse_assembly, texts)
            module.link_in(other)
            module.verify()
            module.triple, module.data_layout = builder.module.triple, builder.module.data_layout
            context.active_code_library.add_llvm_module(module)
            call(builder, TASK, ir.VoidType(), args)
            return context.get_dummy_value()

        return types.none(state, scratch, actions, observations), emit

    return function
