"""Evolution strategies with any pair estimator.

Salimans et al. (2017), with the importance sampling of Parmas and Sugiyama (2019).
"""

import math
import warnings
from collections.abc import Iterable
from dataclasses import asdict
from functools import reduce
from operator import add
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from esgrad import checks, storage
from esgrad.algorithms.auto_c import AutoC
from esgrad.algorithms.optimizers import make_optimizer, norm
from esgrad.algorithms.population import Noise, PartialSum, Population
from esgrad.algorithms.schedule import Decay
from esgrad.algorithms.shaping import SHAPINGS, best_pairs
from esgrad.algorithms.streams import env_seeds
from esgrad.algorithms.update import (
    check_keywords,
    checked_step,
    gradient_stats,
    pair_estimator,
    require_usable,
)
from esgrad.errors import InputError
from esgrad.estimators import Estimator, make_estimator

_MOST_SIGMA_CHANGE = 0.2


class ES:
    """Maximises a fitness by following a Monte Carlo gradient of its smoothed form.

    >>> import esgrad
    >>> es = esgrad.ES([3.0, -2.0], sigma=0.1, estimator="trrg", popsize=32, lr=0.05)
    >>> for _ in range(200):
    ...     points = es.ask()
    ...     es.tell(-(points**2).sum(axis=1))
    >>> bool(abs(es.mean).max() < 0.1)
    True

    Args:
        x0: where the mean starts, `(D,)`.
        sigma: the search distribution's standard deviation, one number or `(D,)`.
        estimator: a name or a `PairEstimator`. Further keywords are its options, such as `c`.
        popsize: evaluations a generation. Points 2i and 2i + 1 are a pair.
        optimizer: `sgd` (with `momentum`), `adam` (`beta1`, `beta2`) or `clipup` (`momentum`,
            `max_speed`).
        shaping: `none`, `std` or `rank`.
        top_pairs: use only this many of the best pairs, as ARS does.
        weight_decay: each step also shrinks the mean by the share lr · weight_decay.
        lr_sigma: above zero, each coordinate learns its own sigma, as in PGPE.
        lr_decay, lr_min, sigma_decay, sigma_min: multiply by the decay each generation, down to
            the minimum. For any other schedule, set `lr` and `sigma` between generations.

    Attributes:
        mean, sigma, lr, generation: the current values.
        gradient: the last estimate, `(D,)`.
        stats: its norm, variance and signal-to-noise ratio, and the number of dropped pairs.
    """

    def __init__(
        self,
        x0: ArrayLike,
        sigma: ArrayLike = 0.1,
        estimator: str | Estimator = "glr",
        *,
        popsize: int = 64,
        lr: float = 0.01,
        seed: int = 0,
        optimizer: str = "adam",
        momentum: float | None = None,
        beta1: float = 0.9,
        beta2: float = 0.999,
        max_speed: float | None = None,
        shaping: str = "std",
        top_pairs: int | None = None,
        weight_decay: float = 0.0,
        lr_sigma: float = 0.0,
        lr_decay: float = 1.0,
        lr_min: float = 0.0,
        sigma_decay: float = 1.0,
        sigma_min: float = 0.0,
        **options: Any,
    ) -> None:
        # What `load` passes back to this constructor.
        self._arguments = dict(locals())
        for name in ("self", "x0", "sigma", "estimator", "options"):
            del self._arguments[name]
        self._arguments |= options
        self._arguments["estimator"] = estimator if isinstance(estimator, str) else None

        check_keywords(ES, estimator, options)
        self.mean = checks.vector("x0", x0)
        self.popsize = checks.whole("popsize", popsize, least=2)
        if self.popsize % 2:
            raise InputError(
                f"popsize must be even, since points come in antithetic pairs, got {popsize}"
            )
        self.lr = checks.number("lr", lr, least=0)
        self.seed = checks.whole("seed", seed)
        self.generation = 0
        self.gradient = np.zeros_like(self.mean)
        self.stats: dict[str, float] = {}

        self._lr_sigma = checks.number("lr_sigma", lr_sigma, least=0)
        self.sigma = _initial_sigma(sigma, self.mean.size, per_coordinate=self._lr_sigma > 0)
        self._auto_c = AutoC() if _wants_auto_c(estimator, options) else None
        if self._auto_c:
            options = options | {"c": self._auto_c.c}
        self.estimator = pair_estimator(estimator, options, learns_scale=self._lr_sigma > 0)
        self._centred = self._lr_sigma > 0 and self.estimator.centre_baseline
        if self.popsize < 4 and (self._auto_c or self._lr_sigma):
            raise InputError(f"lr_sigma and c=auto need a popsize of at least 4, got {popsize}")

        self._optimizer = make_optimizer(optimizer, momentum, beta1, beta2, max_speed)
        self._shape = SHAPINGS[checks.choice("shaping", shaping, SHAPINGS)]
        self._top_pairs = top_pairs
        if top_pairs is not None:
            self._top_pairs = checks.whole("top_pairs", top_pairs, least=1, most=self.popsize // 2)
        self._weight_decay = checks.number("weight_decay", weight_decay, least=0)
        self._lr_decay = Decay.of("lr", lr_decay, lr_min)
        self._sigma_decay = Decay.of("sigma", sigma_decay, sigma_min)
        self._asked: Population | None = None

    @property
    def seeds(self) -> np.ndarray:
        """An environment seed for each point of this generation, `(popsize,)`.

        A pair shares one, so that the environment's luck cancels in its difference.
        """
        return env_seeds(self.seed, self.generation, self.popsize // 2).repeat(2)

    def ask(self) -> np.ndarray:
        """The points to evaluate, `(popsize, D)`. They stay the same until `tell`."""
        population = self._population()
        population.noise.keep_bytes = math.inf  # No more than the points themselves take.
        return population.points(0, self.popsize)

    def tell(self, fitness: ArrayLike) -> None:
        """Take a step, given the `(popsize,)` values of the asked points. Higher is better.

        A pair with a NaN or infinite value is dropped with a warning. If none is left, or the step
        is not finite, this raises `RunError` and changes nothing.
        """
        if self._asked is None:
            raise InputError("tell() needs the points of an ask() first")
        values = checks.values("fitness", fitness, self.popsize).reshape(-1, 2)
        noise, extra = self._asked.noise, self._asked.extra
        pairs, spare = values[: noise.pairs], values[noise.pairs :]
        usable = np.isfinite(pairs).all(axis=1)
        spare = spare[np.isfinite(spare).all(axis=1)] if extra else spare
        dropped = len(values) - int(usable.sum()) - len(spare)
        if dropped:
            require_usable(usable, self.generation, "pair", "return")
            message = "pairs with a NaN or infinite fitness were dropped"
            warnings.warn(message, RuntimeWarning, stacklevel=2)

        repeat = None
        if extra == "repeat" and len(spare) and usable[0]:
            repeat = (pairs[usable] @ [1, -1], pairs[0] @ [1, -1], spare[0] @ [1, -1])
            pairs[0] = (pairs[0] + spare[0]) / 2
        if self._top_pairs is not None:
            usable = best_pairs(pairs, usable, self._top_pairs)

        with np.errstate(over="ignore", invalid="ignore"):
            centre = spare if extra == "centre" else spare[:0]
            total = reduce(add, self._weigh(noise, self._coefficients(pairs, usable, centre)))
            self._advance(total, int(usable.sum()))
        self.stats["dropped"] = dropped
        if self._auto_c:
            self.stats |= {"c": self._auto_c.c, "noise_share": self._auto_c.noise_share}
            if repeat:
                self._auto_c.update(*repeat)
                self.estimator = pair_estimator("trrg", {"c": self._auto_c.c})

    def save(self, path: str | Path) -> None:
        """Write everything that `load` needs to carry on to the same bits."""
        state = {"arguments": self._arguments, **self._state()}
        storage.save_state(Path(path).expanduser(), "ES", state)

    @classmethod
    def load(cls, path: str | Path, *, estimator: Estimator | None = None) -> Self:
        """Open what `save` wrote. An estimator that was an object must be given again."""
        path = Path(path).expanduser()
        state = storage.load_state(path, "ES", storage.memory_bytes())
        try:
            arguments = state["arguments"]
            arguments["estimator"] = estimator or arguments["estimator"]
            if arguments["estimator"] is None:
                raise InputError(f"{path} was saved with an estimator object: pass estimator=")
            es = cls(state["mean"], **arguments)
            es._restore(state)
        except (KeyError, TypeError) as error:
            raise storage.damaged(path, "ES", error) from None
        return es

    def _population(self) -> Population:
        """What `ask` would return, as a recipe for workers."""
        if self._asked is None:
            pairs, extra = self.popsize // 2, None
            if self._centred:
                extra = "centre"
            elif self._auto_c and self._auto_c.repeats_in(self.generation, pairs):
                extra = "repeat"
            pairs -= extra is not None
            size, with_scale = self.mean.size, self._lr_sigma > 0
            noise = Noise(self.estimator, self.seed, self.generation, pairs, size, with_scale)
            self._asked = Population(self.mean, self.sigma, noise, extra)  # type: ignore[arg-type]
        return self._asked

    def _coefficients(self, pairs: np.ndarray, used: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """`(pairs, 2)`: what multiplies each pair's location weights, and its scale weights."""
        count = int(used.sum())
        utility = self._shape(np.concatenate((pairs[used], centre)))
        first, second = utility[:count].T
        coefficients = np.zeros_like(pairs)
        coefficients[used, 0] = (first - second) / 2
        if not self._lr_sigma:
            return coefficients
        level = (first + second) / 2
        if self._population().noise.scale_contrast() == "difference":
            coefficients[used, 1] = (first - second) / 2
        elif len(centre):
            coefficients[used, 1] = level - utility[count].mean()
        elif count > 1:  # Each pair's baseline is the mean of the others.
            level -= level[0]
            coefficients[used, 1] = (level - level.mean()) * count / (count - 1)
        return coefficients

    def _weigh(self, noise: Noise, coefficients: np.ndarray) -> Iterable[PartialSum]:
        return (noise.weigh(g, coefficients[g.start : g.stop]) for g in noise.groups())

    def _advance(self, total: PartialSum, count: int) -> None:
        drawn_with = self._population().sigma
        gradient = total.loc / (count * drawn_with)
        sigma = self.sigma
        if total.scale is not None:
            # Ascent on log sigma, which keeps sigma positive and needs no unit.
            change = self._lr_sigma * total.scale / count
            sigma = sigma * np.exp(np.clip(change, -_MOST_SIGMA_CHANGE, _MOST_SIGMA_CHANGE))
        self.mean = checked_step(
            self._optimizer, self.mean, gradient, self.lr, self._weight_decay, also=sigma
        )
        # With a sigma for each coordinate, the variance takes the weights to be alike in all.
        precision = float(np.mean(np.power(drawn_with, -2.0)))
        self.stats = gradient_stats(norm(gradient), total.squares * precision, count)
        self.sigma, self.lr = self._sigma_decay(sigma, self.sigma), self._lr_decay(self.lr)
        self.gradient, self._asked = gradient, None
        self.generation += 1

    def _state(self) -> storage.State:
        return {
            "mean": self.mean,
            "sigma": self.sigma,
            "lr": self.lr,
            "generation": self.generation,
            "asked": self._asked is not None,
            "optimizer": self._optimizer.state,
            "auto_c": self._auto_c and asdict(self._auto_c),
        }

    def _restore(self, state: storage.State) -> None:
        self.mean, self.sigma, self.lr = state["mean"], state["sigma"], state["lr"]
        self.generation, self._optimizer.state = state["generation"], state["optimizer"]
        if state["auto_c"]:
            self._auto_c = AutoC(**state["auto_c"])
            self.estimator = pair_estimator("trrg", {"c": self._auto_c.c})
        self._asked = None
        if state["asked"]:
            self._population()


def _initial_sigma(sigma: Any, size: int, per_coordinate: bool) -> Any:
    if np.ndim(sigma) == 0:
        value = checks.number("sigma", np.asarray(sigma).item(), above=0)
        return np.full(size, value) if per_coordinate else value
    values = checks.vector("sigma", sigma)
    if values.size != size or (values <= 0).any():
        raise InputError(f"sigma must be above 0, and one number or {size} of them, got {sigma!r}")
    return values


def _wants_auto_c(estimator: str | Estimator, options: dict[str, Any]) -> bool:
    if str(options.get("c")).lower() != "auto":
        return False
    if not isinstance(estimator, str) or make_estimator(estimator).name != "trrg":
        raise InputError(f"c=auto needs estimator=trrg, got {estimator!r}")
    return True
