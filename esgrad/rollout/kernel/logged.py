"""Hands over the numbers of `log_info` as an episode ends."""

from esgrad.rollout.kernel.job import LoggedInfo
from esgrad.sims.lanes import Rows, routine


@routine
def write_info(info: LoggedInfo, slot: int, state: Rows, cell: int, length: int) -> None:
    """`cell` is the episode's in the first row of `state`, counted through all of its rows."""
    for i in range(info.entries):
        number = state[0, cell + info.offsets[i]]
        info.numbers[slot * info.entries + i] = number / length if info.are_means[i] else number
