"""CMA-ES (Hansen, 2016) through the `cma` package, with a state that needs no pickle."""

import warnings
from functools import reduce
from typing import Any

import numpy as np

from esgrad.algorithms.streams import Purpose, stream
from esgrad.algorithms.update import require_usable
from esgrad.storage import State

FULL_COVARIANCE_UP_TO = 1000
"""Beyond this many parameters the D² matrix learns too slowly to pay for itself."""

# The attributes of cma's strategy that one generation hands to the next.
_MEMORY = (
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
_MATRIX_MEMORY = ("sm/C", "sm/B", "sm/D", "sm/last_update", "sm/count_tell", "sm/count_eigen")


class CMA:
    """Ask and tell as `ES` has them: higher is better, and the draws depend on the generation."""

    def __init__(
        self, x0: np.ndarray, sigma: float, popsize: int, diagonal: bool, seed: int
    ) -> None:
        with warnings.catch_warnings(action="ignore"):  # It warns when Matplotlib is absent.
            import cma

        if not diagonal and x0.size > FULL_COVARIANCE_UP_TO:
            warnings.warn(
                f"a full covariance matrix for {x0.size:,} parameters is slow to update and to "
                "learn. Consider covariance=diagonal.",
                RuntimeWarning,
                stacklevel=2,
            )
        self._seed, self._rng = seed, stream(seed, 0, Purpose.PERTURBATION)
        self._memory = _MEMORY if diagonal else _MEMORY + _MATRIX_MEMORY
        options = {
            "popsize": popsize,
            "CMA_diagonal": diagonal,
            "randn": lambda *shape: self._rng.standard_normal(shape),
            "seed": np.nan,  # Leaves NumPy's global generator alone.
            "verbose": -9,
            # Mirrors and two-point adaptation would queue points from one generation for the next.
            "CMA_mirrors": 0,
            "AdaptSigma": cma.sigma_adaptation.CMAAdaptSigmaCSA,
            # This one would rescale the coordinates, in a transformation outside the state above.
            "conditioncov_alleviate": False,
        }
        self._strategy = cma.CMAEvolutionStrategy(x0, sigma, options)
        self._asked: list[np.ndarray] = []

    @property
    def mean(self) -> np.ndarray:
        return np.asarray(self._strategy.mean)

    @property
    def sigma(self) -> float:
        """The mean over coordinates of the search distribution's standard deviation."""
        return float(np.mean(self._strategy.stds))

    def ask(self) -> np.ndarray:
        self._rng = stream(self._seed, self._strategy.countiter, Purpose.PERTURBATION)
        self._asked = self._strategy.ask()
        return np.array(self._asked)

    def tell(self, fitness: np.ndarray) -> int:
        """Update, and return how many points were not finite. Those rank last."""
        usable = np.isfinite(fitness)
        require_usable(usable, self._strategy.countiter, "point", "return")
        if not usable.all():
            message = "points with a NaN or infinite fitness were ranked last"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        # Only the order matters, and ranks keep cma's own statistics of the values finite.
        ranks = np.argsort(np.argsort(np.where(usable, -fitness, np.inf), kind="stable"))
        self._strategy.tell(self._asked, ranks.astype(float).tolist())
        return int((~usable).sum())

    def state(self) -> State:
        return {name: getattr(*self._owner(name)) for name in self._memory}

    def restore(self, state: State) -> None:
        if state["countiter"]:  # cma finishes setting itself up in its first generation.
            self.tell(-np.arange(len(self.ask()), dtype=float))
        for name in self._memory:
            setattr(*self._owner(name), state[name])
        self._strategy.mean_after_tell = np.array(self._strategy.mean)

    def _owner(self, name: str) -> tuple[Any, str]:
        *path, last = name.split("/")
        return reduce(getattr, path, self._strategy), last
