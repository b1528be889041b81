"""A user's own search, held to the interface and given what `BaseSearch` adds to it."""

from copy import deepcopy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from esgrad import checks, storage
from esgrad.algorithms.searches.search import BaseSearch, Search
from esgrad.errors import InputError, RunError, brief
from esgrad.storage import State


class CheckedSearch(BaseSearch):
    """Checks the shapes that a `kind` returns, and never tells it a NaN or infinite fitness."""

    def __init__(
        self, kind: type, x0: ArrayLike, sigma: ArrayLike, bounds: Any, options: dict[str, Any]
    ) -> None:
        super().__init__(x0, sigma, options["popsize"], options["seed"], bounds, least_popsize=1)
        search: Search = kind(self._centre, sigma, **options)
        self._search = search
        self._arguments |= options
        self._before_ask: State | None = None
        self._asked: np.ndarray | None = None
        self._centre = self._checked_mean()
        storage.check_state(search.state(), f"{self._class_name}.state()")

    @property
    def sigma(self) -> Any:
        """The search's own, if it has one."""
        return getattr(self._search, "sigma", None)

    def ask(self) -> np.ndarray:
        if self._asked is None:
            # Asking may advance a generator, and a run may be stopped before it tells.
            self._before_ask = deepcopy(self._search.state())
            self._asked = self._checked("ask()", self._search.ask(), (self.popsize, self._size))
        return self._inside(self._asked.copy())

    def tell(self, fitness: ArrayLike) -> None:
        self._require_asked()
        self._search.tell(self._finite_fitness(fitness))
        self._centre = self._checked_mean()
        self._before_ask = self._asked = None
        self.generation += 1

    def state(self) -> State:
        own = self._search.state() if self._before_ask is None else self._before_ask
        return {"generation": self.generation, "own": own}

    def restore(self, state: State) -> None:
        self._search.restore(state["own"])
        self.generation, self._centre = state["generation"], self._checked_mean()
        self._before_ask = self._asked = None

    @property
    def _class_name(self) -> str:
        return type(self._search).__name__

    def _move_to(self, centre: np.ndarray) -> None:
        self._search.mean = centre
        self._centre = self._checked_mean()

    def _checked_mean(self) -> np.ndarray:
        return self._checked("mean", getattr(self._search, "mean", None), (self._size,))

    def _checked(self, what: str, value: Any, shape: tuple[int, ...]) -> np.ndarray:
        wanted = f"{self._class_name}.{what} must give numbers in the shape {shape}"
        try:
            array = np.array(checks.unmasked(value), float)
        except (TypeError, ValueError):
            raise InputError(f"{wanted}, got {brief(value)}") from None
        if array.shape != shape:
            raise InputError(f"{wanted}, got {array.shape or brief(value)}")
        if not np.isfinite(array).all():
            raise RunError(
                f"{self._class_name}.{what} holds NaN or infinity in generation "
                f"{self.generation + 1}"
            )
        return array
