"""Which estimator has the least variance at a run's policy, and whether that can be told."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from esgrad.algorithms.searches.auto_c import best_c
from esgrad.algorithms.searches.registry import PLAIN_ES
from esgrad.analysis.grid import split_commas
from esgrad.analysis.inference import LEVEL, standard_error
from esgrad.analysis.probing import CheckpointProbe, Measurement
from esgrad.config.keys import MAX_EPISODES
from esgrad.config.schema import Parser, count, key, optional, real, text
from esgrad.config.stored import short_name
from esgrad.errors import InputError
from esgrad.evaluation.rollouts import RolloutPool
from esgrad.parallel.signals import deferred
from esgrad.parallel.world import World
from esgrad.tables import as_text, paragraph
from esgrad.terminal.display import COMPILING

_ESTIMATORS = ("glr", "fd", "slrg", "trrg", "lrg", "drg", "dlrg", "brg")
_EPISODES_IN_LANES, _EPISODES_SINGLY = 8192, 512
_LEAST_GAIN = 0.05


def _several(parser: Parser) -> Parser:
    return lambda name, value: tuple(parser(name, v) for v in split_commas(name, value.strip("[]")))


# fmt: off
@dataclass(frozen=True)
class DiagnoseConfig:
    estimator: tuple[str, ...] | None = key(None, optional(_several(text)),
        f"those to try beside the run's own; null: all that fit it of {', '.join(_ESTIMATORS)}")
    c: tuple[float, ...] = key((0.25, 0.5, 1.0, 2.0), _several(real(least=0)),
        "values to try for trrg")
    episodes: int | None = key(None, optional(count(128, MAX_EPISODES)),
        "for each estimator; null: 8192 on the compiled engine, and 512 on Gymnasium")
    seed: int = key(0, count(), "of the perturbations and the episodes")
    workers: int | None = key(None, optional(count(1, 4096)), "null: the usable cores")
# fmt: on


def diagnose(folder: Path, config: DiagnoseConfig, world: World, say: Callable[[str], None]) -> str:
    """The report. `say` is told of the progress."""
    probe = CheckpointProbe(folder, config.seed)
    plan, candidates = probe.plan, _candidates(probe, config)
    engine, measured = plan.config.engine, []
    with deferred(), plan.task, closing(world.pool(config.workers)) as pool:
        rollouts = RolloutPool(pool, plan.task, plan.network, engine, None, lambda: say(COMPILING))
        episodes = config.episodes or (
            _EPISODES_IN_LANES if rollouts.lanes > 1 else _EPISODES_SINGLY
        )
        for number, keys in enumerate(candidates, 1):
            say(f"[{number}/{len(candidates)}] {_name(keys)}")
            measured.append(probe.measure(keys, episodes, rollouts))
    parts = [_heading(probe, measured[0]), _split(measured), _legend(probe), advice(measured)]
    heading, *rest = (paragraph(part) for part in parts if part)
    return "\n\n".join([heading, as_text(_rows(measured)), *rest])


def advice(measured: Sequence[Measurement]) -> str:
    """The first measurement is that of the run's own estimator."""
    own, *others = measured
    if not own.variance:
        return (
            "There is no gradient to measure with the run's own estimator: its perturbations do "
            "not change the return. Diagnose a run that is still learning, or has a larger sigma."
        )
    lower = [other for other in others if other.variance < own.variance]
    weaker = [other for other in lower if _lost_signal(other, own)]
    names = ", ".join(_name(other.keys) for other in weaker)
    caveat = f" Passed over for having lost as much signal as variance: {names}." * bool(weaker)
    lower = sorted((o for o in lower if not any(o is w for w in weaker)), key=lambda o: o.variance)
    if not lower:
        return f"Keep {_name(own.keys)}: no other did better.{caveat}"
    for other in lower:
        gain = 1 - other.variance / own.variance
        if gain >= _LEAST_GAIN and _is_lower(other, own, len(others)):
            close = [o for o in lower if o is not other and not _is_lower(other, o, len(others))]
            ties = ", ".join(_name(o.keys) for o in close)
            return (
                f"Recommended: {_name(other.keys)}. Its variance is {gain:.0%} below that of "
                f"{_name(own.keys)}."
                + f" Too close to tell from it: {ties}." * bool(close)
                + f"{caveat} This holds at one policy, so confirm it with a sweep."
            )
    return (
        f"The difference is too small to tell from {own.episodes:,} episodes each, so keep "
        f"{_name(own.keys)} or raise episodes=. The lowest variance was that of "
        f"{_name(lower[0].keys)}, {_ratio(lower[0], own)} times as large.{caveat}"
    )


