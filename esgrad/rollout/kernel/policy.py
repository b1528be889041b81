"""From observations to actions, with a different network in each lane.

A small network is copied into its lane, so that one instruction serves all lanes. A large one would
overflow the cache that way, so each lane in turn streams its parameters from where they lie. So do
the last few lanes of a batch. Both ways add up a unit in the same order, and agree bit for bit.
"""

from esgrad.native.pointers import advanced, given, load, load_where
from esgrad.policies.actions import UNBOUNDED
from esgrad.policies.normalizer import CLIP
from esgrad.rollout.kernel.job import BLOCK, MEMBER, EpisodeArrays, Workspace
from esgrad.sims.lanes import (
    Floats,
    Mask,
    Rows,
    clip,
    count,
    elu,
    first,
    fma,
    full,
    inline,
    lane_numbers,
    routine,
    tanh,
    where,
)


@inline
def assign(work: Workspace, arrays: EpisodeArrays, lane: int, member: int) -> None:
    """Gives a lane the network of `member`."""
    if given(work.order) and work.status.ints[MEMBER, lane] != member:
        params = advanced(arrays.params, member * work.size)
        for row in range(work.size):
            work.weights[row, lane] = params[work.order[row]]
    work.status.ints[MEMBER, lane] = member


@inline
def _activated(work: Workspace, sums: Floats) -> Floats:
    return elu(sums) if work.is_elu else tanh(sums)


@inline
def _layer_across_lanes(
    work: Workspace, weights: Rows, x: Rows, inputs: int, y: Rows, outputs: int, hidden: bool
) -> None:
    """`weights` has the units in blocks, then singly: for each, biases and then input by input.

    Reading them is the slow part, so a block is activated here, while the next one is read.
    """
    whole = outputs - outputs % BLOCK
    for unit in range(0, whole, BLOCK):
        a, b, c, d = weights[0], weights[1], weights[2], weights[3]
        for i in range(inputs):
            weights, value = weights + BLOCK, x[i]
            a, b = fma(weights[0], value, a), fma(weights[1], value, b)
            c, d = fma(weights[2], value, c), fma(weights[3], value, d)
        if hidden and work.is_elu:
            a, b, c, d = elu(a), elu(b), elu(c), elu(d)
        elif hidden:
            a, b, c, d = tanh(a), tanh(b), tanh(c), tanh(d)
        y[unit], y[unit + 1], y[unit + 2], y[unit + 3] = a, b, c, d
        weights = weights + BLOCK
    for unit in range(whole, outputs):
        a = weights[0]
        for i in range(inputs):
            a = fma(weights[i + 1], x[i], a)
        y[unit] = _activated(work, a) if hidden else a
        weights = weights + (inputs + 1)


@routine
def _layer_in_lane(
    matrix: Rows, x: Rows, inputs: int, y: Rows, outputs: int, lane: int, sums: Rows, width: int
) -> None:
    """`matrix` points at the layer's own parameters, and `sums` has room for `outputs` cells."""
    whole = outputs // width
    rest = lane_numbers(y) < outputs - whole * width
    biases = advanced(matrix, inputs * outputs)
    for block in range(whole):
        sums[block] = load(y, advanced(biases, block * width))
    tail = load_where(rest, advanced(biases, whole * width))
    for i in range(inputs):
        row, value = advanced(matrix, i * outputs), full(y, x[i, lane])
        for block in range(whole):
            sums[block] = fma(load(y, advanced(row, block * width)), value, sums[block])
        tail = fma(load_where(rest, advanced(row, whole * width)), value, tail)
    sums[whole] = tail
    for unit in range(outputs):
        y[unit, lane] = sums[0, unit]


@inline
def forward(work: Workspace, arrays: EpisodeArrays, playing: Mask, inputs: int, width: int) -> Rows:
    """The networks' outputs for `work.observations`."""
    x, y, start = work.values, work.spare, 0
    for i in range(inputs):
        value = work.observations[i]
        if given(arrays.shift):
            value = clip((value - arrays.shift[i]) * arrays.gain[i], -CLIP, CLIP)
        x[i] = value
    across_lanes = given(work.order) and count(playing) > work.few_lanes
    for layer in range(work.depth):
        below, units = work.widths[layer], work.widths[layer + 1]
        hidden = layer + 1 < work.depth
        if across_lanes:
            _layer_across_lanes(work, work.weights + start, x, below, y, units, hidden)
        else:
            for lane in range(first(playing), width):
                if playing[lane]:
                    member = work.status.ints[MEMBER, lane]
                    matrix = advanced(arrays.params, member * work.size + start)
                    _layer_in_lane(matrix, x, below, y, units, lane, work.sums, width)
            for unit in range(units if hidden else 0):
                y[unit] = _activated(work, y[unit])
        x, y, start = y, x, start + (below + 1) * units
    return x


@inline
def squash(work: Workspace, outputs: Rows, size: int, playing: Mask) -> None:
    """`ActionHead`'s rule for a box."""
    for i in range(size):
        low, high, action = work.bounds[i], work.bounds[size + i], outputs[i]
        if abs(low) < UNBOUNDED and abs(high) < UNBOUNDED:
            action = clip(action, -1.0, 1.0) if work.clips else tanh(action)
            action = fma(action, 0.5 * (high - low), 0.5 * (high + low))
        work.actions[i] = where(playing, clip(action, low, high), 0.0)


@inline
def choose(work: Workspace, outputs: Rows, size: int, playing: Mask) -> None:
    """`ActionHead`'s rule for a discrete action. As in NumPy, the first NaN counts as largest."""
    best, choice = outputs[0], full(outputs, 0.0)
    for i in range(1, size):
        better = ~(outputs[i] <= best) & (best == best)
        best, choice = where(better, outputs[i], best), where(better, i, choice)
    work.actions[0] = where(playing, choice + work.bounds[0], 0.0)
