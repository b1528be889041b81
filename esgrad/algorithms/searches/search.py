"""The one interface of every search, and the base class of those that come with esgrad."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar, Protocol, Self, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from esgrad import checks, storage
from esgrad.algorithms.searches.bounds import Box, read_bounds
from esgrad.algorithms.streams import env_seeds
from esgrad.algorithms.update import require_usable
from esgrad.errors import InputError, brief
from esgrad.machine import memory_bytes
from esgrad.storage import State


@runtime_checkable
class Search(Protocol):
    """The ask-and-tell interface of a black-box search. Subclassing it is optional.

    The constructor is called as `MySearch(x0, sigma, popsize=..., seed=..., **options)`. Given
    to `train` as `algo=file.py:MySearch`, with `algo_kwargs.NAME=` for the options, a search gets
    the engines, MPI, the run folder and `resume=`. It runs in one process, and must draw all its
    randomness from `seed`.
    """

    mean: np.ndarray
    """`(D,)`: the current solution, which `train` evaluates and saves."""

    def ask(self) -> np.ndarray:
        """The candidates to evaluate, `(popsize, D)`."""

    def tell(self, fitness: ArrayLike) -> None:
        """Learn from the `(popsize,)` values of those candidates. Higher is better."""

    def state(self) -> State:
        """All that changes, as a dict of arrays, plain data and further dicts."""

    def restore(self, state: State) -> None:
        """Carry on from a `state()` of a search that was made with the same arguments."""


class BaseSearch:
    """A `Search`, with what the trainer may ask of it beyond that interface.

    A subclass draws from `stream(seed, generation, ...)`, so that `ask` leaves its state as it
    was. It may also define `population()`, which describes the candidates of `ask` so that workers
    can rebuild them from the seed, and `base_draws(pairs)`, which `eval_policy=draws` needs. It
    moves `_centre` as if there were no bounds, and passes its candidates through `_inside`.

    Attributes:
        bounds: the `(D, 2)` lows and highs that it was made with, or None.
        generation: how many times `tell` has been called.
        stats: the last generation's columns of metrics.csv, such as `dropped`.
    """

    config_keys: ClassVar[tuple[str, ...]] = ()
    """The keys of `train` that the constructor takes, beside sigma, popsize and seed."""
    points_per_seed: ClassVar[int | None] = None
    """How many adjacent candidates share an environment seed (common random numbers). None is
    all of them, as a search that ranks them all requires."""
    _asked: Any = None

    def __init__(
        self,
        x0: ArrayLike,
        sigma: ArrayLike,
        popsize: int | None,
        seed: int,
        bounds: Any,
        *,
        least_popsize: int = 2,
        dtype: DTypeLike = float,
    ) -> None:
        start = checks.vector("x0", x0)
        self._size, self._dtype, self._box = start.size, np.dtype(dtype), None
        self.bounds = None if bounds is None else read_bounds(bounds, start.size, start)
        if bounds is not None:
            self._box = Box.of(bounds, initial_sigma(sigma, start.size, per_coordinate=True))
        self._centre = self._centre_for(start)
        popsize = default_popsize(start.size) if popsize is None else popsize
        self.popsize = checks.whole("popsize", popsize, least=least_popsize)
        self.seed = checks.whole("seed", seed)
        self.generation = 0
        self.stats: dict[str, float] = {}
        self._arguments: dict[str, Any] = {
            "x0": start,
            "sigma": sigma if np.isscalar(sigma) else np.array(sigma),
            "popsize": self.popsize,
            "seed": self.seed,
            "bounds": self.bounds,
        }
        """For `save`. A subclass adds its own options."""

    @classmethod
    def memory_needs(cls, size: int, popsize: int, **options: Any) -> dict[str, int]:
        """The bytes that a search of `size` parameters would take, by a description of each use."""
        copies = 4 if hasattr(cls, "population") else 32
        return {f"popsize={popsize} × {size:,} parameters": copies * popsize * size}

    @property
    def mean(self) -> np.ndarray:
        """`(D,)`: the centre of the search. With bounds it can be assigned, but not edited."""
        if self._box is None:
            return self._centre
        mean = self._box.fold(self._centre)
        mean.flags.writeable = False  # An edit of this copy would be lost.
        return mean

    @mean.setter
    def mean(self, value: ArrayLike) -> None:
        mean = checks.vector("mean", value)
        if mean.size not in (1, self._size):
            raise InputError(f"mean must be {self._size} numbers, got {mean.size}")
        self._move_to(self._centre_for(np.resize(mean, self._size)))

    @property
    def seeds(self) -> np.ndarray:
        """An environment seed for each candidate of this generation, `(popsize,)`.

        Candidates that are compared with each other share one, so that the environment's noise
        cancels (common random numbers).
        """
        return self.episode_seeds(self.generation, 1)[:, 0]

    def episode_seeds(self, generation: int, episodes: int) -> np.ndarray:
        """As `seeds`, for several episodes a candidate: `(popsize, episodes)`."""
        sharing = self.points_per_seed or self.popsize
        seeds = env_seeds(self.seed, generation, self.popsize // sharing * episodes)
        return seeds.reshape(-1, episodes).repeat(sharing, axis=0)

    def ask(self) -> np.ndarray:
        raise NotImplementedError

    def tell(self, fitness: ArrayLike) -> None:
        raise NotImplementedError

    def state(self) -> State:
        raise NotImplementedError

    def restore(self, state: State) -> None:
        raise NotImplementedError

    def save(self, path: str | Path) -> None:
        """Write everything that `load` or `load_search` needs to resume bit for bit."""
        made = {"class": self._class_name, "arguments": self._arguments}
        state = {**made, "state": self.state(), "asked": self._asked is not None}
        storage.save_state(Path(path).expanduser(), "search", state)

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Open what `save` wrote."""
        return load_saved(path, cls.__name__, cls)

    @property
    def _class_name(self) -> str:
        return type(self).__name__

    def _require_asked(self) -> Any:
        """What `ask` has left for `tell`."""
        if self._asked is None:
            raise InputError("tell() needs the candidates of an ask() first")
        return self._asked

    def _centre_for(self, mean: np.ndarray) -> np.ndarray:
        return np.asarray(mean if self._box is None else self._box.unfold(mean), self._dtype)

    def _move_to(self, centre: np.ndarray) -> None:
        """The mean was assigned. A search that wraps another passes that on."""
        self._centre = centre

    @property
    def _fold(self) -> Callable[[np.ndarray], np.ndarray] | None:
        """`_inside`, in a form that can be sent to workers."""
        return None if self._box is None else self._box.fold

    def _inside(self, points: np.ndarray) -> np.ndarray:
        """`(..., D)` candidates, folded into the bounds."""
        return points if self._box is None else self._box.fold(points)

    def _finite_fitness(self, fitness: ArrayLike) -> np.ndarray:
        """`(popsize,)` values, in which a NaN or infinite one lies just below the worst."""
        values = checks.values("fitness", fitness, self.popsize)
        usable = np.isfinite(values)
        require_usable(usable, self.generation, "point", "return")
        if not usable.all():
            message = "points with a NaN or infinite fitness were ranked last"
            warnings.warn(message, RuntimeWarning, stacklevel=3)
            values[~usable] = np.nextafter(values[usable].min(), -np.inf)
        self.stats = {"dropped": int((~usable).sum())}
        return values


