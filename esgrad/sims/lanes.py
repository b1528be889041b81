"""Write physics for one episode, and run it for many: one episode to a SIMD lane.

    @inline
    def fall(state, live):
        speed = state[SPEED] - GRAVITY * DT
        height = state[HEIGHT] + speed * DT
        landed = live & (height < 0)
        if any_of(landed):
            speed = where(landed, -0.5 * speed, speed)
        state[SPEED], state[HEIGHT] = speed, height

`Floats` (float32), `Ints` (int32) and `Mask` are LLVM vectors, so this is vector code on any CPU.
The width is part of the type and comes from the arguments. Scalars mix in freely, rounded to 32
bits, and vectors can be kept in tuples and named tuples. Arithmetic is IEEE, in the order written.

| type | operators |
| --- | --- |
| `Floats` | `+ - * /`, comparisons, `abs` |
| `Ints` | the same, and `& ^ ~ << >>` and or; with a float they become `Floats` |
| `Mask` | `& ^ ~ == !=` and or. `if mask` is an error: say `any_of(mask)` |

`Rows` points at rows × lanes of cells. Nothing checks bounds.

| to read or assign | is |
| --- | --- |
| `state[row]` | a row |
| `state[row, lane]` | one cell; `vector[lane]` reads one lane |
| `state[ints]` | each lane's own row: a gather or scatter |
| `state.ints[...]`, `state.masks[...]` | the same cells as `Ints` or a `Mask` |
| `(state + row)[...]` | the rows from `row` on |

Functions cannot allocate. To call one from Python, wrap it in a `numba.njit` function that turns
`(rows, WIDTH)` float32 arrays into `Rows` with `as_rows(array, WIDTH)`.
"""

# ruff: noqa: F401 (kernels import the primitives from here)
import math
from typing import Any

from esgrad.sims.simd.jit import inline, routine
from esgrad.sims.simd.primitives import (
    Floats,
    Ints,
    Mask,
    Rows,
    any_of,
    as_rows,
    count,
    first,
    floor,
    fma,
    from_bits,
    full,
    lane_numbers,
    lowest_bit,
    maximum,
    minimum,
    sqrt,
    to_bits,
    to_floats,
    to_ints,
    union,
    where,
)

# Adding this rounds a float32 to a whole number, which is left in the low bits of the sum.
_ROUNDER = 1.5 * 2**23


@inline
def clip(x: Any, low: Any, high: Any) -> Any:
    """`x` held within [low, high]. NaN stays NaN."""
    return minimum(maximum(x, low), high)


@inline
def tanh(x: Floats) -> Floats:
    """A rational approximation, within 4e-7."""
    x = clip(x, -7.9988117, 7.9988117)
    u = x * x
    odd = fma(fma(fma(1.394553628e-8, u, 2.102733560e-5), u, 3.520756727e-3), u, 1.340216100e-1)
    even = fma(fma(fma(8.015776984e-7, u, 3.326951409e-4), u, 2.597254514e-2), u, 4.673548340e-1)
    return fma(odd, u * x, x) / fma(even, u, 1.0)


@inline
def elu(x: Floats) -> Floats:
    """x where that is positive, and eˣ − 1 elsewhere, within 2e-7."""
    below = clip(x, -20.0, 0.0)
    shifted = fma(below, 1.4426950408889634, _ROUNDER)
    r = fma(shifted - _ROUNDER, -0.6931471805599453, below)
    series = fma(fma(fma(fma(fma(1 / 720, r, 1 / 120), r, 1 / 24), r, 1 / 6), r, 0.5), r * r, r)
    power = from_bits((to_bits(shifted) + 127) << 23)
    return where(x > 0, x, fma(power, series, power - 1.0))


@inline
def sincos(x: Floats) -> tuple[Floats, Floats]:
    """The sine and cosine, within 2e-7 for |x| up to 10⁴. The coefficients are Cephes's."""
    shifted = fma(x, 0.6366197723675814, _ROUNDER)
    quarter, turns = to_bits(shifted), shifted - _ROUNDER
    # π/2 in three parts, the first two short enough for their products to be exact.
    r = fma(turns, -1.5703125, x)
    r = fma(turns, -4.837512969970703125e-4, r)
    r = fma(turns, -7.54978995489188216e-8, r)
    u = r * r
    s = fma(fma(fma(-1.9515295891e-4, u, 8.3321608736e-3), u, -1.6666654611e-1), u * r, r)
    c = fma(fma(2.443315711809948e-5, u, -1.388731625493765e-3), u, 4.166664568298827e-2)
    c = fma(fma(c, u, -0.5), u, 1.0)
    swapped = (quarter & 1) != 0
    sine = to_bits(where(swapped, c, s)) ^ ((quarter & 2) << 30)
    cosine = to_bits(where(swapped, s, c)) ^ (((quarter + 1) & 2) << 30)
    return from_bits(sine), from_bits(cosine)


@inline
def sin(x: Floats) -> Floats:
    return sincos(x)[0]


@inline
def cos(x: Floats) -> Floats:
    return sincos(x)[1]


@inline
def wrapped(angle: Floats) -> Floats:
    """The same direction, within ±π."""
    return angle - math.tau * floor(angle * (1 / math.tau) + 0.5)
