"""The tracer simplifies what it should, and its functions compute what was traced."""

import numpy as np
import pytest
from traced import WIDTH, compiled

from esgrad.sims.tracing import (
    LookupTable,
    Memory,
    Program,
    clip,
    if_any,
    is_zero,
    repeat,
    sincos,
    when_any,
    where,
)


def test_numpys_scalars_and_arrays_may_stand_on_the_left():
    def body(values, _):
        (x,) = values
        return [where(np.float64(3) < x, np.float64(2) * x, 0.0), *(np.array([1.0, 2.0]) - x)]

    x = np.arange(WIDTH)
    assert (compiled(body, 1)(x) == [np.where(x > 3, 2 * x, 0), 1 - x, 2 - x]).all()


def test_zeros_ones_and_repeats_cost_nothing():
    program = Program("traced", WIDTH, ("rows",))
    rows = Memory(program, "rows").rows(2)
    x, y = rows.read()
    assert is_zero(x * 0) and is_zero(x * y + y * -x)
    assert x * 1 + 0 is x
    _unused = x / y
    rows[0] = np.array([0, -1.0]) @ np.array([x * y, y])
    assert not any(word in program.text() for word in ("fdiv", "fmul", "fadd"))
    with pytest.raises(TypeError, match="no value yet"):
        bool(x > 0)


def test_arithmetic_keeps_its_signs():
    def formulas(x, y, z):
        return [-x - y, 2 - x * y, -x * -y - z, x * y - y * z, -3 / -x, x / -y, abs(-x) + -0.5]

    values = np.random.default_rng(0).normal(size=(3, WIDTH))
    ours = compiled(lambda traced, _: formulas(*traced), 3)(*values)
    np.testing.assert_allclose(ours, formulas(*values), rtol=1e-5, atol=1e-6)


def test_sincos_is_accurate_and_clip_keeps_nan():
    function = compiled(lambda x, _: [*sincos(-x[0]), clip(x[0], -1, 1)], 1)
    for x in np.float32([*np.linspace(-7, 7, 800), *np.linspace(-1e4, 1e4, 800)]).reshape(
        -1, WIDTH
    ):
        exact = np.sin(-x.astype(float)), np.cos(x.astype(float)), x.clip(-1, 1)
        np.testing.assert_allclose(function(x), exact, rtol=0, atol=3e-7)
    assert np.isnan(function(np.full(WIDTH, np.nan))).all()


def test_a_branch_is_taken_by_all_lanes_or_by_none():
    def body(values, scratch):
        x, flag = values[0], scratch.rows(1)
        with when_any(x > 0):
            flag[0] = x * x
        return [*if_any(x > 0, lambda: (-x, 2.0, x * x), (x * 3, -x, -1.0)), flag[0], x * x]

    function, x = compiled(body, 1), -np.arange(WIDTH)
    np.testing.assert_array_equal(function(x), [3 * x, -x, 0 * x - 1, 0 * x, x * x])
    x += 1
    np.testing.assert_array_equal(function(x), [-x, 0 * x + 2, x * x, x * x, x * x])


def test_a_loop_reads_tables_and_leaves_when_no_lane_needs_it():
    def body(values, scratch):
        x, total = values[0], scratch.rows(1)
        table = LookupTable(scratch, np.array([[x, 0.0], [2.0, 0.0], [-x, 0.0]], object))
        with repeat(scratch.program, 4) as loop:
            item, zero = table[loop.index.pick_index([2, 1, 0, 0])]
            assert is_zero(zero)
            rounds = loop.index.number() + 1
            total[0] += where(rounds <= x, item * loop.index.pick([1, 10, 100, 1000]), 0.0)
            loop.leave_unless_any(rounds < x)
        return [total[0], rounds]

    function = compiled(body, 1)
    np.testing.assert_array_equal(function([1, 2] * 4), [[-1, 18] * 4, [2] * 8])
    np.testing.assert_array_equal(function([3, 9] * 4), [[317, 9911] * 4, [4] * 8])
