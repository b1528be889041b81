"""Any fitness function, evaluated over MPI ranks or local cores."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from esgrad.algorithms.searches.search import offers_population
from esgrad.checks import whole
from esgrad.errors import InputError, RunError
from esgrad.parallel.pool import Pool, split
from esgrad.parallel.world import World

_CHUNK_BYTES = 2**26


class Evaluator:
    """Evaluates `fitness(x) -> float` on many points at once, with or without `mpirun`.

    >>> import esgrad
    >>> es = esgrad.ES([1.0, 2.0], popsize=8)
    >>> with esgrad.Evaluator(lambda x: -(x**2).sum(), workers=1) as evaluate:
    ...     for _ in range(5):
    ...         es.tell(evaluate(es))

    Under `mpirun` every rank runs the same lines and gets the same values back, so their
    optimisers stay in step; print and save under `if esgrad.is_root()`. Otherwise it uses `workers`
    processes, by default one a core, and `fitness` is sent to them once.

    With `seeded`, the call is `fitness(x, seed)`. The two points of an ES pair share their seed.
    """

    def __init__(
        self, fitness: Callable[..., float], *, workers: int | None = None, seeded: bool = False
    ) -> None:
        if not callable(fitness):
            raise InputError(f"fitness must be a function of one point, got {fitness!r}")
        self._fitness, self._seeded = fitness, seeded
        self._workers = None if workers is None else whole("workers", workers, least=1)
        self._world = World()
        self._pool: Pool | None = None

    def __call__(self, points: Any, *, seeds: ArrayLike | None = None) -> np.ndarray:
        """The `(n,)` values at `(n, D)` points, or at the next population of a search.

        Given an `ES`, workers rebuild its points from seeds, so they never cross the network.
        """
        population, rows = None, None
        if offers_population(points):
            population, count, size = points.population(), points.popsize, points.mean.size
        else:
            rows = np.asarray(points.ask() if hasattr(points, "ask") else points, float)
            if rows.ndim != 2:
                raise InputError(f"points must be a search or an (n, D) array, got {rows.shape}")
            count, size = rows.shape
        seeds = getattr(points, "seeds", None) if seeds is None else seeds
        if self._seeded and np.shape(seeds) != (count,):  # type: ignore[arg-type]
            raise InputError(f"a seeded evaluator needs seeds= with one seed for each of {count}")
        job = _FitnessJob(population, np.asarray(seeds) if self._seeded else None)

        def evaluate() -> np.ndarray:
            pool = self._started_pool()
            spans = split(count, pool, most=max(1, _CHUNK_BYTES // (8 * size)))
            chunks = [(s, None if rows is None else rows[s.start : s.stop]) for s in spans]
            return np.array([value for part in pool.map(job, chunks) for value in part])

        return self._world.lead(evaluate, self._fitness)

    def close(self) -> None:
        """Stop the local workers. They start again if there is more to evaluate."""
        if self._pool is not None:
            self._pool.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _started_pool(self) -> Pool:
        if self._pool is None:
            self._pool = self._world.pool(self._workers)
            self._pool.start(self._fitness)
        return self._pool


@dataclass(frozen=True)
class _FitnessJob:
    population: Any
    seeds: np.ndarray | None

    def run(self, fitness: Callable[..., float], chunk: Any) -> list[float]:
        span, rows = chunk
        rows = self.population.points(span.start, span.stop) if rows is None else rows
        values = []
        for index, point in zip(span, rows, strict=True):
            value = fitness(point) if self.seeds is None else fitness(point, int(self.seeds[index]))
            if value is None or np.size(value) != 1:
                raise RunError(f"fitness must return one number, got {value!r} for point {index}")
            values.append(float(np.asarray(value).item()))
        return values

    def describe(self, chunk: Any) -> str:
        span = chunk[0]
        return f"point {span.start}" if len(span) == 1 else f"points {span.start} to {span[-1]}"
