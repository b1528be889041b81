"""What Python hands to a kernel."""

from typing import Annotated, Any, NamedTuple

# Each field is an integer to Python. The note says what a kernel takes it for.
Count = Annotated[Any, "count"]
RowsAt = Annotated[Any, "rows"]
Float32At = Annotated[Any, "float32"]
Float64At = Annotated[Any, "float64"]
Int64At = Annotated[Any, "int64"]
BoolAt = Annotated[Any, "uint8"]

LEDGER_ROWS = 7
LIVE, EPISODE, MEMBER, CLOCK, DEADLINE, REWARD, TERMINATED = range(LEDGER_ROWS)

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
    observations: RowsAt
    actions: RowsAt
    ledger: RowsAt
    """What each lane is doing."""
    totals: Float64At
    """`(1 + 2·inputs, lanes)`: the return so far, then the moments."""
    marks: Float64At
    """`(lanes,)`: the return at the last rise that put off a stall."""


class EpisodeArrays(NamedTuple):
    """The arrays of `Episodes` and `Outcomes`. Those that are not wanted are null."""

    episodes: Count
    time_limit: Count
    """At most the workspace's horizon."""
    stall_steps: Count
    """Zero if episodes may stall."""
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
    moments: Float64At
    observations: Float32At
    rewards: Float32At
