"""Functions of traced numbers. Given plain ones, they give plain ones."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from esgrad.sims.tracing.values import Floats, Mask, Number


def where(mask: Mask | bool, a: Any, b: Any) -> Any:
    """`a` in the lanes of `mask`, and `b` in the others. Arrays are taken element by element."""
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        return np.frompyfunc(lambda x, y: where(mask, x, y), 2, 1)(a, b)
    if not isinstance(mask, Mask):
        return a if mask else b
    program = mask.program
    chosen, other = Floats.of(program, a).signed(), Floats.of(program, b).signed()
    if chosen is other:
        return a
    template = f"select {program.mask} {{}}, {program.floats} {{}}, {program.floats} {{}}"
    return Floats(program, program.compute(template, mask.node, chosen, other))


def minimum(a: Number, b: Number) -> Number:
    """As Python's `min`: a NaN in `a` is kept, and one in `b` is dropped."""
    return where(b < a, b, a)


def maximum(a: Number, b: Number) -> Number:
    """As Python's `max`: a NaN in `a` is kept, and one in `b` is dropped."""
    return where(b > a, b, a)


def clip(x: Any, low: Number, high: Number) -> Any:
    """A number or an array, held within [low, high]. NaN stays NaN."""
    if isinstance(x, np.ndarray):
        return np.frompyfunc(lambda item: clip(item, low, high), 1, 1)(x)
    return minimum(maximum(x, low), high)


def sqrt(x: Number) -> Number:
    if not isinstance(x, Floats):
        return math.sqrt(x)
    return Floats(x.program, x.program.call("sqrt", x.signed()))


def sincos(x: Number) -> tuple[Number, Number]:
    """The sine and cosine, within 3e-7 for |x| up to 10⁴."""
    if not isinstance(x, Floats):
        return math.sin(x), math.cos(x)
    half_turns = rounded(x / math.pi)
    # π in two parts, the first short enough for its product to be exact.
    rest = x - half_turns * 3.140625 - half_turns * (math.pi - 3.140625)
    sign = 1 - 2 * abs(half_turns - 2 * rounded(half_turns / 2))
    square = rest * rest
    sine = 1 + square * horner(_series(_sinc), square)
    cosine = 1 + square * horner(_series(np.cos), square)
    return sine * (rest * sign), cosine * sign


def rounded(x: Floats) -> Floats:
    return Floats(x.program, x.program.call("rint", x.node), x.negated)


def _sinc(x: np.ndarray) -> np.ndarray:
    return np.sin(x) / x


@cache
def _series(even: Callable[[np.ndarray], np.ndarray]) -> list[float]:
    """The coefficients, lowest first, of a p for which 1 + x²·p(x²) is `even` within ±π/2."""
    fit = Chebyshev.interpolate(lambda u: (even(np.sqrt(u)) - 1) / u, 4, (0, (math.pi / 2) ** 2))
    return list(map(float, fit.convert(kind=Polynomial).coef))


def horner(coefficients: list[float], x: Floats) -> Number:
    total: Number = 0.0
    for coefficient in reversed(coefficients):
        total = total * x + coefficient
    return total
