"""The work that an `Evaluator` hands to a pool."""

import warnings
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from esgrad.algorithms.searches.population import Population
from esgrad.evaluation.draws import DrawWatcher
from esgrad.evaluation.noise_sums import NoiseKeeper
from esgrad.evaluation.values import Values
from esgrad.parallel.mirror import Receiver, Sender, Update
from esgrad.parallel.module_data import Global, module_data
from esgrad.parallel.work import span_in_words, unsendable


class Fitness(NoiseKeeper):
    """A worker's context: the function, and the data of the current call."""

    def __init__(self, function: Any = None) -> None:
        self.function: Callable[..., Any] = function
        self.data: Any = None
        self.has_summed = False
        """Whether this process has gone on from an evaluation to the search's `tell`."""
        self.seeded_generators: set[int] = set()
        self.data_receiver, self.code_receiver = Receiver(), Receiver()


@dataclass(frozen=True)
class FitnessJob:
    """The rows are the points unless there is a `population`, and then the seeds if `seeded`.

    It gives the values and, if `watched`, the names of the generators that the function drew from.
    """

    population: Population | None
    seeded: bool
    watched: bool

    def run(self, fitness: Fitness, chunk: range, *rows: np.ndarray) -> tuple[Values, np.ndarray]:
        if self.population is None:
            points = rows[0]
        else:
            population = fitness.with_kept_noise(self.population)
            points = population.points(chunk.start, chunk.stop, population.noise.dtype)
        values, data = Values(), () if fitness.data is None else (fitness.data,)
        drawn_from: list[str] = []
        roots = fitness.function, fitness.data
        watcher = DrawWatcher(roots, fitness.seeded_generators) if self.watched else None
        for i, point in enumerate(points):
            seed = (int(rows[-1][i]),) if self.seeded else ()
            values.add(chunk[i], fitness.function(point, *seed, *data))
            # A whole chunk may draw too much to follow, and its first point may draw nothing.
            if watcher and i in (0, len(chunk) - 1):
                drawn_from += watcher.drawn_from()
        return values, np.array(drawn_from, str)

    def describe(self, chunk: range) -> str:
        return span_in_words("point", chunk)


@dataclass(frozen=True)
class UpdateJob:
    """Brings a worker's `Fitness` up to date."""

    data: Update | None
    code: Update | None
    rebound: set[Global]
    """The globals that are now other objects, as against having been written to."""

    def run(self, fitness: Fitness, _: range) -> None:
        if self.data:
            fitness.data = fitness.data_receiver.changed_values(self.data)["data"]
        if self.code:
            for name, value in fitness.code_receiver.changed_values(self.code).items():
                if isinstance(name, Global):
                    name.assign(value, in_place=name not in self.rebound)
                else:
                    fitness.function = value

    def describe(self, _: range) -> str:
        return "loading the fitness and its data"


class Updater:
    """Knows what the workers have been sent."""

    def __init__(self) -> None:
        self._data, self._code = Sender(), Sender()
        self._globals: dict[Global, Any] | None = None

    def job(self, function: Callable[..., float] | None, data: Any) -> UpdateJob | None:
        """What they lack of `data`, and of `function` unless they have their own."""
        try:
            data_update = self._data.update({"data": data})
        except Exception as error:
            raise unsendable(error) from error
        before = self._globals or {}
        code_update = None if function is None else self._code_update(function)
        now = self._globals or {}
        rebound = {place for place, old in before.items() if now.get(place) is not old}
        return UpdateJob(data_update, code_update, rebound) if data_update or code_update else None

    def _code_update(self, function: Callable[..., float]) -> Update | None:
        found = module_data(function)
        values: dict[Hashable, Any] = {"function": function, **found}  # type: ignore[dict-item]
        try:
            update = self._code.update(values)
        except Exception as error:
            if self._globals is None:
                raise unsendable(error) from error
            # Perhaps this process has called it too, and it has cached what cannot be pickled.
            message = f"the fitness can no longer be sent ({error}), so workers keep the last"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
            return None
        self._globals = found
        return update


class HasSummedJob:
    def run(self, fitness: Fitness, _: range) -> np.ndarray:
        return np.array([fitness.has_summed])

    def describe(self, _: range) -> str:
        return "the evaluation"
