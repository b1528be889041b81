"""An MLP's forward and backward passes, on a tile of rows in a thread's scratch.

Each row of a layer's values ends in a 1. The biases, which follow the weights in the parameters,
are then one more row of the matrix, both ways.
"""

from typing import Any

from esgrad.fused.job import COLUMNS, LANES, STRIDE, TRANSPOSED, VALUES, WEIGHTS, WIDTH, Net
from esgrad.fused.matmul import multiply
from esgrad.native.pointers import advanced, given, load_where
from esgrad.policies.normalizer import CLIP
from esgrad.sims.lanes import Rows, as_rows, clip, elu, inline, lane_numbers, minimum, routine, tanh


@inline
def vectors(pointer: Any, start: int) -> Rows:
    return as_rows(advanced(pointer, start), LANES)


@inline
def scratch_of(net: Net, thread: int) -> Any:
    return advanced(net.scratch, thread * net.scratch_size)


@inline
def values_of(net: Net, scratch: Any, layer: int) -> tuple[Any, int, int]:
    """Where a layer's values are, their stride and their width. Layer 0 is the inputs."""
    row = advanced(net.layers, layer * COLUMNS)
    return advanced(scratch, row[VALUES]), row[STRIDE], row[WIDTH]


@inline
def load_row(net: Net, scratch: Any, row: int, observation: Any) -> None:
    """Normalises an observation into a row of the inputs."""
    inputs, stride, width = values_of(net, scratch, 0)
    for start in range(0, width, LANES):
        target = vectors(inputs, row * stride + start)
        within = lane_numbers(target) < width - start
        x = load_where(within, advanced(observation, start))
        if given(net.shift):
            x -= load_where(within, advanced(net.shift, start))
            x = clip(x * load_where(within, advanced(net.gain, start)), -CLIP, CLIP)
        target[0] = x


@routine
def forward(net: Net, scratch: Any, rows: int) -> None:
    for layer in range(net.depth):
        x, x_stride, inputs = values_of(net, scratch, layer)
        y, y_stride, outputs = values_of(net, scratch, layer + 1)
        weights = advanced(net.params, net.layers[layer * COLUMNS + WEIGHTS])
        for row in range(rows):
            x[row * x_stride + inputs] = 1.0
        multiply(
            (x, x_stride, 1), (weights, outputs), (y, y_stride), rows, inputs + 1, outputs, False
        )
        if layer + 1 < net.depth:
            for start in range(0, outputs, LANES):
                for row in range(rows):
                    sums = vectors(y, row * y_stride + start)
                    sums[0] = elu(sums[0]) if net.is_elu else tanh(sums[0])


@routine
def transpose_weights(net: Net, scratch: Any, lowest: int) -> None:
    """Prepares `descend` for the layers from `lowest` up."""
    for layer in range(lowest, net.depth):
        own = advanced(net.layers, layer * COLUMNS)
        weights, transposed = advanced(net.params, own[WEIGHTS]), advanced(scratch, own[TRANSPOSED])
        inputs, stride, outputs = own[WIDTH], own[STRIDE], own[COLUMNS + WIDTH]
        for i in range(inputs):
            for j in range(outputs):
                transposed[j * stride + i] = weights[i * outputs + j]


@routine
def descend(net: Net, scratch: Any, layer: int, rows: int) -> None:
    """Replaces a layer's values by the gradient at its sums, given that of the layer above."""
    x, stride, width = values_of(net, scratch, layer)
    above, above_stride, outputs = values_of(net, scratch, layer + 1)
    transposed = advanced(scratch, net.layers[layer * COLUMNS + TRANSPOSED])
    result = advanced(scratch, net.spare) if layer else x
    multiply(
        (above, above_stride, 1),
        (transposed, stride),
        (result, stride),
        rows,
        outputs,
        width,
        False,
    )
    for start in range(0, width if layer else 0, LANES):
        for row in range(rows):
            values = vectors(x, row * stride + start)
            y = values[0]
            slope = minimum(y + 1.0, 1.0) if net.is_elu else 1.0 - y * y
            values[0] = slope * vectors(result, row * stride + start)[0]


@routine
def backward(net: Net, scratch: Any, rows: int, gradient: Any, adds: bool) -> None:
    """The gradient of the parameters, once that of the outputs has taken the outputs' place."""
    for layer in range(net.depth - 1, -1, -1):
        x, x_stride, inputs = values_of(net, scratch, layer)
        above, above_stride, outputs = values_of(net, scratch, layer + 1)
        own = advanced(gradient, net.layers[layer * COLUMNS + WEIGHTS])
        multiply(
            (x, 1, x_stride), (above, above_stride), (own, outputs), inputs + 1, rows, outputs, adds
        )
        if layer:
            descend(net, scratch, layer, rows)
