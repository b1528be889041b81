"""The base of the searches that transform standard normal draws, and adapt that transform."""

from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from esgrad.algorithms.searches.search import BaseSearch
from esgrad.algorithms.streams import Purpose, stream
from esgrad.errors import RunError
from esgrad.storage import State


class GaussianSearch(BaseSearch):
    """A subclass gives a paper's two equations, as `_offsets` and `_update`."""

    _state_names: ClassVar[tuple[str, ...]]
    """The attributes that `_update` replaces, beside `_centre`. It never edits one in place."""
    _asked: np.ndarray | None = None

    def _draw(self, rng: np.random.Generator) -> np.ndarray:
        """The generation's standard normal draws z, `(popsize, D)`."""
        return rng.standard_normal((self.popsize, self._size))

    def _offsets(self, z: np.ndarray) -> np.ndarray:
        """The candidates less their mean, `(popsize, D)`."""
        raise NotImplementedError

    def _update(self, z: np.ndarray, fitness: np.ndarray) -> None:
        """Adapt to the finite `(popsize,)` values of those candidates."""
        raise NotImplementedError

    def ask(self) -> np.ndarray:
        """The candidates to evaluate, `(popsize, D)`. They stay the same until `tell`."""
        if self._asked is None:
            self._asked = self._draw(stream(self.seed, self.generation, Purpose.PERTURBATION))
        return self._inside(self._centre + self._offsets(self._asked))

    def tell(self, fitness: ArrayLike) -> None:
        """Update, given the `(popsize,)` values of the asked candidates. Higher is better.

        A candidate with a NaN or infinite value ranks last, with a warning. If the update is not
        finite, this raises `RunError` and changes nothing.
        """
        asked = self._require_asked()
        values, before = self._finite_fitness(fitness), self.state()
        with np.errstate(all="ignore"):
            self._update(asked, values)
        if not all(np.isfinite(value).all() for value in self.state().values()):
            self.restore(before)
            raise RunError(
                f"{type(self).__name__}'s update overflows in generation {self.generation + 1}, so "
                "it was not made. The fitness may have no maximum."
            )
        self.generation, self._asked = self.generation + 1, None

    def state(self) -> State:
        """All that changes from one generation to the next."""
        own = {name.lstrip("_"): getattr(self, name) for name in self._state_names}
        return {"mean": self._centre, "generation": self.generation, **own}

    def restore(self, state: State) -> None:
        """Carry on from the `state()` of a search that was made with the same arguments."""
        self._centre, self.generation, self._asked = state["mean"], state["generation"], None
        for name in self._state_names:
            setattr(self, name, state[name.lstrip("_")])
