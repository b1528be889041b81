"""Whether a process keeps one environment, or makes a new one for each episode.

A new one cannot remember, so an episode's result does not depend on the worker that plays it. But
an environment that walks through its data, or learns as it goes, would start again every time.
"""

from typing import Any, NamedTuple

from esgrad.rollout.layers import layers
from esgrad.rollout.probe import ProbeReport

_GYMNASIUM = "gymnasium.envs."
_FORGETFUL = (
    "esgrad.sims.",
    *(f"{_GYMNASIUM}{family}." for family in ("classic_control", "mujoco", "toy_text")),
    "gymnasium.wrappers.",
)
"""Where classes are known to keep nothing across `reset(seed=)`, but for these:"""
_REMEMBERING = ("NormalizeObservation", "NormalizeReward", "MaxAndSkipObservation")
_OWN_REMEDY = {
    "NormalizeObservation": "normalize_obs=true does this, and saves them with the policy",
    "NormalizeReward": "the searches do not depend on the scale of the reward",
}


class Lifetime(NamedTuple):
    reuses: bool
    note: str
    """What the user is told at the start."""
    warnings: tuple[str, ...] = ()


def is_forgetful(env: Any) -> bool:
    kinds = map(type, layers(env))
    return all(
        k.__module__.startswith(_FORGETFUL) and k.__name__ not in _REMEMBERING for k in kinds
    )


def is_stock_entry(entry_point: Any) -> bool:
    """Whether a spec makes a class of Gymnasium's or ours, with no code of the user's between."""
    return isinstance(entry_point, str) and entry_point.startswith((_GYMNASIUM, "esgrad.sims."))


def choose_lifetime(asked: bool | None, forgetful: bool, report: ProbeReport) -> Lifetime:
    """`asked` is the key `reuse_env`."""
    reuses = forgetful or report.memory is not None if asked is None else asked
    warnings = [
        f"{name}'s statistics {'differ between workers' if reuses else 'restart in each episode'} "
        f"and are not saved. Remove the wrapper: {_OWN_REMEDY.get(name, 'training needs none')}."
        for name in report.normalizers
    ]
    if not reuses:
        note = "Each episode gets a new environment. reuse_env=true keeps one in each worker."
        if report.copies_differ:
            warnings.append(
                "two copies of the environment gave different episodes for one seed, so each "
                "episode is another problem, and runs will not repeat. Seed what its constructor "
                "draws, or draw it in reset."
            )
        if report.memory:
            warnings.append(
                f"the environment remembers across reset ({report.memory}), and with "
                "reuse_env=false every episode is its first"
            )
    elif report.memory:
        note = (
            f"The environment remembers across reset ({report.memory}), so each worker keeps its "
            "own. Results may depend on the number of workers, and need not repeat or resume "
            "bit for bit."
        )
    else:
        note = "Each worker keeps one environment, and resets it for each episode."
        if not forgetful:
            note += " If it remembers or its copies differ, the number of workers affects results."
    return Lifetime(reuses, note, tuple(warnings))
