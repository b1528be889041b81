"""The elementary functions that only users' code needs, as vector code that calls no library.

Each is within a few units of float32's last place, or within 3e-7 where its result is near 0.
"""

import math
from functools import cache

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from esgrad.sims.tracing.functions import clip, horner, maximum, minimum, rounded, sqrt, where
from esgrad.sims.tracing.values import Floats, Number, is_zero

_MANTISSA_BITS, _EXPONENT_BIAS = 23, 127


def divide(a: Number, b: Number) -> Number:
    """Rounded once, unlike `a / b`, so that a whole quotient is exact."""
    if is_zero(a):
        return 0.0
    program = (a if isinstance(a, Floats) else b).program
    operands = (Floats.of(program, x).signed() for x in (a, b))
    return Floats(program, program.compute(f"fdiv {program.floats} {{}}, {{}}", *operands))


def floor(x: Number) -> Number:
    if not isinstance(x, Floats):
        return float(np.floor(x))
    return Floats(x.program, x.program.call("floor", x.signed()))


def exp(x: Floats) -> Number:
    """0 below −87, where float32 has no normal number."""
    held = clip(x, -87.0, 88.0)
    doublings = rounded(held / math.log(2))
    # log 2 in two parts, the first short enough for its product to be exact.
    rest = held - doublings * 0.693359375 - doublings * (math.log(2) - 0.693359375)
    series = horner([1 / math.factorial(n) for n in range(8)], rest)
    scale = _from_bits((where(x == x, doublings, 0.0) + _EXPONENT_BIAS) * 2.0**_MANTISSA_BITS)
    return where(x < -87.0, 0.0, where(x > 88.0, math.inf, series * scale))


def log(x: Floats) -> Number:
    doublings = clip(rounded(_to_bits(x) / 2.0**_MANTISSA_BITS) - _EXPONENT_BIAS, -126.0, 126.0)
    near_one = x * _from_bits((_EXPONENT_BIAS - doublings) * 2.0**_MANTISSA_BITS)
    ratio = (near_one - 1) / (near_one + 1)
    series = ratio * horner([2 / n for n in range(1, 17, 2)], ratio * ratio)
    finite = where(x < math.inf, series + doublings * math.log(2), x)
    return where(x > 0, finite, where(x == 0, -math.inf, math.nan))


def tanh(x: Floats) -> Number:
    return 1 - 2 / (exp(2 * x) + 1)


def arctan2(y: Number, x: Number) -> Number:
    """−0 counts as 0."""
    slope = minimum(abs(y), abs(x)) / maximum(maximum(abs(x), abs(y)), 1e-37)
    angle = slope * horner(_arctan_series(), slope * slope)
    angle = where(abs(y) > abs(x), math.pi / 2 - angle, angle)
    angle = where(x < 0, math.pi - angle, angle)
    return where(y < 0, -angle, angle)


def power(x: Number, y: Number) -> Number:
    if not isinstance(y, Floats):
        if y == 0.5:
            return sqrt(x)
        if abs(y) <= 16 and y == int(y):
            return math.prod([x if y > 0 else 1 / x] * abs(int(y)), start=1.0)
    program = (x if isinstance(x, Floats) else y).program
    x, y = Floats.of(program, x), Floats.of(program, y)
    size, parity = where(y == 0, 1.0, exp(y * log(abs(x)))), y - 2 * floor(y / 2)
    return where((x >= 0) | (parity == 0), size, where(parity == 1, -size, math.nan))


@cache
def _arctan_series() -> list[float]:
    """The coefficients, lowest first, of a p for which x·p(x²) is arctan x from 0 to 1."""
    fit = Chebyshev.interpolate(lambda u: np.arctan(np.sqrt(u)) / np.sqrt(u), 8, (0, 1))
    return list(map(float, fit.convert(kind=Polynomial).coef))


def _to_bits(x: Floats) -> Floats:
    """The whole number that has the bits of `x`."""
    return _through_integers(x, "bitcast", "sitofp")


def _from_bits(whole: Floats) -> Floats:
    return _through_integers(whole, "fptosi", "bitcast")


def _through_integers(x: Floats, there: str, back: str) -> Floats:
    program, integers = x.program, f"<{x.program.width} x i32>"
    node = program.compute(f"{there} {program.floats} {{}} to {integers}", x.signed())
    return Floats(program, program.compute(f"{back} {integers} {{}} to {program.floats}", node))
