"""The contract between a simulator and the kernel that runs its episodes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

from esgrad.policies.actions import ActionHead

TALLIES = ("last", "sum", "min", "max")
"""What a simulator keeps of each entry of its `info`, over the steps of an episode so far."""


@dataclass(frozen=True)
class Physics:
    """A simulator's code, written with `esgrad.sims.lanes`.

    `state` is `rows` × lanes of 32-bit cells, 64-byte aligned. A lane's own cells are all that it
    remembers, so that an environment can be moved to any lane. Nothing in `scratch` outlasts a
    call. `actions` and `observations` have a row for each entry.

    `reset(state, scratch, lane, seed, observations)` is scalar code that starts an episode in one
    lane and touches no other. The lane still holds its last episode, so it must write every cell
    that `step` reads. It also writes the first observation, unless there are `settle_steps`.

    `step(state, scratch, actions, observations, live)` advances all lanes, writes every row of
    `observations`, and returns `(reward, terminated)` as `Floats` and a `Mask`. Box actions may be
    NaN; a discrete action is its number, as a float.

    - Lanes outside the mask `live` hold anything, NaN included, and may be left holding anything.
      They must not prolong a loop, or send a gather out of bounds.
    - A live lane's bits must not depend on its neighbours: work skipped by `if any_of(mask)` must
      change nothing outside `mask` when it does run.
    - A live lane may turn NaN. That must reach its reward or observation, and hang nothing.
    """

    rows: int
    reset: Callable[..., None]
    step: Callable[..., tuple[Any, Any]]
    scratch_rows: int = 0


@dataclass(frozen=True)
class Simulator:
    """A task as the compiled engine sees it.

    Define it in a module that does not import Numba, and import the code inside `physics`. That is
    called only to compile, so a process that finds its kernel in the cache never loads Numba.
    """

    gym_id: str
    """The Gymnasium environment that it reproduces."""
    observations: int
    head: ActionHead
    """The action space: `box` or `discrete`."""
    horizon: int
    """The task's own time limit, which the kernel enforces."""
    physics: Callable[[], Physics] = field(repr=False)
    lanes: int = 32
    """How many episodes run side by side: 8, 16, 32 or 64."""
    settle_steps: int = 0
    """Steps with zero actions after `reset`. They are not counted, their rewards and terminations
    are ignored, and the last gives the first observation. Other lanes carry on meanwhile."""
    fingerprint: Callable[[], str | None] | None = field(default=None, repr=False)
    """Gives a digest of whatever goes into the kernel from outside `esgrad.sims`. A simulator that
    is defined elsewhere and gives none is compiled afresh by each process."""
    has_difficulty: bool = False
    """Whether a curriculum can make the task easier. If so, the kernel writes an episode's
    difficulty, in [0, 1], to row `len(parameters)` of its lane before `reset`. 1 is the task."""
    parameters: tuple[float, ...] = field(default=(), repr=False)
    """Numbers that the kernel reads as it runs: they fill the first rows of `state`, in every lane.
    Changing them compiles nothing."""
    clips_actions: bool = True
    """Whether a Box action acts as the nearest one within its bounds. If not, `step` gets it as it
    is, as a task does that charges for the excess."""
    pose: Callable[[Any, Any], None] | None = field(default=None, repr=False)
    """`pose(env, cells)` puts the unwrapped reference environment, which has been reset with the
    episode's seed, where a lane's `(rows,)` cells say. That is good enough to draw it."""
    info: tuple[str, ...] = field(default=(), repr=False)
    """The names of the numbers that each step reports."""
    info_row: int = field(default=0, repr=False)
    """From this row of `state` on, each of them in turn has a row for each of `TALLIES`."""
    note: str | None = field(default=None, repr=False)
    """How it knowingly differs from its environment, for whoever is about to use it."""
    can_resume: ClassVar[bool] = False
    """Whether it can take over its environment's state mid-episode, as `MujocoSimulator` does."""
