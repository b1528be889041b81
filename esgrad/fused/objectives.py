"""What a step raises, one row at a time. Each function replaces the outputs by their gradient.

For a policy that is PPO's min(r·A, clip(r, 1 ± ε)·A) and the entropy bonus, where r is the ratio of
the action's probabilities under the new policy and the old. KL is from the old policy to the new.
"""

import math
from typing import Any

from esgrad.fused.job import (
    BINARY,
    BOUNDS_WEIGHT,
    CATEGORICAL,
    CLIP_RANGE,
    CLIPPED,
    ENTROPY,
    ENTROPY_WEIGHT,
    GAIN,
    KL,
    KURTOSIS_GAIN,
    NORMAL,
    OFFSET,
    RowObjective,
)
from esgrad.native.pointers import advanced
from esgrad.sims.lanes import inline


@inline
def _clipped(objective: RowObjective, row: int, log_ratio: float, sums: Any) -> float:
    """The derivative of the clipped objective with respect to log r."""
    advantage, ratio = objective.targets[row], math.exp(log_ratio)
    reach = objective.settings[CLIP_RANGE]
    free, held = ratio * advantage, min(max(ratio, 1 - reach), 1 + reach) * advantage
    sums[GAIN] += min(free, held)
    sums[CLIPPED] += abs(ratio - 1) > reach
    return 0.0 if held < free else free


@inline
def prepare_sigma(objective: RowObjective, log_sigma: Any, size: int, terms: Any) -> None:
    """Fills `terms` with four rows: 1/σ_old, σ_old/σ, s = log(σ/σ_old), and zeros for a sum."""
    for i in range(size):
        change = log_sigma[i] - math.log(objective.old_sigma[i])
        terms[i], terms[size + i] = 1 / objective.old_sigma[i], math.exp(-change)
        terms[2 * size + i], terms[3 * size + i] = change, 0.0


@inline
def sigma_gradient(objective: RowObjective, rows: int, size: int, terms: Any, out: Any) -> None:
    """For log σ, once `differentiate` has taken so many rows."""
    for i in range(size):
        out[i] = terms[3 * size + i] + rows * objective.sigma_slopes[i]


@inline
def _continuous(
    objective: RowObjective, row: int, means: Any, size: int, terms: Any, sums: Any
) -> None:
    """The action is μ_old + σ_old·e, and δ = (μ − μ_old)/σ_old.

    A Normal has its exact ratio. Any other estimator puts its weights w, and h for log σ, where
    the Normal's scores stand: log r = Σ (w·δ − δ²/2 + h·s − s²). The bounds loss is half the
    squared excess of each mean.
    """
    old, noise = advanced(objective.old_outputs, row * size), advanced(objective.noise, row * size)
    weights, gain = advanced(objective.weights, row * size), objective.settings[KURTOSIS_GAIN]
    is_normal, log_ratio, kl = objective.kind == NORMAL, 0.0, 0.0
    for i in range(size):
        unit, narrowing, s = terms[i], terms[size + i], terms[2 * size + i]
        delta, e = (means[i] - old[i]) * unit, noise[i] * unit
        if is_normal:
            z = (e - delta) * narrowing
            log_ratio += 0.5 * (e * e - z * z) - s
        else:
            log_ratio += (weights[i] - 0.5 * delta) * delta + (gain * (e * e - 1) - s) * s
        kl += s + 0.5 * ((1 + delta * delta) * narrowing * narrowing - 1)
    sums[KL] += kl
    slope = _clipped(objective, row, log_ratio, sums)
    for i in range(size):
        unit, narrowing, s = terms[i], terms[size + i], terms[2 * size + i]
        delta, e = (means[i] - old[i]) * unit, noise[i] * unit
        if is_normal:
            z = (e - delta) * narrowing
            for_mean, for_sigma = z * narrowing, z * z - 1
        else:
            for_mean, for_sigma = weights[i] - delta, gain * (e * e - 1) - 2 * s
        excess = means[i] - min(max(means[i], -objective.reach[i]), objective.reach[i])
        means[i] = slope * for_mean * unit - objective.settings[BOUNDS_WEIGHT] * excess
        terms[3 * size + i] += slope * for_sigma


