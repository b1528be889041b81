"""The same NumPy code gives the same on real arrays and on traced ones."""

import numpy as np
import pytest
from traced import WIDTH, compiled

from esgrad.sims.tracing import Memory, Program
from esgrad.sims.tracing.arrays import Traced, TraceError

M = np.arange(6.0).reshape(2, 3) - 2


def in_place(x):
    y, z = x.copy(), x[0]
    view = y[1:4]
    view *= 2
    y[0], y[[4, 5]] = x[1] > 0, [x[2], 7]
    z += 1
    return np.hstack([y, z, x])


CASES = [
    "x[::2] * 2 - x[[5, 1, 1]] / 3 + 1 / (2 + x[None, 3:] ** 2)",
    "x.reshape(2, 3).T @ M + (M @ x[:3]).sum() + x.dot(x) + np.outer(x[:3], x[3:])",
    "np.cross(x[:3], x[3:]) + np.cross([0, 0, 1], x[:3]) + np.cross(x.reshape(2, 3), M)",
    "[abs(x), np.sign(x), np.sqrt(abs(x)), np.square(x), -x, np.floor(x), x % 0.7, x // 0.7]",
    "[x**3, x**-2, abs(x) ** 0.5, abs(x) ** 1.7, 2**x, x ** np.floor(x), x**0]",
    "[np.exp(x), np.log(abs(x)), np.tanh(x), np.sin(x), np.cos(x), np.arctan(x)]",
    "[np.arctan2(x, x[::-1]), np.arcsin(np.sin(x) * 0.9), np.arccos(x / 9), np.hypot(x, 2)]",
    "[np.minimum(x, 0.3), np.maximum(x, x[::-1]), x.clip(-1, x[0] + 5), np.clip(x, None, 0)]",
    "[x < 0, x <= x[0], 0.5 > x, x == x[1], x != x[1], np.isfinite(x), np.logical_and(x, x > 0)]",
    "[(x > 0) & (x < 1), (x > 0) | True, ~(x > 0), (x > 0) ^ (x > 1), (x > 0) + (x > -1)]",
    "[np.where(x > 0, x, 2), np.where(x > 0, x > 1, True), ~np.where(M.ravel() > 0, x > 0, False)]",
    "[np.sum(x > 0), x.mean(), x.min(), np.max(x), np.any(x > 1), (x > -1).all(), x.prod()]",
    "[f(x.reshape(2, 3), axis=0) for f in (np.sum, np.mean, np.min, np.max, np.linalg.norm)]",
    "np.linalg.norm(x) + np.sum(x.reshape(2, 3), -1, keepdims=True) + (x > 0).mean()",
    "np.concatenate([x > 0, [x[0], 1], np.ones(2)]) + np.hstack([x[0] > 0, x, 2, x[:2]])",
    "[np.stack([x, x * x], axis=1).ravel(), np.vstack([x, np.roll(x, 1)]).flatten()]",
    "np.array([x[0], x[1] * x[2], 1.0]) * x[:3] + np.array(x)[3:] + np.zeros_like(x[:3])",
    "[x.astype(int), (x > 0).astype(np.float32), sum(x) * np.ones(len(x))]",
    "[(M.ravel() > 0) & (x > 0), (M.ravel() > 0) | (x > 0), (M.ravel() > 0) ^ (x > 0)]",
    "in_place(x)",
]


def on_lanes(function, rows):
    def body(values, _):
        return Traced(function(Traced(values))).astype(float).items.ravel()

    return compiled(body, len(rows))(*rows)


@pytest.mark.parametrize("code", CASES)
def test_numpy_code(code):
    function = eval(f"lambda x: {code}")
    rows = np.random.default_rng(0).normal(0, 1.5, (6, WIDTH)).astype(np.float32)
    expected = [np.array(function(x), float).ravel() for x in rows.T.astype(float)]
    np.testing.assert_allclose(on_lanes(function, rows).T, expected, rtol=3e-6, atol=3e-6)


@pytest.mark.parametrize(
    ("function", "points"),
    [
        (np.exp, np.linspace(-86, 87, 4000)),
        (np.log, np.geomspace(1e-37, 3e38, 4000)),
        (np.log, np.linspace(0.4, 2.5, 4000)),
        (np.tanh, np.linspace(-50, 50, 4000)),
        (np.arctan, np.sinh(np.linspace(-9, 9, 4000))),
    ],
)
def test_the_elementary_functions_are_accurate(function, points):
    rows = points.astype(np.float32).reshape(-1, WIDTH)
    run = compiled(lambda x, _: function(Traced(x)).items, 1)
    exact = function(rows.astype(float))
    floor = 0 if function is np.exp else 3e-7
    np.testing.assert_allclose([run(row)[0] for row in rows], exact, rtol=3e-7, atol=floor)


def test_the_edges_are_numpys():
    def function(x):
        plain = [np.exp(x), np.log(x), np.tanh(x), np.sign(x), np.clip(x, -1, 1), np.sqrt(x)]
        return [*plain, np.minimum(0, x), np.maximum(x, 0), abs(x) ** 1.5, np.arctan2(0, x)]

    rows = np.array([[0, -1, np.inf, -np.inf, np.nan, 200, -200, 1]], np.float32)
    with np.errstate(all="ignore"):
        expected = np.vstack(function(rows))
    np.testing.assert_allclose(on_lanes(function, rows), expected, rtol=1e-6, atol=1e-7)


def test_a_count_divides_exactly():
    rows = np.arange(1.0, 1 + WIDTH)[None]
    periods = np.arange(1, 300)
    assert not on_lanes(lambda x: (x * periods) % periods, rows).any()


@pytest.mark.parametrize(
    ("code", "advice"),
    [
        ("1 if x[0] > 0 else 2", "np.where"),
        ("max(x[0], 0)", "np.maximum"),
        ("float(x[0])", "Leave float"),
        ("np.asarray(x, np.float32)", "dtype="),
        ("x[x > 0]", "np.where"),
        ("[1, 2][x[0]]", "np.where"),
        ("x[0] & x[1]", "brackets"),
        ("np.sum([x[0] > 0, x[1] > 0])", "np.stack"),
        ("np.sort(x)", "NumPy's sort cannot"),
        ("np.cosh(x)", "NumPy's cosh cannot"),
        ("np.add.accumulate(x)", "add.accumulate"),
        ("np.linalg.norm(x, 1)", "ord=1"),
        ("x.argmax()", "no .argmax"),
        ("np.zeros(3).__iadd__(x)", "x = x \\+ y"),
    ],
)
def test_what_cannot_be_traced_gets_advice(code, advice):
    x = Traced(Memory(Program("f", WIDTH, ("state",)), "state").rows(3).read())
    with pytest.raises(TraceError, match=advice):
        eval(code, {"np": np, "x": x})
