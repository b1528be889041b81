"""CMA-ES (Hansen, 2016) through the `cma` package, with a state that needs no pickle."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from esgrad.algorithms.options import Option, Options
from esgrad.algorithms.searches.search import BaseSearch, initial_sigma
from esgrad.algorithms.streams import Purpose, stream
from esgrad.errors import RunError
from esgrad.storage import State

COVARIANCES = ("full", "diagonal")
FULL_COVARIANCE_UP_TO = 1000
"""Beyond this many parameters the D² matrix learns too slowly to pay for itself."""

# The attributes of cma's strategy that one generation hands to the next.
_STATE = (
    "mean",
    "sigma",
    "pc",
    "pc2",
    "countiter",
    "countevals",
    "adapt_sigma/ps",
    "sigma_vec/scaling",
    "sigma_vec/is_identity",
)
_MATRIX_STATE = ("sm/C", "sm/B", "sm/D", "sm/last_update", "sm/count_tell", "sm/count_eigen")


class CMAOptions(Options):
    covariance = Option.choice("full", COVARIANCES, "the covariance matrix: full or diagonal")


@dataclass
class _Normals:
    """cma's `randn`. Unlike a closure, it is copied and pickled with the strategy that holds it."""

    rng: np.random.Generator

    def __call__(self, *shape: int) -> np.ndarray:
        return self.rng.standard_normal(shape)


class CMA(BaseSearch):
    """CMA-ES: adapts a Gaussian's mean, step size and covariance matrix to the best candidates.

    Examples:
        >>> import esgrad
        >>> search = esgrad.CMA([3.0, -2.0], sigma=1.0)
        >>> for _ in range(100):
        ...     search.tell(-(search.ask() ** 2).sum(axis=1))
        >>> bool(abs(search.mean).max() < 1e-6)
        True

    Args:
        x0: where the mean starts, `(D,)`.
        sigma: the first standard deviation, one number or `(D,)`.
        popsize: candidates in a generation, at least 4. By default about 4 + 3 ln D.
        seed: decides every draw.
        covariance: `full`, or `diagonal`, whose time and memory grow with D and not with D².
        bounds: a (low, high) for all parameters or for each, as in SciPy.
    """

    config_keys = tuple(CMAOptions.declared())
    _options = CMAOptions

    def __init__(
        self,
        x0: ArrayLike,
        sigma: ArrayLike = 0.1,
        *,
        popsize: int | None = None,
        seed: int = 0,
        covariance: str = CMAOptions.covariance.default,
        bounds: Any = None,
    ) -> None:
        super().__init__(x0, sigma, popsize, seed, bounds, least_popsize=4)
        self._arguments["covariance"] = covariance
        spread = initial_sigma(sigma, self._size)
        diagonal = CMAOptions({"covariance": covariance}).covariance == "diagonal"
        with warnings.catch_warnings(action="ignore"):  # It warns when Matplotlib is absent.
            import cma

        if not diagonal and self._size > FULL_COVARIANCE_UP_TO:
            warnings.warn(
                f"a full covariance matrix for {self._size:,} parameters is slow to update and to "
                "learn. Consider covariance=diagonal.",
                RuntimeWarning,
                stacklevel=2,
            )
        self._normals = _Normals(stream(self.seed, 0, Purpose.PERTURBATION))
        self._state_names = _STATE if diagonal else _STATE + _MATRIX_STATE
        options = {
            "popsize": self.popsize,
            "CMA_diagonal": diagonal,
            "randn": self._normals,
            "seed": np.nan,  # Leaves NumPy's global generator alone.
            "verbose": -9,
            # Mirrors and two-point adaptation would queue candidates for the next generation.
            "CMA_mirrors": 0,
            "AdaptSigma": cma.sigma_adaptation.CMAAdaptSigmaCSA,
            # This one would rescale the coordinates, in a transformation outside the state above.
            "conditioncov_alleviate": False,
        }
        if np.ndim(spread):
            options["CMA_stds"], spread = spread, 1.0
        self._strategy = cma.CMAEvolutionStrategy(self._centre, spread, options)
        self._centre = self._strategy.mean
        self._asked: list[np.ndarray] | None = None

    @classmethod
    def memory_needs(cls, size: int, popsize: int, **options: Any) -> dict[str, int]:
        needs = super().memory_needs(size, popsize)
        if options.get("covariance", "full") == "full":
            matrix = f"covariance=full for {size:,} parameters (try covariance=diagonal)"
            needs[matrix] = 48 * size**2
        return needs

    @property
    def sigma(self) -> float:
        """The mean over coordinates of the search distribution's standard deviation."""
        return float(np.mean(self._strategy.stds))

    def ask(self) -> np.ndarray:
        """The candidates to evaluate, `(popsize, D)`. They stay the same until `tell`."""
        if self._asked is None:
            self._normals.rng = stream(self.seed, self.generation, Purpose.PERTURBATION)
            with self._breaking_down():
                self._asked = self._strategy.ask()
        return self._inside(np.array(self._asked))

    def tell(self, fitness: ArrayLike) -> None:
        """Update, given the `(popsize,)` values of the asked candidates. Higher is better.

        A candidate with a NaN or infinite value ranks last, with a warning.
        """
        asked = self._require_asked()
        # Only the order matters, and ranks keep cma's own statistics of the values finite.
        ranks = np.argsort(np.argsort(-self._finite_fitness(fitness), kind="stable"))
        with self._breaking_down():
            self._strategy.tell(asked, ranks.astype(float).tolist())
        self._centre = self._strategy.mean
        self.generation, self._asked = self._strategy.countiter, None

    def state(self) -> State:
        """All that changes from one generation to the next."""
        # cma updates its arrays in place.
        return {name: copy(getattr(*self._owner(name))) for name in self._state_names}

    def restore(self, state: State) -> None:
        """Carry on from the `state()` of a CMA that was made with the same arguments."""
        if state["countiter"]:  # cma finishes setting itself up in its first generation.
            self.tell(-np.arange(len(self.ask()), dtype=float))
        for name in self._state_names:
            setattr(*self._owner(name), copy(state[name]))
        self.generation, self._asked = state["countiter"], None
        self._move_to(self._strategy.mean)

    def _move_to(self, centre: np.ndarray) -> None:
        self._centre = self._strategy.mean = centre
        self._strategy.mean_after_tell = centre.copy()
        if self._asked is not None:  # The same draws, around the new mean.
            self._asked = None
            self.ask()

    @contextmanager
    def _breaking_down(self) -> Iterator[None]:
        """cma has several errors for a covariance matrix that rounding has made indefinite."""
        try:
            yield
        except (ArithmeticError, AssertionError, RuntimeError, ValueError) as error:
            raise RunError(
                f"CMA-ES broke down in generation {self.generation + 1}, as it can when it goes on "
                f"after converging: {error}"
            ) from error

    def _owner(self, name: str) -> tuple[Any, str]:
        *path, last = name.split("/")
        return reduce(getattr, path, self._strategy), last
