"""Each operation on lanes gives what NumPy gives."""

import numba
import numpy as np
import pytest

from esgrad.sims import lanes as L


def _mixed(state):
    a, b, out = state[0], state[1], state + 2
    total = 0.0
    for _ in range(3):
        total += a
    less, whole = a < b, L.to_ints(L.floor(4 * a))
    out[0] = (1 - a) * b / 3.0 + -total
    out[1] = L.where(less & ~(a > 0), L.sqrt(abs(b)), 2)
    out[2] = L.clip(a, -0.5, b * b)
    out[3] = ((abs(whole) << 2 | 1) - L.lane_numbers(a)) * 0.5
    out[4] = state[L.where(less, 0, 1)]
    out[5] = out[6] = 0
    out[L.where(less, 5, 6)] = b
    out.masks[7] = less
    out.masks[7, 1] = True
    out[7] = L.to_floats(out.masks[7])
    out[8] = L.full(a, 7.0)
    out[8, 0], out[8, 1], out[8, 2] = L.count(less), L.first(less), a[3] + state[1, 2]
    out[8, 4], out[8, 5] = L.union(L.where(less, 1 << (L.lane_numbers(a) & 7), 0)), L.lowest_bit(24)
    out[9] = L.to_floats(L.lowest_bit(L.lane_numbers(a)))
    out[8, 3] = L.any_of(less) + 4 * L.any_of(~less) + 8 * L.any_of(a != a)


@pytest.mark.parametrize("width", [8, 64])
def test_operations_match_numpy(width):
    mixed = L.inline(_mixed)
    state = np.random.default_rng(0).standard_normal((12, width), np.float32)
    numba.njit(lambda array: mixed(L.as_rows(array, width)))(state)
    a, b = state[:2]
    less, lane = a < b, np.arange(width)
    union = np.bitwise_or.reduce(1 << lane[less] % 8)
    expected = [
        (1 - a) * b / 3 - (a + a + a),
        np.where(less & (a <= 0), np.sqrt(abs(b)), 2),
        np.clip(a, -0.5, b * b),
        (4 * abs(np.floor(4 * a)) + 1 - lane) / 2,
        np.minimum(a, b),
        b * less,
        b * ~less,
        less | (lane == 1),
        [less.sum(), less.argmax(), a[3] + b[2], 5, union, 3, *[7] * (width - 6)],
        [32, *np.log2(lane[1:] & -lane[1:])],
    ]
    np.testing.assert_array_equal(state[2:], expected)


def test_a_mask_is_not_a_condition():
    with pytest.raises(numba.TypingError):
        numba.njit(lambda x: 1 if L.as_rows(x, 8)[0] > 0 else 0)(np.zeros(8, np.float32))


@numba.njit
def _functions(x):
    out = np.empty((3, len(x)), np.float32)
    for row in range(len(x) // 32):
        value = L.as_rows(x, 32)[row]
        L.as_rows(out[0], 32)[row] = L.tanh(value)
        L.as_rows(out[1], 32)[row] = L.sin(value)
        L.as_rows(out[2], 32)[row] = L.cos(value)
    return out


@pytest.mark.parametrize("reach", [1e-3, 10, 1e4])
def test_approximations_keep_their_bounds(reach):
    x = np.linspace(-reach, reach, 2**20, dtype=np.float32)
    tanh, sin, cos = _functions(x)
    exact = x.astype(float)
    assert abs(tanh - np.tanh(exact)).max() < 4e-7
    assert abs(sin - np.sin(exact)).max() < 2e-7
    assert abs(cos - np.cos(exact)).max() < 2e-7


def test_approximations_pass_nan_on():
    out = _functions(np.resize(np.float32([np.nan, np.inf, -np.inf, 0]), 32))[:, :4]
    nan = np.nan
    np.testing.assert_allclose(out, [[nan, 1, -1, 0], [nan, nan, nan, 0], [nan, nan, nan, 1]], 4e-7)
