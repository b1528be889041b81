"""Chosen entries of `info`, each reduced to one number for an episode."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from esgrad.rollout.contract import single_number
from esgrad.rollout.kernel.job import LoggedInfo
from esgrad.sims.errors import UnsupportedError
from esgrad.sims.simulator import TALLIES, Simulator

REDUCTIONS: dict[str, Callable[[list[float]], float]] = {
    "last": lambda values: values[-1],
    "sum": sum,
    "mean": lambda values: sum(values) / len(values),
    "min": min,
    "max": max,
}
"""Over the steps that report the entry. `NAME:sum` chooses one, and `NAME` alone is the last."""


class InfoLog:
    """Collects the entries that `chosen` names over one episode."""

    def __init__(self, chosen: Sequence[str]) -> None:
        self._entries = [_parts(name) for name in chosen]
        self._values: dict[str, list[float]] = {key: [] for key, _ in self._entries}

    def add(self, info: Any) -> None:
        if isinstance(info, Mapping):
            for key, values in self._values.items():
                if (value := info.get(key)) is not None:
                    is_plain = isinstance(value, float | int)
                    values.append(value if is_plain else single_number(f"info[{key!r}]", value))

    def watching(self, step: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """`step`, which also adds each info."""

        def watched(action: Any) -> Any:
            result = step(action)
            self.add(result[-1] if isinstance(result, tuple | list) and result else None)
            return result

        return watched

    def numbers(self) -> list[float]:
        """NaN for an entry that no step reported."""
        return [
            REDUCTIONS[how](self._values[key]) if self._values[key] else math.nan
            for key, how in self._entries
        ]


def logged_info(simulator: Simulator, chosen: Sequence[str], slots: int) -> LoggedInfo:
    """For a kernel to fill with the numbers of so many episodes.

    Raises `UnsupportedError` if the simulator does not report all that is chosen.
    """
    entries, rows = [_parts(name) for name in chosen], []
    for key, how in entries:
        if key not in simulator.info:
            others = f" {key!r}, only {', '.join(simulator.info)}," if simulator.info else ""
            raise UnsupportedError(f"the simulator has no info{others} for log_info")
        tally = TALLIES.index("sum" if how == "mean" else how)
        rows.append(simulator.info_row + len(TALLIES) * simulator.info.index(key) + tally)
    offsets = np.array(rows, np.int64) * simulator.lanes
    are_means = np.array([how == "mean" for _, how in entries], bool)
    return LoggedInfo(len(entries), offsets, are_means, np.empty((slots, len(entries))))


def info_means(chosen: Sequence[str], numbers: np.ndarray | None) -> dict[str, float]:
    """The mean of each column of `(episodes, chosen)`, over the episodes that reported it."""
    means = {}
    for name, column in zip(chosen, () if numbers is None else numbers.T, strict=False):
        reported = column[~np.isnan(column)]
        if reported.size < column.size:
            key = _parts(name)[0]
            warnings.warn(
                f"log_info={name}: step's info had no {key!r} in "
                + ("some episodes, which its mean leaves out" if reported.size else "any episode"),
                stacklevel=2,
            )
        if reported.size:
            means[name] = float(reported.mean())
    return means


def _parts(name: str) -> tuple[str, str]:
    key, _, how = name.rpartition(":")
    return (key, how) if key and how in REDUCTIONS else (name, "last")
