"""The entries that reset and step environments whose state the caller owns."""

import math
from collections.abc import Callable
from typing import Any

from numba import int64, uint64

from esgrad.native.pointers import advanced
from esgrad.rollout.kernel.job import LEAST_SCRATCH_ROWS, BatchArrays
from esgrad.sims.lanes import Mask, Rows, any_of, clip, inline, lane_numbers, routine, where
from esgrad.sims.seeding import generator, next_uint64
from esgrad.sims.simulator import Physics, Simulator


@inline
def following_seed(seed: int) -> Any:
    """The seed of the episode after this one. No episode draws from the generator of ~seed."""
    return int64(next_uint64(generator(~seed)) >> uint64(1))


def stepping_entries(simulator: Simulator, physics: Physics) -> dict[str, Callable[..., None]]:
    """The entries for one simulator, whose sizes are constants in them."""
    inputs, entries, width = simulator.observations, len(simulator.head.low), simulator.lanes
    rows, settle_steps = physics.rows, simulator.settle_steps
    scratch_rows = max(physics.scratch_rows, LEAST_SCRATCH_ROWS)
    reset_lane, step_lanes = physics.reset, physics.step

    @inline
    def memory_of(batch: BatchArrays, thread: int) -> tuple[Rows, Rows, Rows, Rows]:
        spare = batch.memory + thread * batch.memory_rows
        actions = spare + (rows + scratch_rows)
        return spare, spare + rows, actions, actions + entries

    @inline
    def show(batch: BatchArrays, env: int, observations: Rows, lane: int) -> None:
        row = advanced(batch.observations, env * inputs)
        for i in range(inputs):
            row[i] = observations[i, lane]

    @inline
    def are_finite(observations: Rows, finite: Mask) -> Mask:
        for i in range(inputs):
            finite &= abs(observations[i]) < math.inf
        return finite

    @routine
    def reset(arguments: BatchArrays, item: int, thread: int) -> None:
        """Resets up to `width` of the chosen environments.

        They start side by side in a spare block, where settling disturbs no neighbour.
        """
        batch, chosen, count = arguments, advanced(arguments.chosen, item * width), 0
        while count < width and chosen[count] >= 0:
            count += 1
        spare, scratch, actions, observations = memory_of(batch, thread)
        for lane in range(count):
            env = chosen[lane]
            seed = batch.seeds[env] = batch.next_seeds[env]
            batch.next_seeds[env], batch.clocks[env], batch.ended[env] = following_seed(seed), 0, 0
            reset_lane(spare, scratch, lane, seed, observations)
        for _ in range(settle_steps):
            for i in range(entries):
                actions[i] = 0.0
            step_lanes(spare, scratch, actions, observations, lane_numbers(spare) < count)
        for lane in range(count):
            env = chosen[lane]
            state = batch.states + env // width * rows
            for row in range(rows):
                state.ints[row, env % width] = spare.ints[row, lane]
            show(batch, env, observations, lane)

    @routine
    def step(arguments: BatchArrays, item: int, thread: int) -> None:
        """Steps one block. A lane that meets a NaN terminates, and keeps its last observation."""
        batch, first_env = arguments, item * width
        count = min(width, batch.size - first_env)
        _, scratch, actions, observations = memory_of(batch, thread)
        scratch.masks[0] = False
        for lane in range(count):
            env = first_env + lane
            scratch.masks[0, lane] = not batch.ended[env]
            for i in range(entries):
                actions[i, lane] = batch.actions[env * entries + i]
            batch.rewards[env] = 0.0
            batch.terminated[env] = batch.truncated[env] = batch.diverged[env] = False
        live = scratch.masks[0]
        if not any_of(live):
            return
        for i in range(entries):
            action = clip(actions[i], batch.bounds[i], batch.bounds[entries + i])
            actions[i] = where(live, action, 0.0)

        state = batch.states + item * rows
        reward, terminated = step_lanes(state, scratch, actions, observations, live)

        finite = are_finite(observations, abs(reward) < math.inf)
        # A vector's lane is slow to pick by a variable, so these go through rows that are free.
        scratch[0], scratch.masks[1], scratch.masks[2] = reward, terminated | ~finite, finite
        for lane in range(count):
            env = first_env + lane
            if not batch.ended[env]:
                if scratch.masks[2, lane]:
                    show(batch, env, observations, lane)
                    batch.rewards[env] = scratch[0, lane]
                batch.clocks[env] += 1
                batch.diverged[env] = not scratch.masks[2, lane]
                batch.terminated[env] = scratch.masks[1, lane]
                batch.truncated[env] = batch.clocks[env] >= batch.time_limit
                batch.ended[env] = batch.terminated[env] | batch.truncated[env]

    return {"reset": reset, "step": step}
