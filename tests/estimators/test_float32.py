"""Pairs in float32 follow the same laws as in float64, whoever draws them."""

import hashlib

import numpy as np
import pytest
from commands import python
from scipy import stats

from esgrad.errors import InputError
from esgrad.estimators import BRG, GLR, SLRG, TRRG, PairEstimator, Pairs, make_estimator
from esgrad.estimators.methods.truncated_ratio import accuracy, offset_variance


def draw(estimator, shape, generator=np.random.SFC64, dtype="float32", **options):
    return estimator.pairs_in(dtype, np.random.Generator(generator(0)), shape, **options)


def truncated(c):
    return lambda x: np.exp(stats.norm.logsf(np.hypot(x, c)) - stats.norm.logsf(c))


# Each estimator that has a table, with P(|e| > x), E[e²] and E[w²].
LAWS = [
    (GLR(), lambda x: 2 * stats.norm.sf(x), 1, 1),
    (SLRG(), lambda x: np.exp(-(x**2) / 2), 2, 2 / np.pi),
    (BRG(alpha=1.5), lambda x: np.sqrt(1 - x**2 / 4), 8 / 3, 4 / np.pi**2),
    *[(TRRG(c=c), truncated(c), offset_variance(c), 1 / accuracy(c)) for c in (0, 0.5, 5, 40)],
]


@pytest.mark.parametrize(("estimator", "beyond", "offsets", "weights"), LAWS)
def test_the_distribution_and_its_moments(estimator, beyond, offsets, weights):
    pairs = draw(estimator, (7, 100_003))
    e, w = pairs.first.ravel().astype(float), pairs.loc_weights.ravel().astype(float)
    assert stats.kstest(e, lambda x: 0.5 + np.sign(x) * (1 - beyond(abs(x))) / 2).pvalue > 1e-3
    for found, exact in [(e * w, 1), (e**2, offsets), (w**2, weights), (w, 0)]:
        assert abs(found.mean() - exact) < 4 * stats.sem(found) + 1e-6
    for lag in (1, 2, 3, 4):  # Four draws share a word of the generator.
        for x in (e, abs(e)):
            assert abs(np.corrcoef(x[lag:], x[:-lag])[0, 1]) < 4 / np.sqrt(e.size)


@pytest.mark.parametrize(("estimator", "beyond"), [law[:2] for law in (LAWS[0], LAWS[4])])
def test_the_tails_go_on_beyond_the_table(estimator, beyond):
    pairs = draw(estimator, (10, 1_000_000))
    far = abs(pairs.first) > 3.5
    e, w = pairs.first[far].astype(float), pairs.loc_weights[far]
    share = beyond(abs(e)) * 2**15
    assert stats.binomtest(int((share < 1).sum()), far.size, 2.0**-15).pvalue > 1e-3
    assert stats.kstest(share[share < 1], "uniform").pvalue > 1e-3
    assert stats.binomtest(int((e[share < 1] > 0).sum()), int((share < 1).sum())).pvalue > 1e-3
    ratio = w / np.copysign(np.hypot(e, getattr(estimator, "c", 0)), e)
    assert np.ptp(ratio) < 1e-6


def test_a_generator_of_32_bit_words():
    e = draw(GLR(), (1, 50_000), np.random.MT19937).first
    assert stats.kstest(e[0], "norm").pvalue > 1e-3


def test_the_same_bits_in_a_process_without_vector_instructions(monkeypatch):
    found = np.show_config("dicts")["SIMD Extensions"].get("found", [])
    monkeypatch.setenv("NPY_DISABLE_CPU_FEATURES", " ".join(found))
    code = """
import hashlib, sys, numpy as np, esgrad
for name in sys.argv[1:]:
    rng = np.random.Generator(np.random.SFC64(0))
    pairs = esgrad.make_estimator(name).pairs_in("float32", rng, (3, 70_001))
    print(hashlib.sha256(pairs.first.tobytes() + pairs.loc_weights.tobytes()).hexdigest())
assert "numba" not in sys.modules
"""
    names = ["glr", "trrg", "slrg", "brg"]
    here = (draw(make_estimator(name), (3, 70_001)) for name in names)
    digests = [hashlib.sha256(p.first.tobytes() + p.loc_weights.tobytes()) for p in here]
    assert python("-c", code, *names).stdout.split() == [each.hexdigest() for each in digests]


@pytest.mark.parametrize("parent", [GLR, TRRG, SLRG, BRG])
def test_a_subclass_keeps_its_own_draws(parent):
    class OwnDraw(parent):
        def draw(self, rng, shape):
            e, w = super().draw(rng, shape)
            return 2 * e, w / 2

    class OwnPairs(parent):
        def pairs(self, rng, shape, *, scale=False):
            inner = super().pairs(rng, shape, scale=scale)
            return Pairs(2 * inner.first, None, inner.loc_weights / 2)

    plain = draw(parent(), (4, 3), dtype=float)
    for kind in (OwnDraw, OwnPairs):
        pairs = draw(kind(), (4, 3))
        assert pairs.first.dtype == pairs.loc_weights.dtype == np.float32
        assert np.array_equal(pairs.first, np.float32(2 * plain.first))
        assert np.array_equal(pairs.loc_weights, np.float32(plain.loc_weights / 2))


def test_an_estimator_with_only_pairs():
    class Forward(PairEstimator):
        def pairs(self, rng, shape, *, scale=False):
            z = rng.standard_normal(shape)
            return Pairs(z, 0 * z, 2 * z)

    pairs = draw(Forward(), (4, 3))
    assert pairs.second.dtype == np.float32 and np.array_equal(pairs.loc_weights, 2 * pairs.first)


def test_refusals():
    with pytest.raises(InputError, match="dtype must be float32 or float64, got 'float16'"):
        draw(GLR(), (1, 2), dtype="float16")
    with pytest.raises(InputError, match="trrg has no gradient for the scale"):
        draw(TRRG(), (1, 2), scale=True)
