"""NumPy's default generator inside a kernel, so that a seed starts both engines alike.

    rng = generator(seed)           # np.random.default_rng(seed), as Gymnasium's reset makes it
    x = uniform(rng, -1.0, 1.0)     # rng.uniform(-1.0, 1.0)
    n = integers(rng, 5, 10)        # rng.integers(5, 10)

That is SeedSequence feeding PCG64 (O'Neill, 2014), with bounded integers by Lemire (2019).
"""

from typing import Any, TypeAlias

from llvmlite import ir
from numba import int64, types, uint32, uint64
from numba.core import cgutils

from esgrad.sims.lanes import inline, routine
from esgrad.sims.simd.vectors import intrinsic

Generator: TypeAlias = Any
"""A pointer to `WORDS` unsigned 64-bit words."""

_HIGH, _LOW, _STEP_HIGH, _STEP_LOW, _SPARE = range(5)
WORDS = 5
_MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645


@intrinsic
def generator(typing: Any, seed: Any) -> Any:
    """A generator on the calling function's stack: pass it down, but do not return it."""
    pointer = types.CPointer(uint64)

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> ir.Value:
        rng = cgutils.alloca_once(builder, ir.IntType(64), size=WORDS)
        callee = typing.resolve_value_type(reseed)
        call = callee.get_call_type(typing, (pointer, int64), {})
        context.get_function(callee, call)(builder, (rng, args[0]))
        return rng

    return pointer(int64), emit


@intrinsic
def _multiply_add(
    typing: Any, factor: Any, high: Any, low: Any, add_high: Any, add_low: Any
) -> Any:
    """(high, low) · (the multiplier if `factor` else 1) + (add_high, add_low), in 128 bits."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> ir.Value:
        wide, word = ir.IntType(128), ir.IntType(64)
        a, b = (
            builder.or_(builder.shl(builder.zext(top, wide), wide(64)), builder.zext(bottom, wide))
            for top, bottom in (args[1:3], args[3:5])
        )
        total = builder.add(builder.mul(a, builder.select(args[0], wide(_MULTIPLIER), wide(1))), b)
        halves = [builder.trunc(half, word) for half in (builder.lshr(total, wide(64)), total)]
        return context.make_tuple(builder, sig.return_type, halves)

    return types.UniTuple(uint64, 2)(types.boolean, *[uint64] * 4), emit


@inline
def _scramble(value: int, key: int, multiplier: int) -> tuple[int, int]:
    """SeedSequence's hash of a 32-bit value, and the key for the next."""
    following = (key * multiplier) & 0xFFFFFFFF
    value = ((value ^ key) * following) & 0xFFFFFFFF
    return value ^ (value >> 16), following


@routine
def reseed(rng: Generator, seed: int) -> None:
    """Starts `rng` from a seed in [0, 2⁶³)."""
    # The generator's own words hold SeedSequence's pool until the last lines.
    key = 0x43B0D7E5
    for i in range(4):
        word = (seed >> (32 * i)) & 0xFFFFFFFF if i < 2 else 0
        rng[i], key = _scramble(word, key, 0x931E8875)
    for source in range(4):
        for target in range(4):
            if source != target:
                word, key = _scramble(int64(rng[source]), key, 0x931E8875)
                word = (0xCA01F9DD * int64(rng[target]) - 0x4973F715 * word) & 0xFFFFFFFF
                rng[target] = word ^ (word >> 16)
    pool, key = (int64(rng[0]), int64(rng[1]), int64(rng[2]), int64(rng[3])), 0x8B51F9DD
    for i in range(4):
        low, key = _scramble(pool[2 * i & 3], key, 0x58F38DED)
        high, key = _scramble(pool[(2 * i + 1) & 3], key, 0x58F38DED)
        rng[i] = high << 32 | low
    high, low = _multiply_add(False, rng[2], rng[3], rng[2], rng[3])
    rng[_STEP_HIGH], rng[_STEP_LOW], rng[_SPARE] = high, low | uint64(1), 0
    high, low = _multiply_add(False, rng[0], rng[1], high, rng[_STEP_LOW])
    rng[_HIGH], rng[_LOW] = _multiply_add(True, high, low, rng[_STEP_HIGH], rng[_STEP_LOW])


@inline
def next_uint64(rng: Generator) -> int:
    high, low = _multiply_add(True, rng[_HIGH], rng[_LOW], rng[_STEP_HIGH], rng[_STEP_LOW])
    rng[_HIGH], rng[_LOW] = high, low
    folded, turn = high ^ low, high >> uint64(58)
    return folded >> turn | folded << ((uint64(64) - turn) & uint64(63))


@inline
def next_uint32(rng: Generator) -> Any:
    """The low half of a 64-bit draw, then its high half, which waits above a set bit."""
    spare = rng[_SPARE]
    if spare:
        rng[_SPARE] = 0
        return uint32(spare >> uint64(32))
    word = next_uint64(rng)
    rng[_SPARE] = word | uint64(1)
    return uint32(word)


@inline
def random(rng: Generator) -> float:
    """A float64 in [0, 1)."""
    return int64(next_uint64(rng) >> uint64(11)) * 2.0**-53


@inline
def uniform(rng: Generator, low: float, high: float) -> float:
    """A float64 in [low, high)."""
    return low + (high - low) * random(rng)


@routine
def integers(rng: Generator, low: int, high: int) -> Any:
    """An integer in [low, high), for a range of at most 2³¹."""
    span = high - low
    if span == 1:
        return low
    while True:
        scaled = int64(next_uint32(rng)) * span
        if scaled & 0xFFFFFFFF >= 2**32 % span:
            return low + (scaled >> 32)
