"""What Python hands to the kernel that collects steps."""

from typing import NamedTuple

from esgrad.fused.job import Net
from esgrad.native.arguments import BoolAt, Count, Float32At, Float64At, Int64At
from esgrad.rollout.kernel.job import BatchArrays, LoggedInfo


class Simulation(NamedTuple):
    """A `CompiledBatch`, with the addresses of its own kernel's entries and of their arguments."""

    arrays: BatchArrays
    lanes: Count
    rows: Count
    reset: Count
    step: Count
    arguments: Count


class Head(NamedTuple):
    is_discrete: Count
    clips: Count
    bounds: Float32At
    """`(2, actions)`: low and high."""


class BufferArrays(NamedTuple):
    """The arrays of a `RolloutBuffer`."""

    observations: Float32At
    outputs: Float32At
    noise: Float32At
    rewards: Float64At
    terminated: BoolAt
    truncated: BoolAt
    valid: BoolAt
    next_observations: Float32At


class Collection(NamedTuple):
    net: Net
    head: Head
    simulation: Simulation
    steps: BufferArrays
    n_steps: Count
    time_limit: Count
    steps_left: Int64At
    """For each environment, before its episode is truncated."""
    info: LoggedInfo
    """With a slot for each environment and step."""
