"""The parts of the time of impact that whole steps seldom reach."""

import numba
import numpy as np

from esgrad.sims.lanes import as_rows, full
from esgrad.sims.walker import time_of_impact
from esgrad.sims.walker.fixtures import Fixture
from esgrad.sims.walker.plane import load

WIDTH, LIMB = 64, np.array([0.1, 0.5])


@numba.njit
def _distances(cells):
    rows = as_rows(cells, WIDTH)
    fixture = Fixture(load(rows), load(rows + 2), load(rows + 4), rows[5] > 0)
    rows[6] = time_of_impact._best_axis((full(rows, LIMB[0]), full(rows, LIMB[1])), fixture)[0]


def test_the_gap_is_the_distance_even_from_corner_to_corner():
    rng, signs = np.random.default_rng(0), np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    centres = 1.2 * np.exp(1j * rng.uniform(0, 7, WIDTH))
    turns = np.exp(1j * rng.uniform(0, 7, WIDTH))
    sizes = np.array([rng.uniform(0.2, 0.4, WIDTH), np.resize([0.0, 0.3], WIDTH)])
    cells = np.float32([centres.real, centres.imag, turns.real, turns.imag, *sizes, sizes[0]])
    _distances(cells)

    def to_rectangle(points, half_size):
        return np.hypot(*np.maximum(abs(np.array([points.real, points.imag])).T - half_size, 0).T)

    for lane, (centre, turn, size) in enumerate(zip(centres, turns, sizes.T, strict=True)):
        to_limb = to_rectangle(centre + turn * (signs * size @ [1, 1j]), LIMB)
        to_fixture = to_rectangle((signs * LIMB @ [1, 1j] - centre) / turn, size)
        assert abs(cells[6, lane] - min(*to_limb, *to_fixture)) < 1e-6