@inline
def _log_partition(logits: Any, noise: Any, first: int, end: int) -> float:
    """log Σ exp, over the choices that are allowed."""
    top, total = -math.inf, 0.0
    for i in range(first, end):
        if noise[i] > -math.inf:
            top = max(top, logits[i])
    for i in range(first, end):
        if noise[i] > -math.inf:
            total += math.exp(logits[i] - top)
    return top + math.log(total)


@inline
def _categorical(
    objective: RowObjective, row: int, logits: Any, size: int, terms: Any, sums: Any
) -> None:
    """Each entry of the action is the argmax of its old logits plus Gumbel noise."""
    old, noise = advanced(objective.old_outputs, row * size), advanced(objective.noise, row * size)
    log_ratio, first, entry = 0.0, 0, 0
    while first < size:
        end, chosen, entropy = first + objective.choices[entry], first, 0.0
        new_total = _log_partition(logits, noise, first, end)
        old_total = _log_partition(old, noise, first, end)
        for i in range(first, end):
            terms[i] = terms[size + i] = 0.0
            if noise[i] > -math.inf:
                log_p, log_old = logits[i] - new_total, old[i] - old_total
                terms[i], terms[size + i] = math.exp(log_p), log_p
                entropy -= terms[i] * log_p
                sums[KL] += math.exp(log_old) * (log_old - log_p)
                if old[i] + noise[i] > old[chosen] + noise[chosen]:
                    chosen = i
        log_ratio += terms[size + chosen] - (old[chosen] - old_total)
        sums[ENTROPY] += entropy
        for i in range(first, end):  # The score, and the entropy's gradient.
            p = terms[i]
            terms[i], terms[size + i] = (i == chosen) - p, -p * (terms[size + i] + entropy)
        first, entry = end, entry + 1
    _combine(objective, _clipped(objective, row, log_ratio, sums), logits, size, terms)


@inline
def _softplus(x: float) -> float:
    return max(x, 0.0) + math.log(1 + math.exp(-abs(x)))


@inline
def _binary(
    objective: RowObjective, row: int, logits: Any, size: int, terms: Any, sums: Any
) -> None:
    """Each entry of the action is whether its old logit plus logistic noise is positive."""
    old, noise = advanced(objective.old_outputs, row * size), advanced(objective.noise, row * size)
    log_ratio = 0.0
    for i in range(size):
        terms[i] = terms[size + i] = 0.0
        if abs(noise[i]) < math.inf:
            x, is_on = logits[i], old[i] + noise[i] > 0
            total, old_total = _softplus(x), _softplus(old[i])
            p = math.exp(x - total)
            log_ratio += is_on * (x - old[i]) - (total - old_total)
            sums[KL] += math.exp(old[i] - old_total) * (old[i] - x) + (total - old_total)
            sums[ENTROPY] += total - p * x
            terms[i], terms[size + i] = is_on - p, -x * p * (1 - p)
    _combine(objective, _clipped(objective, row, log_ratio, sums), logits, size, terms)


@inline
def _combine(objective: RowObjective, slope: float, logits: Any, size: int, terms: Any) -> None:
    for i in range(size):
        logits[i] = slope * terms[i] + objective.settings[ENTROPY_WEIGHT] * terms[size + i]


@inline
def differentiate(
    objective: RowObjective, row: int, outputs: Any, size: int, terms: Any, sums: Any
) -> None:
    """`terms` is `(4, size)` of scratch, and as `prepare_sigma` left it if there is a sigma."""
    kind = objective.kind
    if kind in (NORMAL, OFFSET):
        _continuous(objective, row, outputs, size, terms, sums)
    elif kind == CATEGORICAL:
        _categorical(objective, row, outputs, size, terms, sums)
    elif kind == BINARY:
        _binary(objective, row, outputs, size, terms, sums)
    else:
        for i in range(size):
            outputs[i] = objective.targets[row * size + i] - outputs[i]
            sums[GAIN] -= 0.5 * outputs[i] * outputs[i]
