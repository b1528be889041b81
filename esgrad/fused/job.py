"""What Python hands to the learners' kernel."""

from typing import NamedTuple

from esgrad.native.arguments import Count, Float32At, Float64At, Int64At

LANES = 16
"""Rows of values are padded to whole vectors of this many floats."""
TILE = 96
"""How many rows go through a network at a time."""
MOST_SHARDS = 16
CHUNK = 8192
"""How many parameters a thread updates at a time."""

WIDTH, STRIDE, VALUES, WEIGHTS, TRANSPOSED = range(COLUMNS := 5)
NORMAL, OFFSET, CATEGORICAL, BINARY, SQUARED_ERROR = range(5)
COUNT, SHARDS, BACKWARD = range(3)
CLIP_RANGE, ENTROPY_WEIGHT, KURTOSIS_GAIN, BOUNDS_WEIGHT = range(4)
GAIN, KL, CLIPPED, ENTROPY = range(4)
SUMS = 8
"""A shard's sums fill a cache line."""
STEP_SIZE, BETA1, BETA2, EPSILON, MAX_NORM, NORM = range(6)


class Net(NamedTuple):
    """An MLP, and how its inputs are normalised."""

    depth: Count
    is_elu: Count
    layers: Int64At
    """`(depth + 1, COLUMNS)`, inputs first. Each layer has its width, the stride of its values and
    their place in the scratch, and the places of its outgoing weights and of their transpose."""
    spare: Count
    """The place in the scratch of one more tile, as wide as any."""
    scratch: Float32At
    """`(threads, scratch_size)`."""
    scratch_size: Count
    params: Float32At
    """May be read up to `LANES` past their end."""
    shift: Float32At
    """Null if the inputs are taken as they are."""
    gain: Float32At


class ForwardPass(NamedTuple):
    net: Net
    count: Count
    inputs: Float32At
    outputs: Float32At
    slopes: Float32At
    """Null, or for the gradient of the outputs' sum with respect to the normalised inputs."""


class RowObjective(NamedTuple):
    """What a step raises: a mean over rows. Its arrays have a row for each row of the inputs."""

    kind: Count
    targets: Float32At
    """A policy's advantages, or else the outputs that are wanted."""
    settings: Float64At = None
    old_outputs: Float32At = None
    noise: Float32At = None
    """What was added to them. Infinite for a masked choice."""
    weights: Float32At = None
    """The estimator's, for `OFFSET`."""
    old_sigma: Float64At = None
    sigma_slopes: Float64At = None
    """Added to the gradient for log sigma. Null if the policy has no sigma."""
    reach: Float32At = None
    """A continuous policy is penalised for a mean beyond ± this."""
    choices: Int64At = None
    """For `CATEGORICAL`: how many values each entry of an action has."""


class Minibatch(NamedTuple):
    control: Int64At
    """How many rows and shards it has, and whether a gradient is wanted."""
    rows: Int64At
    size: Count
    """Of the network's parameters. Log sigma, if there is one, follows them."""
    stride: Count
    gradients: Float32At
    """`(shards, stride)`: sums over each shard's rows."""
    sums: Float64At
    """`(shards, SUMS)`."""
    sigma_scratch: Float64At
    """`(shards, 4 · outputs + SUMS)`."""


class Backpropagation(NamedTuple):
    net: Net
    inputs: Float32At
    objective: RowObjective
    batch: Minibatch


class OutputGradient(NamedTuple):
    params: Float32At
    width: Count
    outputs: Float32At
    """`(rows, width)`, in the minibatch's order. The objective's gradient takes their place."""
    objective: RowObjective
    batch: Minibatch


class AdamStep(NamedTuple):
    batch: Minibatch
    settings: Float64At
    params: Float32At
    mean: Float32At
    square: Float32At
    squared_norms: Float64At
    """Of each chunk of the gradient."""
