"""Scrambled Sobol points behind NumPy's generator interface, so that any estimator can use them."""

from typing import Any

import numpy as np

from esgrad.distributions.base import Array

# One scrambled sequence has no error estimate of its own, so the rows are split among several.
REPLICATES = 16


class SobolGenerator(np.random.Generator):
    """A generator whose arrays are quasi-random down their first axis.

    Row i is point i // REPLICATES of scrambling i % REPLICATES. Each call takes fresh dimensions
    of the sequence. Methods that are not overridden here, and dimensions beyond SciPy's table of
    21,201, stay pseudo-random, which loses the gain but adds no bias.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        super().__init__(rng.bit_generator)
        self._rng = rng
        self._used = 0

    def random(self, size: Any = None) -> Any:  # type: ignore[override]
        from scipy.stats import qmc

        u = np.asarray(self._rng.random(size))
        if u.ndim == 0:
            return float(u)
        table = u.reshape(len(u), -1)
        start = self._used
        self._used = min(start + table.shape[1], qmc.Sobol.MAXDIM)
        width = self._used - start
        for replicate in range(min(REPLICATES, len(u)) if width else 0):
            rows = table[replicate::REPLICATES, :width]
            engine = qmc.Sobol(self._used, bits=30, rng=int(self._rng.integers(2**63)))
            points = engine.random_base2((len(rows) - 1).bit_length())
            # The pseudo-random draw fills the bits below the sequence's own.
            rows[:] = points[: len(rows), start:] + rows * 2.0**-30
        return np.clip(u, 2.0**-53, 1 - 2.0**-53)

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        return self._invert("uniform", size, low, np.subtract(high, low))

    def standard_normal(self, size: Any = None) -> Any:  # type: ignore[override]
        return self._invert("norm", size)

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return self._invert("norm", size, loc, scale)

    def standard_exponential(self, size: Any = None) -> Any:  # type: ignore[override]
        return self._invert("expon", size)

    def standard_gamma(self, shape: Any, size: Any = None) -> Any:  # type: ignore[override]
        return self._invert("gamma", size, shape)

    def standard_t(self, df: Any, size: Any = None) -> Any:
        return self._invert("t", size, df)

    def beta(self, a: Any, b: Any, size: Any = None) -> Any:
        return self._invert("beta", size, a, b)

    def poisson(self, lam: Any = 1.0, size: Any = None) -> Any:
        return self._invert("poisson", size, lam).astype(int)

    def _invert(self, name: str, size: Any, *params: Any) -> Array:
        from scipy import stats

        if size is None:
            size = np.broadcast_shapes(*map(np.shape, params))
        return getattr(stats, name).ppf(self.random(size), *params)


def row_groups(rng: np.random.Generator, rows: int) -> Array:
    """A label for each row drawn from `rng`. Rows with different labels are independent."""
    return np.arange(rows) % (REPLICATES if isinstance(rng, SobolGenerator) else rows)