def _candidates(probe: CheckpointProbe, config: DiagnoseConfig) -> list[dict[str, Any]]:
    candidates = [probe.own]
    # ES always uses mirrored pairs, so there fd is glr.
    usual = [name for name in _ESTIMATORS if not (probe.searches and name == "fd")]
    for name in config.estimator or usual:
        name = name if ":" in name else name.lower()
        for options in [{"c": c} for c in config.c] if name == "trrg" else [{}]:
            keys = {"estimator": name, **options}
            try:
                probe.check(keys)
            except InputError:
                if config.estimator:
                    raise
                continue  # Of the usual ones, only those that fit the run are tried.
            if keys not in candidates:
                candidates.append(keys)
    return candidates


def _is_lower(first: Measurement, second: Measurement, comparisons: int) -> bool:
    """A t-test on batches, paired since they share their seeds, with Bonferroni's correction."""
    from scipy.special import stdtrit

    gaps = second.variances - first.variances
    limit = stdtrit(len(gaps) - 1, 1 - LEVEL / (2 * comparisons))
    return bool(gaps.mean() > limit * standard_error(gaps))


def _lost_signal(other: Measurement, own: Measurement) -> bool:
    """A biased estimator can lower its variance by shrinking the gradient, which gains nothing."""
    (signal, error), (own_signal, own_error) = other.signal(), own.signal()
    clearly = own_signal - signal > 2 * np.hypot(error, own_error)
    return bool(clearly and signal * own.variance <= own_signal * other.variance)


def _name(keys: dict[str, Any]) -> str:
    options = [f"c={keys['c']:.3g}"] if "c" in keys else []
    options += [f"estimator_kwargs.{k}={v}" for k, v in keys.get("estimator_kwargs", {}).items()]
    return " ".join([f"estimator={short_name(keys['estimator'])}", *options])


def _ratio(other: Measurement, own: Measurement) -> str:
    ratio = other.variance / own.variance
    error = standard_error(other.variances - ratio * own.variances) / own.variance
    return f"{ratio:.2f} ± {error:.2f}"


def _with_error(value: float, error: float) -> str:
    """Both to the second digit of the error."""
    if not 1e-6 < error < 1e7:
        return f"{value:.3g} ± {error:.2g}"
    digits = 1 - int(np.floor(np.log10(error)))
    return " ± ".join(f"{round(x, digits):,.{max(digits, 0)}f}" for x in (value, error))


def _rows(measured: Sequence[Measurement]) -> list[list[str]]:
    own = measured[0]
    rows = [["estimator", "variance", "relative", "from noise", "signal", "signal/variance"]]
    for each in measured:
        signal, error = each.signal()
        rows.append(
            [
                _name(each.keys).removeprefix("estimator="),
                _with_error(each.variance, standard_error(each.variances)),
                "the run's" if each is own else _ratio(each, own) if own.variance else "",
                f"{each.noise_share or 0:.0%}",
                _with_error(signal, error),
                _with_error(signal / each.variance, error / each.variance) if each.variance else "",
            ]
        )
    return rows if own.noises is not None else [row[:3] + row[4:] for row in rows]


def _heading(probe: CheckpointProbe, own: Measurement) -> str:
    config = probe.plan.config
    algo = short_name(config.algo)
    method = f"{PLAIN_ES} at the mean of this {algo} run" if probe.stands_in else algo
    popsize = probe.plan.trainer.learner.popsize
    sigma = f", sigma={np.mean(probe.sigma):.3g}"
    categorical = not probe.searches and probe.plan.task.head.kind != "box"
    return (
        f"{short_name(config.env)} after generation {probe.generation:,}: {method}"
        f"{'' if categorical else sigma}, popsize={popsize}. Each estimator played "
        f"{own.episodes:,} episodes on the {config.engine} engine."
    )


def _legend(probe: CheckpointProbe) -> str:
    noise = " Noise is what the environment's randomness and reward_noise add to it."
    return (
        "Variance is that of one generation's gradient, from unshaped returns, summed over "
        f"parameters.{noise * probe.searches} Signal is the squared length of the mean "
        "gradient, and ± is one standard error."
    )


def _split(measured: Sequence[Measurement]) -> str:
    """With glr the offsets have unit variance, so its noise share is what sets the best c."""
    glr = next((each for each in measured if each.keys["estimator"] == "glr"), None)
    if glr is None or not glr.variance or (share := glr.noise_share) is None:
        return ""
    return (
        f"Of glr's variance, {share:.0%} is noise and {1 - share:.0%} comes from the "
        "perturbations. If the noise does not grow with them, trrg's best c is near "
        f"{best_c(1 - share, share):.2g}."
    )
