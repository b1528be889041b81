"""Collects steps on a compiled task, with the policy inside the kernel.

It calls the simulator's own `step` and `reset` by their addresses, so one kernel serves all tasks.
"""

from typing import Any

from esgrad.fused.job import LANES
from esgrad.fused.layers import forward, load_row, scratch_of, values_of, vectors
from esgrad.native.build import build
from esgrad.native.machine import RETURNED, Binary
from esgrad.native.pointers import advanced, call_entry, load_where, store_where
from esgrad.policies.actions import UNBOUNDED
from esgrad.rollout.kernel.logged import write_info
from esgrad.sims.lanes import clip, fma, inline, lane_numbers, routine, tanh, where
from esgrad.trainers.stepwise.job import Collection, Head


def binary() -> Binary:
    return build({"collect": collect}, LANES, {})


@inline
def _copy(source: Any, target: Any, size: int) -> None:
    for start in range(0, size, LANES):
        within = lane_numbers(vectors(source, 0)) < size - start
        store_where(within, advanced(target, start), load_where(within, advanced(source, start)))


@inline
def _decode(head: Head, outputs: Any, noise: Any, size: int, actions: Any, env: int) -> None:
    """`ActionHead`'s rule, for the outputs with their noise."""
    if head.is_discrete:
        best = 0
        for i in range(1, size):
            if outputs[i] + noise[i] > outputs[best] + noise[best]:
                best = i
        actions[env] = head.bounds[0] + best
        return
    for start in range(0, size, LANES):
        within = lane_numbers(vectors(outputs, 0)) < size - start
        x = vectors(outputs, start)[0] + load_where(within, advanced(noise, start))
        low = load_where(within, advanced(head.bounds, start))
        high = load_where(within, advanced(head.bounds, size + start))
        squashed = clip(x, -1.0, 1.0) if head.clips else tanh(x)
        stretched = fma(squashed, 0.5 * (high - low), 0.5 * (high + low))
        is_bounded = (abs(low) < UNBOUNDED) & (abs(high) < UNBOUNDED)
        action = clip(where(is_bounded, stretched, x), low, high)
        store_where(within, advanced(actions, env * size + start), action)


@inline
def _call(entry: int, arguments: int, block: int, thread: int) -> None:
    if call_entry(entry, arguments, block, block + 1, thread) not in RETURNED:
        raise RuntimeError


@routine
def collect(arguments: Collection, item: int, thread: int) -> None:
    """All the steps of one block of environments, each of which is reset as its episode ends."""
    net, head, simulation, steps, n_steps, time_limit, steps_left, info = arguments
    batch, first, scratch = simulation.arrays, item * simulation.lanes, scratch_of(net, thread)
    count, inputs = min(simulation.lanes, batch.size - first), values_of(net, scratch, 0)[2]
    y, stride, outputs = values_of(net, scratch, net.depth)
    for t in range(n_steps):
        for lane in range(count):
            seen, row = (
                advanced(batch.observations, (first + lane) * inputs),
                (first + lane) * n_steps + t,
            )
            _copy(seen, advanced(steps.observations, row * inputs), inputs)
            load_row(net, scratch, lane, seen)
        forward(net, scratch, count)
        for lane in range(count):
            own, row = advanced(y, lane * stride), (first + lane) * n_steps + t
            _copy(own, advanced(steps.outputs, row * outputs), outputs)
            _decode(
                head,
                own,
                advanced(steps.noise, row * outputs),
                outputs,
                batch.actions,
                first + lane,
            )
        _call(simulation.step, simulation.arguments, item, thread)

        ended = 0
        for env in range(first, first + count):
            row = env * n_steps + t
            steps_left[env] -= 1
            steps.rewards[row], steps.valid[row] = batch.rewards[env], not batch.diverged[env]
            steps.terminated[row] = batch.terminated[env]
            steps.truncated[row] = batch.truncated[env] or steps_left[env] <= 0
            if steps.truncated[row] or t + 1 == n_steps:
                seen = advanced(batch.observations, env * inputs)
                _copy(seen, advanced(steps.next_observations, row * inputs), inputs)
            if steps.terminated[row] or steps.truncated[row]:
                batch.chosen[first + ended], steps_left[env] = env, time_limit
                ended += 1
                cell = first * simulation.rows + env - first
                write_info(info, row, batch.states, cell, batch.clocks[env])
        if ended:
            if ended < simulation.lanes:
                batch.chosen[first + ended] = -1
            _call(simulation.reset, simulation.arguments, item, thread)
