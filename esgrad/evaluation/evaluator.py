"""Any fitness function, evaluated over MPI ranks or local cores."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from esgrad.algorithms.searches.population import Noise, PartialSum, Population
from esgrad.algorithms.searches.search import offers_population
from esgrad.checks import unmasked, warn_caller, whole
from esgrad.errors import InputError
from esgrad.evaluation.fitness_jobs import Fitness, FitnessJob, HasSummedJob, Updater
from esgrad.evaluation.noise_sums import is_worth_sharing, shared_sum
from esgrad.imports import with_registered_ids
from esgrad.parallel.blas import one_blas_thread
from esgrad.parallel.pool import Pool
from esgrad.parallel.settings import WithSettings
from esgrad.parallel.work import Chunking, ItemRows, Job
from esgrad.parallel.world import World

_CHUNK_BYTES = 2**25
_WATCHED_CALLS = 8
"""Looking for a function's generators takes time, so after these only calls 16, 32, ... do."""


class Evaluator:
    """Evaluates `fitness(x)` on many points at once, with or without `mpirun`.

    Examples:
        >>> import esgrad
        >>> es = esgrad.ES([1.0, 2.0], popsize=8)
        >>> with esgrad.Evaluator(lambda x, goal: -((x - goal) ** 2).sum(), workers=1) as evaluate:
        ...     for step in range(5):
        ...         es.tell(evaluate(es, data=step / 10))

    Under `mpirun` every rank runs the same lines and gets the same values back, so their
    optimisers stay in step; print and save under `if esgrad.is_root()`. Otherwise it uses `workers`
    processes, by default one a core. Each call sends them whatever has changed in `fitness` and in
    the variables that it reads. BLAS has one thread everywhere, so the values ignore `workers`.

    `fitness` returns a number, an array of one shape, or a tuple or dict of those. Each gains a
    first axis for the points, in float64. A lone number counts as that, however it is wrapped.

    With `seeded`, the call is `fitness(x, seed)`. The two points of an ES pair share their seed. A
    function that draws from a generator of its own, or a global one, gets a warning on workers.
    """

    def __init__(
        self, fitness: Callable[..., Any], *, workers: int | None = None, seeded: bool = False
    ) -> None:
        if not callable(fitness):
            raise InputError(f"fitness must be a function of one point, got {fitness!r}")
        self._fitness, self._seeded = Fitness(fitness), seeded
        self._workers = None if workers is None else whole("workers", workers, least=1)
        self._world = World()
        self._pool: Pool | None = None
        self._updater = Updater()
        self._all_ranks_tell = self._has_warned = False
        self._calls = 0

    def __call__(self, points: Any, *, seeds: ArrayLike | None = None, data: Any = None) -> Any:
        """The `(n, ...)` values at `(n, D)` points, or at the next population of a search.

        Given an `ES`, workers rebuild its points from seeds, so they never cross the network, and
        the `tell` that follows has those workers sum its gradient.

        `data`, such as a batch, becomes the last argument of `fitness`. Under `mpirun` all ranks
        use rank 0's. Large arrays in it are sent only when their contents have changed.
        """
        population: Population | None = None
        if offers_population(points):
            population, rows = points.population(), []
            count, size = points.popsize, points.mean.size
        else:
            table = np.asarray(unmasked(points.ask() if hasattr(points, "ask") else points), float)
            if table.ndim != 2:
                raise InputError(f"points must be a search or an (n, D) array, got {table.shape}")
            (count, size), rows = table.shape, [ItemRows(table)]
        if self._seeded:
            rows.append(ItemRows(_checked_seeds(points, seeds, count)))
        if count == 0:
            return np.zeros(0)
        self._calls += 1
        is_due = not self._has_warned and (
            self._calls <= _WATCHED_CALLS or self._calls.bit_count() == 1
        )
        chunking = Chunking(most=max(1, _CHUNK_BYTES // (8 * max(size, 1))))

        def evaluate() -> tuple[Any, np.ndarray, Sequence[int]]:
            pool = self._pool_with(data)
            is_spread = len(pool.workers) > 1
            job: Job = FitnessJob(population, self._seeded, watched=is_spread and is_due)
            if is_spread and not self._world.uses_mpi:  # A rank works on its calling thread.
                job = WithSettings(job)
            values, generators = pool.run(job, count, rows, chunking, pool.workers[:count])
            summing = pool.workers[:count] if self._can_share_sums(pool) else ()
            return values.stacked(), generators, summing

        values, generators, workers = self._lead(evaluate)
        if len(generators):
            self._has_warned = True
            warn_caller(_repeated_draws(generators))
        if population is not None:
            population.noise.summation = partial(self._weighted_sum, workers)
        return values

    def close(self) -> None:
        """Stop the local workers. They start again if there is more to evaluate."""
        if self._pool is not None:
            self._pool.close()
        self._pool, self._updater = None, Updater()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _lead(self, program: Callable[[], Any]) -> Any:
        try:
            with one_blas_thread():
                return self._world.lead(program, self._fitness)
        except BaseException:
            self.close()  # What the workers have been sent is no longer known.
            raise

    def _pool_with(self, data: Any) -> Pool:
        """The pool, whose workers have `data` and the fitness as it is now."""
        uses_mpi = self._world.uses_mpi
        if self._pool is None:
            self._pool = self._world.pool(self._workers)
            if not uses_mpi:
                self._pool.start(self._fitness, with_registered_ids(Fitness), isolated=True)
        if len(self._pool.workers) == 1:
            self._fitness.data = data
        # A rank has a fitness of its own, which need not be one that can be sent.
        elif update := self._updater.job(None if uses_mpi else self._fitness.function, data):
            job = update if uses_mpi else WithSettings(update, loads=True)
            self._pool.run_on_each(job, self._pool.workers)
        return self._pool

    def _can_share_sums(self, pool: Pool) -> bool:
        """Ranks can sum in `tell` only if all of them call it, so its first call finds that out."""
        if not self._world.uses_mpi:
            return True
        if self._fitness.has_summed and not self._all_ranks_tell:
            self._all_ranks_tell = pool.run_on_each(HasSummedJob(), pool.workers).all()
        return self._all_ranks_tell

    def _weighted_sum(
        self, workers: Sequence[int], noise: Noise, coefficients: np.ndarray
    ) -> PartialSum:
        self._fitness.has_summed = True
        is_stopped = self._pool is None and not self._world.uses_mpi
        if is_stopped or not is_worth_sharing(noise, workers):
            return noise.sum_here(coefficients)

        def share() -> PartialSum:
            pool = self._pool or self._world.pool()
            return shared_sum(pool, workers, "the gradient", noise, coefficients)

        return self._lead(share)


def _repeated_draws(generators: np.ndarray) -> str:
    return (
        f"the fitness draws from {' and '.join(np.unique(generators))}. Each worker has its own "
        "copy, so draws may repeat, and the values depend on the workers. With seeded=True the "
        "call is fitness(x, seed): make or seed every generator from that seed."
    )


def _checked_seeds(points: Any, seeds: ArrayLike | None, count: int) -> np.ndarray:
    given = np.asarray(getattr(points, "seeds", None) if seeds is None else seeds)
    if given.shape != (count,):
        raise InputError(f"a seeded evaluator needs seeds= with one seed for each of {count}")
    # Digits, since NumPy holds integers of over 64 bits as objects, which cannot be shared.
    return np.array([str(int(seed)) for seed in given]) if given.dtype == object else given
