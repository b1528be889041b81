"""The interface of an engine: it takes a batch of `Episodes` to run, and returns `Outcomes`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, Self

import numpy as np

from esgrad.policies.normalizer import Normalizer
from esgrad.policies.protocol import Network
from esgrad.rollout.batch import EnvBatch
from esgrad.rollout.task import Task

if TYPE_CHECKING:
    from esgrad.native.threads import ThreadTeam


@dataclass(frozen=True)
class Episodes:
    """E episodes to run, for P parameter vectors."""

    params: np.ndarray
    """`(P, D)` float32."""
    member: np.ndarray
    """`(E,)` int64: the row of `params` that acts in each episode."""
    seeds: np.ndarray
    """`(E,)` int64, not negative: what each episode passes to `reset(seed=)`."""
    normalizer: Normalizer | None = None
    noise: np.ndarray | None = None
    """`(E, horizon, outputs)` float32, added to the network's outputs before the action head."""
    sample: int = 0
    """How many of each episode's observations to keep, as `reservoir_slot` chooses them."""
    record: bool = False
    """Whether to keep observations and rewards."""
    stall_steps: int | None = None
    """An episode is cut short, as if its time had run out, once this many steps in a row have not
    raised its running return by more than `stall_gain`, counted from the last such rise or from
    0."""
    stall_gain: float = 0.0
    difficulty: np.ndarray | None = None
    """`(E,)` float32 from 0 to 1, for an engine that `has_difficulty`. 1 is the task itself."""
    time_limit: int | None = None
    """Episodes are truncated after this many steps, if that is fewer than the engine's horizon."""
    summarize: bool = False
    """Whether to keep each episode's final and mean observations."""

    def steps_within(self, horizon: int) -> int:
        """The most steps that an episode may take on an engine with this horizon."""
        return horizon if self.time_limit is None else max(1, min(self.time_limit, horizon))


@dataclass(frozen=True)
class Outcomes:
    """The results of E episodes. Each row is bit-for-bit independent of the other episodes.

    An episode that meets a non-finite observation or reward ends there with a return of NaN.
    """

    returns: np.ndarray
    """`(E,)` float64."""
    lengths: np.ndarray
    """`(E,)` int64."""
    terminated: np.ndarray
    """`(E,)` bool: False where time ran out."""
    last_rewards: np.ndarray
    """`(E,)` float64."""
    sample: np.ndarray | None = None
    """`(E, sample, inputs)` float32: raw observations that the policy acted on. Rows from
    `lengths` on are zero."""
    observations: np.ndarray | None = None
    """`(E, horizon + 1, inputs)` float32, raw. Rows past `lengths` are undefined."""
    rewards: np.ndarray | None = None
    """`(E, horizon)` float32, zero from `lengths` on."""
    mask_offsets: np.ndarray | None = None
    """`(E, horizon, outputs)` float32, recorded if the task masks actions: what was added to the
    outputs, which is 0 or, for a masked choice, infinite."""
    info: np.ndarray | None = None
    """`(E, len(task.log_info))` float64, and NaN where an episode did not report a number."""
    final_observations: np.ndarray | None = None
    """`(E, inputs)` float32, raw: what the last step led to."""
    observation_sums: np.ndarray | None = None
    """`(E, inputs)` float64: of the raw observations that the policy acted on."""

    @classmethod
    def allocated(cls, episodes: Episodes, horizon: int, inputs: int, **more: Any) -> Self:
        """The arrays that `episodes` asks for, for an engine to fill, and the fields in `more`."""
        count, slots = len(episodes.seeds), episodes.sample
        record, summarize = episodes.record, episodes.summarize
        return cls(
            returns=np.empty(count),
            lengths=np.empty(count, np.int64),
            terminated=np.empty(count, bool),
            last_rewards=np.empty(count),
            sample=np.zeros((count, slots, inputs), np.float32) if slots else None,
            observations=np.zeros((count, horizon + 1, inputs), np.float32) if record else None,
            rewards=np.zeros((count, horizon), np.float32) if record else None,
            final_observations=np.empty((count, inputs), np.float32) if summarize else None,
            observation_sums=np.zeros((count, inputs)) if summarize else None,
            **more,
        )

    def weighted_sample(self) -> tuple[np.ndarray, np.ndarray]:
        """The sampled observations of the finite episodes, and how many steps each stands for."""
        assert self.sample is not None
        episodes, slots, _ = self.sample.shape
        lengths = self.lengths[:episodes] * np.isfinite(self.returns[:episodes])
        kept = np.minimum(lengths, slots)
        weights = lengths.repeat(kept) / kept.repeat(kept)
        return self.sample[np.arange(slots) < kept[:, None]], weights

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """The parts' rows, in order. An optional field has the rows of the parts that have it."""
        if len(parts) == 1:
            return parts[0]
        joined = {}
        for field in fields(cls):
            if present := [c for part in parts if (c := getattr(part, field.name)) is not None]:
                joined[field.name] = np.concatenate(present)
        return cls(**joined)


class Engine(Protocol):
    """Runs episodes of one task with one network. Callers ask what it can do, never its name."""

    may_hang: ClassVar[bool]
    """Whether it runs code that can block or crash. That needs a subprocess and a timeout."""
    horizon: int
    """Episodes are truncated after this many steps."""
    lanes: int
    """How many episodes run side by side. A call with fewer leaves lanes idle."""

    @property
    def network(self) -> Network: ...

    @staticmethod
    def obstacle(
        task: Task, network: Network, on_compile: Callable[[], None] | None = None
    ) -> str | None:
        """Why it cannot run this task with this network, or None. Finding out may compile."""

    @staticmethod
    def has_difficulty(task: Task) -> bool:
        """Whether it can make this task easier, for a curriculum."""

    @classmethod
    def for_task(
        cls, task: Task, network: Network, on_compile: Callable[[], None] | None, isolated: bool
    ) -> Self:
        """An engine that is ready to run. If it has to compile, it calls `on_compile` first.

        `isolated` says that it has the process to itself, and need not put global state back.
        """

    def run(self, episodes: Episodes) -> Outcomes: ...

    def open(self, size: int, team: "ThreadTeam | None" = None) -> EnvBatch:
        """Environments to be stepped, on the threads of `team` if the engine can use them."""


class EpisodeError(Exception):
    """The environment raised. `index` is the episode's row in the call."""

    def __init__(self, index: int) -> None:
        super().__init__(index)
        self.index = index
