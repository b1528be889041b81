"""The kernel's generator is NumPy's, bit for bit."""

import numba
import numpy as np
import pytest

from esgrad.sims.seeding import generator, integers, uniform

# The widest range rejects a quarter of its draws, and a range of one draws nothing.
SPANS = (5, 1, 3 * 2**29, 2)


@numba.njit
def _draws(seed, out):
    rng = generator(seed)
    for i in range(len(out)):
        out[i] = integers(rng, -2, SPANS[i % 4] - 2) if i % 3 else uniform(rng, -1.0, 2.5)


@pytest.mark.parametrize("seed", [0, 1, 12345, 2**32 - 1, 2**32, 2**63 - 1])
def test_draws_match_numpy(seed):
    rng, out = np.random.default_rng(seed), np.empty(300)
    _draws(seed, out)
    expected = [
        rng.integers(-2, SPANS[i % 4] - 2) if i % 3 else rng.uniform(-1.0, 2.5) for i in range(300)
    ]
    np.testing.assert_array_equal(out, expected)
