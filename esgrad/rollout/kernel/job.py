"""What Python hands to a kernel."""

from typing import NamedTuple

from esgrad.native.arguments import BoolAt, Count, Float32At, Float64At, Int64At, RowsAt

STATUS_ROWS = 7
LIVE, EPISODE, MEMBER, CLOCK, DEADLINE, REWARD, TERMINATED = range(STATUS_ROWS)

LEAST_SCRATCH_ROWS = 3
"""`step` uses so many rows of the scratch itself, before and after the physics."""

BLOCK = 4
"""How many units of a layer are summed at once, so that their additions overlap."""


class Workspace(NamedTuple):
    """An engine's network and working memory."""

    horizon: Count
    size: Count
    """The number of parameters."""
    depth: Count
    clips: Count
    """Whether the action head clips the outputs to ±1, in place of taking their tanh."""
    is_elu: Count
    widths: Int64At
    """`(depth + 1,)`: the inputs, each hidden layer and the outputs."""
    bounds: Float32At
    """`(2, actions)`: low and high."""
    order: Int64At
    """`(size,)`: the parameter in each row of `weights`. Null if they are read where they lie."""
    few_lanes: Count
    """While no more lanes than this are playing, their parameters too are read where they lie."""
    weights: RowsAt
    sums: RowsAt
    """One lane's values of a layer, side by side."""
    values: RowsAt
    """One layer's values. Layers take turns with `spare`."""
    spare: RowsAt
    state: RowsAt
    scratch: RowsAt
    observations: RowsAt
    actions: RowsAt
    status: RowsAt
    """`(STATUS_ROWS, lanes)`: each lane's episode, and how far it has got."""
    totals: Float64At
    """`(lanes,)`: the return so far."""
    marks: Float64At
    """`(lanes,)`: the return at the last rise that put off a stall."""
    observation_sums: Float64At
    """`(inputs, lanes)`: over the episode so far."""


class EpisodeArrays(NamedTuple):
    """The arrays of `Episodes` and `Outcomes`. Those that are not wanted are null."""

    episodes: Count
    time_limit: Count
    """At most the workspace's horizon."""
    stall_steps: Count
    """Zero if no episode is cut short for stalling."""
    sample_size: Count
    stall_gain: Float64At
    params: Float32At
    member: Int64At
    seeds: Int64At
    shift: Float32At
    gain: Float32At
    noise: Float32At
    difficulty: Float32At
    returns: Float64At
    lengths: Int64At
    terminated: BoolAt
    last_rewards: Float64At
    sample: Float32At
    observations: Float32At
    rewards: Float32At
    final_observations: Float32At
    observation_sums: Float64At


class LoggedInfo(NamedTuple):
    """Where a simulator tallies the entries of `log_info`, and where their numbers are to go."""

    entries: Count
    offsets: Int64At
    """For each, how many cells it lies beyond its lane's first."""
    are_means: BoolAt
    """Whether it is a sum that is to be divided by the episode's length."""
    numbers: Float64At
    """`(slots, entries)`."""


class PlayArguments(NamedTuple):
    work: Workspace
    arrays: EpisodeArrays
    info: LoggedInfo


class BatchArrays(NamedTuple):
    """Environments that the caller owns. Unless it says otherwise, a field has a row for each."""

    size: Count
    time_limit: Count
    states: RowsAt
    """`(blocks, rows, lanes)`: environment i is lane i % lanes of block i // lanes."""
    clocks: Int64At
    """The steps of the episode so far."""
    seeds: Int64At
    """Of the episode."""
    next_seeds: Int64At
    ended: BoolAt
    """Whether it needs a reset. Until then `step` passes it over."""
    observations: Float32At
    actions: Float32At
    bounds: Float32At
    """`(2, actions)`: what the actions are clipped to."""
    rewards: Float64At
    terminated: BoolAt
    truncated: BoolAt
    diverged: BoolAt
    chosen: Int64At
    """The environments that `reset` is for, `lanes` to an item. −1 ends an item's early."""
    memory: RowsAt
    """`(threads, memory_rows, lanes)`: a spare state, the scratch, actions and observations."""
    memory_rows: Count
