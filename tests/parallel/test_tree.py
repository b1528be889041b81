"""How work is cut up, shared out and put together again."""

import time
from itertools import pairwise, product
from pathlib import Path

import numpy as np
import pytest
from commands import python
from layouts import APART

from esgrad.algorithms.sums import TreeSum
from esgrad.parallel.messages import WorkOrder
from esgrad.parallel.shared_buffer import SharedBuffer
from esgrad.parallel.tree import FAN_OUT, family
from esgrad.parallel.work import Chunking, ItemRows, Payload


@pytest.mark.parametrize("size", [1, 2, 9, 10, 73, 1024])
def test_every_rank_has_few_neighbours_and_a_short_way_to_the_root(size):
    families = [family(member, range(size)) for member in range(size)]
    children = [(s.start, member) for member, (_, below) in enumerate(families) for s in below]
    assert sorted(children) == [(member, families[member][0]) for member in range(1, size)]
    assert max(len(below) for _, below in families) <= FAN_OUT
    depths = [0]
    for parent, _ in families[1:]:
        depths.append(depths[parent] + 1)
    assert FAN_OUT ** (max(depths) - 1) < size


def test_workers_that_steal_cover_every_item_once_and_get_its_row():
    rng, buffer = np.random.default_rng(0), SharedBuffer.create(range(3, 8))
    for count, least, most, grain in product([37, 1000], [1, 32], [1, 50], [1, 8]):
        chunking, table = Chunking(least, most, grain), np.arange(2 * count).reshape(-1, 2)
        bounds = chunking.shares(count, 4)
        order = WorkOrder(
            1, Payload(None), [3, 4, 6, 7], bounds, (ItemRows(table, 3),), chunking, True
        )
        (rows,), chunks = buffer.post(order).rows, []
        while chunk := buffer.claim(rng.choice(order.workers, p=[0.85, 0.1, 0.05, 0]), chunking):
            assert chunk.start % grain == 0
            assert len(chunk) <= max(most, grain)
            assert (buffer.read(rows, chunk) == table[chunk.start // 3 : chunk[-1] // 3 + 1]).all()
            chunks.append(chunk)
        assert sorted(item for chunk in chunks for item in chunk) == list(range(count))


def test_a_tree_sum_has_the_same_bits_however_it_is_shared_out():
    rng = np.random.default_rng(0)
    terms = list(enumerate(rng.normal(size=(203, 5)) * 10.0 ** rng.integers(-8, 8, (203, 1))))
    whole = TreeSum(terms).total()
    assert whole == pytest.approx(sum(term for _, term in terms), rel=1e-12)
    assert (whole != sum(term for _, term in terms)).any(), "the order would not matter"
    for _ in range(20):
        cuts = [0, *sorted(rng.integers(203, size=6)), 203]
        parts = [TreeSum(terms[start:stop]) for start, stop in pairwise(cuts)]
        rng.shuffle(parts)
        assert (TreeSum.join([TreeSum.join(parts[:3]), *parts[3:]]).total() == whole).all()


UNEVEN = """
import os, time, numpy as np, esgrad

def who(x):
    time.sleep(x[0])
    return os.getpid()

seconds = np.repeat([[0.1], [0.0], [0.0]], 12, axis=0)
with esgrad.Evaluator(who, workers=3) as evaluate:
    evaluate(seconds)
    workers = evaluate(seconds)
if esgrad.is_root():
    print(len(set(workers[:12])))
"""


@pytest.mark.parametrize(
    ("ranks", "prelude"), [(None, ""), (3, ""), (3, APART)], ids=["workers", "a host", "hosts"]
)
def test_a_slow_share_is_spread_over_the_other_workers(ranks, prelude):
    assert int(python("-c", prelude + UNEVEN, ranks=ranks).stdout) > 1


@pytest.mark.parametrize("prelude", ["", APART], ids=["a host", "hosts"])
def test_ranks_that_wait_do_not_spin(prelude):
    script = """
import sys, time, esgrad
evaluate = esgrad.Evaluator(lambda x: time.sleep(x[0]) or 0)
evaluate([[0], [0], [0]])
start = time.process_time()
evaluate([[0], [0], [1]])
sys.stdout.write(f"{time.process_time() - start}\\n")
"""
    seconds = python("-c", prelude + script, ranks=3).stdout.split()
    assert len(seconds) == 3
    assert max(map(float, seconds)) < 0.1


@pytest.mark.parametrize("prelude", ["", APART], ids=["a host", "hosts"])
def test_a_failure_is_named_while_other_ranks_are_stuck(prelude):
    script = """
import pathlib, time, esgrad
def fitness(x):
    if x[0] == 3:
        pathlib.Path("failed").touch()
        raise ValueError("the last point")
    time.sleep(600)
esgrad.Evaluator(fitness)([[0], [1], [2], [3]])
"""
    message = python("-c", prelude + script, ranks=4, status=1).stderr
    assert time.time() - Path("failed").stat().st_mtime < 60
    assert message.count("failed in point 3: ValueError: the last point") == 1
