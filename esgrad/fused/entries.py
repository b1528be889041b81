"""The entries of the learners' kernel."""

import math
from typing import Any

from esgrad.fused.job import (
    BACKWARD,
    BETA1,
    BETA2,
    CHUNK,
    COUNT,
    EPSILON,
    LANES,
    MAX_NORM,
    NORM,
    SHARDS,
    STEP_SIZE,
    SUMS,
    TILE,
    AdamStep,
    Backpropagation,
    ForwardPass,
    OutputGradient,
)
from esgrad.fused.layers import (
    backward,
    descend,
    forward,
    load_row,
    scratch_of,
    transpose_weights,
    values_of,
    vectors,
)
from esgrad.fused.objectives import differentiate, prepare_sigma, sigma_gradient
from esgrad.native.build import build
from esgrad.native.machine import Binary
from esgrad.native.pointers import advanced, given
from esgrad.sims.lanes import full, inline, routine, sqrt, where


def binary() -> Binary:
    entries = evaluate, backpropagate, differentiate_outputs, add_shards, adam
    return build({entry.__name__: entry for entry in entries}, LANES, {})


@inline
def _copy_rows(source: Any, stride: int, target: Any, rows: int, width: int) -> None:
    for row in range(rows):
        for i in range(width):
            target[row * width + i] = source[row * stride + i]


@routine
def evaluate(arguments: ForwardPass, item: int, thread: int) -> None:
    """The outputs of one tile of rows."""
    net, first = arguments.net, item * TILE
    scratch, rows = scratch_of(net, thread), min(TILE, arguments.count - first)
    x, x_stride, inputs = values_of(net, scratch, 0)
    y, y_stride, outputs = values_of(net, scratch, net.depth)
    for row in range(rows):
        load_row(net, scratch, row, advanced(arguments.inputs, (first + row) * inputs))
    forward(net, scratch, rows)
    _copy_rows(y, y_stride, advanced(arguments.outputs, first * outputs), rows, outputs)
    if given(arguments.slopes):
        for cell in range(rows * y_stride):
            y[cell] = 1.0
        transpose_weights(net, scratch, 0)
        for layer in range(net.depth - 1, -1, -1):
            descend(net, scratch, layer, rows)
        _copy_rows(x, x_stride, advanced(arguments.slopes, first * inputs), rows, inputs)


@routine
def backpropagate(arguments: Backpropagation, item: int, thread: int) -> None:
    """The objective's sums over one shard, and their gradient."""
    net, observations, objective, batch = arguments
    count, shards, learns = batch.control[COUNT], batch.control[SHARDS], batch.control[BACKWARD]
    begin, end = item * count // shards, (item + 1) * count // shards
    scratch, gradient = scratch_of(net, thread), advanced(batch.gradients, item * batch.stride)
    inputs = values_of(net, scratch, 0)[2]
    y, y_stride, outputs = values_of(net, scratch, net.depth)
    sums = advanced(batch.sums, item * SUMS)
    terms = advanced(batch.sigma_scratch, item * (4 * outputs + SUMS))
    if given(objective.old_sigma):
        prepare_sigma(objective, advanced(net.params, batch.size), outputs, terms)
    if learns:
        transpose_weights(net, scratch, 1)
    for first in range(begin, end, TILE):
        rows, chosen = min(TILE, end - first), advanced(batch.rows, first)
        for row in range(rows):
            load_row(net, scratch, row, advanced(observations, chosen[row] * inputs))
        forward(net, scratch, rows)
        for row in range(rows):
            differentiate(objective, chosen[row], advanced(y, row * y_stride), outputs, terms, sums)
        if learns:
            backward(net, scratch, rows, gradient, first > begin)
    if learns and given(objective.old_sigma):
        sigma_gradient(objective, end - begin, outputs, terms, advanced(gradient, batch.size))


@routine
def differentiate_outputs(arguments: OutputGradient, item: int, thread: int) -> None:
    """As `backpropagate`, for a network that runs outside the kernel."""
    params, width, outputs, objective, batch = arguments
    count, shards = batch.control[COUNT], batch.control[SHARDS]
    begin, end = item * count // shards, (item + 1) * count // shards
    sums = advanced(batch.sums, item * SUMS)
    terms = advanced(batch.sigma_scratch, item * (4 * width + SUMS))
    if given(objective.old_sigma):
        prepare_sigma(objective, advanced(params, batch.size), width, terms)
    for row in range(begin, end):
        own = advanced(outputs, row * width)
        differentiate(objective, batch.rows[row], own, width, terms, sums)
    if batch.control[BACKWARD] and given(objective.old_sigma):
        gradient = advanced(batch.gradients, item * batch.stride + batch.size)
        sigma_gradient(objective, end - begin, width, terms, gradient)


@routine
def add_shards(arguments: AdamStep, item: int, thread: int) -> None:
    """Leaves a chunk of the mean gradient in the first shard's place."""
    batch = arguments.batch
    share, squares = 1 / batch.control[COUNT], full(vectors(batch.gradients, 0), 0.0)
    for start in range(item * CHUNK, min((item + 1) * CHUNK, batch.stride), LANES):
        total = vectors(batch.gradients, start)[0]
        for shard in range(1, batch.control[SHARDS]):
            total += vectors(batch.gradients, shard * batch.stride + start)[0]
        total *= share
        vectors(batch.gradients, start)[0] = total
        squares += total * total
    arguments.squared_norms[item] = 0.0
    for lane in range(LANES):
        arguments.squared_norms[item] += squares[lane]


@routine
def adam(arguments: AdamStep, item: int, thread: int) -> None:
    """Kingma and Ba's step up a chunk of the gradient, which is first shortened if need be."""
    batch, settings, squared_norm = arguments.batch, arguments.settings, 0.0
    for chunk in range((batch.stride + CHUNK - 1) // CHUNK):
        squared_norm += arguments.squared_norms[chunk]
    norm = math.sqrt(squared_norm)
    if item == 0:
        settings[NORM] = norm
    scale, beta1, beta2 = min(1.0, settings[MAX_NORM] / norm), settings[BETA1], settings[BETA2]
    step_size, epsilon = settings[STEP_SIZE], settings[EPSILON]
    for start in range(item * CHUNK, min((item + 1) * CHUNK, batch.stride), LANES):
        gradient = scale * vectors(batch.gradients, start)[0]
        params = vectors(arguments.params, start)
        means, squares = vectors(arguments.mean, start), vectors(arguments.square, start)
        mean = beta1 * means[0] + (1 - beta1) * gradient
        square = beta2 * squares[0] + (1 - beta2) * gradient * gradient
        # Moments that decay unfed would become subnormal, which some CPUs are slow to handle.
        means[0], squares[0] = (
            where(abs(mean) < 1e-30, 0.0, mean),
            where(square < 1e-30, 0.0, square),
        )
        params[0] += step_size * mean / (sqrt(square) + epsilon)
