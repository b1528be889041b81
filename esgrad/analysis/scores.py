"""Each group's whole-run and final return, and how it stands against the best group's."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from esgrad.analysis.inference import interval, pairwise_p
from esgrad.analysis.runs import Group, Run
from esgrad.rollout.registry import REFERENCE_ENGINE


@dataclass(frozen=True)
class GroupScore:
    """One score of one group."""

    group: Group
    values: np.ndarray
    """One for each run that has this score."""
    engine: str
    mean: float
    low: float
    high: float
    is_best: bool
    p: float
    """The corrected p-value of its difference from the best, or NaN."""


def whole_run(groups: Sequence[Group], metric: str) -> list[GroupScore]:
    """The mean of `metric` over each run, for groups of one task."""
    runs = [run for group in groups for run in group.runs]
    x = "env_steps" if all(run.config.eval_spacing for run in runs) else "generation"
    end = max(np.nan_to_num(run.last(x)) for run in runs)
    return _group_scores(groups, lambda run: _held_average(run, metric, x, end), None)


def has_final_return(groups: Sequence[Group]) -> bool:
    return all(
        any(run.summary.get("final_return") is not None for run in group.runs) for group in groups
    )


def final_or_last(groups: Sequence[Group], metric: str) -> list[GroupScore]:
    """The final score, or each run's last `metric` if a group has none."""
    if has_final_return(groups):
        return _group_scores(groups, lambda run: run.summary.get("final_return"), REFERENCE_ENGINE)
    return _group_scores(groups, lambda run: run.last(metric), None)


def _held_average(run: Run, metric: str, x: str, end: float) -> float:
    """A run that stops at its target keeps its last value until `x` reaches `end`.

    Otherwise the sooner it got there, the fewer of its good generations would count. And where the
    budget is in steps, each step weighs the same: generations of short episodes are cheap.
    """
    steps, values = run.series(metric, "env_steps")
    budget = run.config.max_steps if run.used_its_steps else None
    if x == "env_steps" and not budget:
        budget = int(end if run.reached_target else np.nan_to_num(run.last(x)))
    if budget and values.size:
        places = (np.arange(1000) + 0.5) / 1000 * budget
        return float(np.interp(places, steps, values).mean())
    generations, values = run.series(metric)
    if not (run.reached_target and values.size):
        return run.average(metric)
    spacing = generations[-1] / len(generations)
    held = (min(end, run.config.generations or end) - generations[-1]) // spacing
    return float((values.sum() + held * values[-1]) / (len(values) + held))


def _group_scores(
    groups: Sequence[Group], score: Callable[[Run], float | None], engine: str | None
) -> list[GroupScore]:
    samples = [np.array([score(run) for run in group.runs], float) for group in groups]
    samples = [sample[np.isfinite(sample)] for sample in samples]
    means = np.array([sample.mean() if sample.size else np.nan for sample in samples])
    best = int(np.nan_to_num(means, nan=-np.inf).argmax())
    p = pairwise_p(samples)[best]
    entries = []
    for i, (group, sample) in enumerate(zip(groups, samples, strict=True)):
        low, high = map(float, interval(sample))
        where, is_best = engine or group.setting["engine"], i == best and sample.size > 0
        entries.append(GroupScore(group, sample, where, means[i], low, high, is_best, p[i]))
    return entries
