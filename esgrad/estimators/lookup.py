"""Fast float32 draws of offsets and weights: the inverse-CDF method, read from a table.

Sixteen random bits choose a sign and one of 32,768 equal cells of the height u, and the table holds
the offset and the weight at each cell's middle. So the offsets' CDF is within 2⁻¹⁷ of the true one.
The outermost cell is not tabulated but drawn exactly, so that the tails have no end. A lookup does
no arithmetic, so its results do not depend on the processor's vector instructions.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from esgrad.distributions.base import Array, open_uniform

Magnitudes = Callable[..., tuple[Array, Array]]
"""(u, *options) -> |e| and |w|, where u = P(a larger |e|). It may overwrite u."""

_CELLS = 1 << 15
# NumPy widens indices to 64 bits before it uses them. This many stay in the cache meanwhile.
_CHUNK = 1 << 14


def draw_float32(
    rng: np.random.Generator, shape: tuple[int, ...], magnitudes: Magnitudes, *options: float
) -> tuple[Array, Array]:
    """Offsets and weights of one random sign. They are one array if the magnitudes are."""
    tables, size = _tables(magnitudes, options), math.prod(shape)
    entries = _random_entries(rng, size)
    drawn = [np.empty(size, np.float32) for _ in tables]
    for start in range(0, size, _CHUNK):
        chunk = slice(start, start + _CHUNK)
        index = entries[chunk].astype(np.intp)
        for table, out in zip(tables, drawn, strict=True):
            table.take(index, out=out[chunk], mode="wrap")  # The default mode copies `out`.
    (outermost,) = (entries < 2).nonzero()
    if len(outermost):
        exact = magnitudes(open_uniform(rng, outermost.shape) / _CELLS, *options)
        for out, magnitude in zip(drawn, exact, strict=False):
            out[outermost] = np.copysign(magnitude, out[outermost])
    return drawn[0].reshape(shape), drawn[-1].reshape(shape)


def _random_entries(rng: np.random.Generator, size: int) -> Array:
    """`(size,)` uint16, four from each 64-bit word."""
    count = -(-size // 4)
    if isinstance(rng.bit_generator, np.random.SFC64):
        words = rng.bit_generator.random_raw(count)  # The same draws, with less overhead.
    else:  # Some generators' raw words have only 32 bits.
        words = rng.integers(2**64, size=count, dtype=np.uint64)
    return words.astype("<u8", copy=False).view("<u2")[:size]


@lru_cache(maxsize=8)
def _tables(magnitudes: Magnitudes, options: tuple[float, ...]) -> list[Array]:
    """The offsets, then the weights if they differ. Entry 2k is cell k, and 2k + 1 its negative."""
    e, w = magnitudes((np.arange(_CELLS) + 0.5) / _CELLS, *options)
    return [
        np.outer(part, [1, -1]).astype(np.float32).ravel() for part in ([e] if e is w else [e, w])
    ]