def load_saved(path: str | Path, name: str, make: Callable[..., Any]) -> Any:
    """What `BaseSearch.save` wrote for the class of this name, which `make(**arguments)` builds."""
    path = Path(path).expanduser()
    saved = storage.load_state(path, "search", memory_bytes())
    try:
        if saved["class"] != name:
            raise InputError(f"{path} holds a {brief(saved['class'])} search, and not {name}")
        arguments = saved["arguments"]
        search = make(arguments.pop("x0"), arguments.pop("sigma"), **arguments)
        search.restore(saved["state"])
        if saved["asked"]:
            search.ask()
    except (KeyError, TypeError) as error:
        raise storage.damaged(path, "search", error) from None
    return search


def initial_sigma(sigma: Any, size: int, per_coordinate: bool = False) -> Any:
    """A checked standard deviation: a float, or `(size,)` if it was given or is wanted so."""
    if np.ndim(sigma) == 0:
        value = checks.number("sigma", np.asarray(sigma).item(), above=0)
        return np.full(size, value) if per_coordinate else value
    values = checks.vector("sigma", sigma)
    if values.size != size or (values <= 0).any():
        raise InputError(f"sigma must be above 0, and one number or {size} of them, got {sigma!r}")
    return values


def antithetic_pairs(popsize: int) -> int:
    """How many pairs make a population of `popsize`."""
    if popsize % 2:
        raise InputError(
            f"popsize must be even, since points come in antithetic pairs, got {popsize}"
        )
    return popsize // 2


def default_popsize(size: int) -> int:
    """4 + 3 ln D (Hansen, 2016), made even."""
    return 2 * ((5 + int(3 * np.log(size))) // 2)


def offers_population(search: object) -> bool:
    """Whether `search.population()` stands for `search.ask()`, which a subclass may replace."""
    for kind in type(search).__mro__:
        if "population" in vars(kind):
            return issubclass(kind, BaseSearch)
        if "ask" in vars(kind):
            break
    return False
