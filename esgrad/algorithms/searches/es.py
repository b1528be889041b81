"""Evolution strategies with any pair estimator.

OpenAI-ES (Salimans et al., 2017), with the importance sampling of Parmas and Sugiyama (2019).
"""

from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from esgrad import checks, storage
from esgrad.algorithms.needs import Need, unchecked
from esgrad.algorithms.optimizers import OptimizerOptions, make_optimizer, norm
from esgrad.algorithms.options import Option
from esgrad.algorithms.saving import load_learner, saved_arguments
from esgrad.algorithms.schedule import Decay, Growth, SigmaOptions
from esgrad.algorithms.searches.auto_c import AutoC, wants_auto_c
from esgrad.algorithms.searches.directions import Orthogonal, noise_wrapper
from esgrad.algorithms.searches.guided import make_guide
from esgrad.algorithms.searches.pair_returns import PairReturns, scale_coefficients
from esgrad.algorithms.searches.population import BaseDraws, Noise, Population
from esgrad.algorithms.searches.search import BaseSearch, antithetic_pairs, initial_sigma
from esgrad.algorithms.searches.shaping import SHAPINGS
from esgrad.algorithms.streams import Purpose
from esgrad.algorithms.update import (
    check_keywords,
    checked_step,
    gradient_stats,
    pair_estimator,
)
from esgrad.errors import InputError
from esgrad.estimators import Estimator, PairEstimator

_MOST_SIGMA_CHANGE = 0.2
_GROWTH = Need("popsize_growth above 1", lambda o: o.popsize_growth > 1)
_ROOM = Need("popsize_max above popsize", lambda o: (o.popsize_max or np.inf) > o.popsize)


class ESOptions(OptimizerOptions, SigmaOptions):
    lr = replace(OptimizerOptions.lr, in_train=0.03)
    shaping = Option.choice(
        "std",
        SHAPINGS,
        "fitness shaping: none, std (divide by the standard deviation) or rank (centred ranks)",
        in_train="rank",
    )
    top_pairs = Option.whole(None, "use only this many of the best pairs, as ARS does", least=1)
    popsize_growth = Option.number(
        1.0, "multiplies popsize each generation", least=1, most=2, since=2, needs=[_ROOM]
    )
    popsize_max = Option.whole(
        None, "the limit of popsize_growth", least=2, since=2, needs=[_GROWTH]
    )


class ES(BaseSearch):
    """OpenAI-ES: maximises a fitness by following a Monte Carlo gradient of its smoothed form.

    Examples:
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
        popsize: candidates in a generation, an even number. Candidates 2i and 2i + 1 are an
            antithetic pair.
        seed: decides every draw.
        bounds: a (low, high) for all parameters or for each, as in SciPy.
        dtype: of the candidates, the mean and the gradient. float32 is faster, and has other draws.
        noise: `independent`, `orthogonal` or `rademacher`.
        guided: for Guided ES, how many recent gradients span the guiding subspace.
        guide: mean -> a surrogate gradient for that subspace. By default ES's own estimates serve.
        guided_alpha: the share of the noise that is not confined to the subspace, by default ½.

    Further keywords set the optimiser, the fitness shaping and the schedules. For any other
    schedule, set `lr` and `sigma` between generations.

    Attributes:
        mean: the current solution, `(D,)`.
        sigma: the current standard deviation.
        lr: the current learning rate.
        generation: how many times `tell` has been called.
        gradient: the last estimate, `(D,)`.
        stats: its norm, variance and signal-to-noise ratio, and the number of dropped pairs.
    """

    config_keys = ("estimator", *ESOptions.declared())
    _options = ESOptions
    points_per_seed = 2  # Only the two candidates of a pair are compared.
    _saved_as = "ES"

    @ESOptions.in_signature
    def __init__(
        self,
        x0: ArrayLike,
        sigma: ArrayLike = 0.1,
        estimator: str | Estimator = "glr",
        *,
        popsize: int = 64,
        seed: int = 0,
        bounds: Any = None,
        dtype: DTypeLike = "float64",
        noise: str = "independent",
        guided: int | None = None,
        guide: Callable[[np.ndarray], ArrayLike] | str | None = None,
        guided_alpha: float | None = None,
        **keywords: Any,
    ) -> None:
        given = ESOptions(keywords)
        options = given.rest
        check_keywords(ES, estimator, options)
        dtype = checks.precision("dtype", dtype)
        super().__init__(x0, sigma, popsize, seed, bounds, dtype=dtype)
        pairs = antithetic_pairs(self.popsize)
        self.lr = given.lr
        self.gradient = np.zeros_like(self.mean)

        self._lr_sigma = given.lr_sigma
        self.sigma = initial_sigma(sigma, self._size, per_coordinate=self._lr_sigma > 0)
        self._arguments = saved_arguments(
            given, estimator, sigma=initial_sigma(sigma, self._size), popsize=popsize, seed=seed,
            bounds=self.bounds, dtype=dtype.name, noise=noise,
            guided=guided, guide=guide is not None, guided_alpha=guided_alpha,
        )  # fmt: skip
        self._auto_c = AutoC() if wants_auto_c(estimator, options) else None
        if self._auto_c:
            options = options | {"c": self._auto_c.c}
        self.estimator = pair_estimator(estimator, options, learns_scale=self._lr_sigma > 0)
        if self.popsize < 4 and (self._auto_c or self._lr_sigma):
            raise InputError(f"lr_sigma and c=auto need a popsize of at least 4, got {popsize}")
        self._noise = noise_wrapper(noise, self.estimator, learns_sigma=self._lr_sigma > 0)
        self._guide = make_guide(guided, guide, guided_alpha, self._size, self._lr_sigma > 0)

        self._optimizer = make_optimizer(given)
        self._shape = SHAPINGS[given.shaping]
        self._top_pairs = given.top_pairs
        if self._top_pairs is not None:
            checks.whole("top_pairs", self._top_pairs, most=pairs)
        self._weight_decay = given.weight_decay
        self._lr_decay = Decay(given.lr_decay, given.lr_min)
        self._sigma_decay = Decay(given.sigma_decay, given.sigma_min)
        self._growth = Growth.of(self.popsize, given.popsize_growth, given.popsize_max)
        self._asked: Population | None = None
        given.warn_of_no_effect(sigma=self.sigma, popsize=self.popsize)

    @classmethod
    def memory_needs(cls, size: int, popsize: int, **options: Any) -> dict[str, int]:
        needs = super().memory_needs(size, popsize)
        if str(options.get("noise")).lower() == "orthogonal":  # Every process holds a whole run.
            needs[f"noise=orthogonal for {size:,} parameters"] = 16 * min(popsize, 2 * size) * size
        return needs

    def ask(self) -> np.ndarray:
        """The candidates to evaluate, `(popsize, D)`. They stay the same until `tell`."""
        return self.population().all_points()

    def tell(self, fitness: ArrayLike) -> None:
        """Take a step, given the `(popsize,)` values of the asked candidates. Higher is better.

        A pair with a NaN or infinite value is dropped with a warning. If none is left, or the step
        is not finite, this raises `RunError` and changes nothing.
        """
        population: Population = self._require_asked()
        measured = PairReturns.of(checks.values("fitness", fitness, self.popsize), population)
        returns = measured.with_repeat_averaged() if population.extra == "repeat" else measured
        if self._top_pairs is not None:
            returns = returns.best(self._top_pairs)

        with np.errstate(over="ignore", invalid="ignore"):  # The step is checked as a whole.
            gradient, sigma, stats = self._estimate(population, returns)
            ascent = self._ascent(gradient)
            self._centre = checked_step(
                self._optimizer, self._centre, ascent, self.lr, self._weight_decay, also=sigma
            ).astype(self._dtype, copy=False)
        self.sigma, self.lr = self._sigma_decay(sigma, self.sigma), self._lr_decay(self.lr)
        self.gradient, self.stats = gradient, stats | {"dropped": returns.dropped}
        self.generation, self._asked = self.generation + 1, None
        self._adapt_c(population, measured)
        if self._guide:
            self._guide.observe(gradient)
        if self._growth.rate > 1:
            self.stats["popsize"] = self.popsize
            self.popsize = self._growth.popsize(self.generation)

    def _estimate(
        self, population: Population, returns: PairReturns
    ) -> tuple[np.ndarray, Any, dict[str, float]]:
        """The gradient, sigma after its own step, and the gradient's statistics.

        With the shaped returns u₊ and u₋ of n pairs, and the estimator's weights w and w_σ:

            ∇μ     = 1/n · Σ w · (u₊ − u₋)/(2σ)
            ∇log σ = 1/n · Σ w_σ · ((u₊ + u₋)/2 − baseline)
        """
        n, noise, sigma = int(returns.used.sum()), population.noise, self.sigma
        used = slice(None) if n == len(returns.pairs) else returns.used  # A slice is far quicker.
        utilities = self._shape(np.concatenate((returns.pairs[used], returns.extra)))
        (plus, minus), at_centre = utilities[:n].T, utilities[n:]
        coefficients = np.zeros_like(returns.pairs)
        coefficients[used, 0] = (plus - minus) / 2
        if self._lr_sigma:
            coefficients[used, 1] = scale_coefficients(noise, plus, minus, at_centre)
        total = noise.weighted_sum(coefficients)

        gradient = (total.loc / (n * population.sigma)).astype(self._dtype, copy=False)
        if total.scale is not None:
            # Ascent on log sigma, which keeps sigma positive and needs no unit.
            change = self._lr_sigma * total.scale / n
            sigma = sigma * np.exp(np.clip(change, -_MOST_SIGMA_CHANGE, _MOST_SIGMA_CHANGE))
        if noise.coupled > 1:  # The spread of dependent terms does not tell their mean's variance.
            return gradient, sigma, {"grad_norm": norm(gradient)}
        # With a sigma for each coordinate, the variance takes the weights to be alike in all.
        precision = float(np.mean(np.power(population.sigma, -2.0, dtype=float)))
        return gradient, sigma, gradient_stats(norm(gradient), total.squares * precision, n)

    def _ascent(self, gradient: np.ndarray) -> np.ndarray:
        """What the optimiser is given."""
        return gradient

    def population(self) -> Population:
        """The candidates of `ask`, in a form from which any process can rebuild them."""
        if self._asked is None:
            if self._guide:
                self._guide.consult(self.mean, self.generation)
            extra = self._extra_pair()
            self._asked = self._population(
                self._drawing_estimator(),
                self.popsize // 2 - (extra is not None),
                extra,
                with_scale=self._lr_sigma > 0,
                coupled=self._size if self._noise is Orthogonal else 1,
            )
        return self._asked

    def base_draws(self, pairs: int) -> Population:
        """Draws from the distribution whose mean fitness ES climbs, and not from its proposal."""
        draws = BaseDraws(self._drawing_estimator())
        return self._population(draws, pairs, None, purpose=Purpose.EVALUATION)

    def _drawing_estimator(self) -> PairEstimator:
        estimator = self._noise(self.estimator) if self._noise else self.estimator
        return self._guide.steer(estimator, self.sigma) if self._guide else estimator

    def _population(self, draws: PairEstimator, pairs: int, extra: Any, **how: Any) -> Population:
        dtype = self._dtype
        noise = Noise(draws, self.seed, self.generation, pairs, self._size, dtype=dtype.name, **how)
        sigma = np.asarray(self.sigma, dtype) if np.ndim(self.sigma) else float(self.sigma)
        return Population(self._centre, sigma, noise, extra, self._fold)

    def state(self) -> storage.State:
        """All that changes from one generation to the next."""
        return {
            "mean": self._centre,
            "sigma": self.sigma,
            "lr": self.lr,
            "generation": self.generation,
            "asked": self._asked is not None,
            "optimizer": self._optimizer.state,
            "auto_c": self._auto_c and asdict(self._auto_c),
            "guide": self._guide and self._guide.state,
        }

    def restore(self, state: storage.State) -> None:
        """Carry on from the `state()` of an ES that was made with the same arguments."""
        self._centre, self.sigma, self.lr = state["mean"], state["sigma"], state["lr"]
        self.generation, self._optimizer.state = state["generation"], state["optimizer"]
        if self._growth.rate > 1:
            self.popsize = self._growth.popsize(self.generation)
        if state["auto_c"]:
            self._auto_c = AutoC(**state["auto_c"])
            self.estimator = pair_estimator("trrg", {"c": self._auto_c.c})
        if self._guide:
            self._guide.state = state["guide"]
        self._asked = None
        if state["asked"]:
            self.population()

    def save(self, path: str | Path) -> None:
        """Write everything that `load` needs to resume bit for bit."""
        state = {"arguments": self._arguments, **self.state()}
        storage.save_state(Path(path).expanduser(), self._saved_as, state)

    @classmethod
    def load(
        cls, path: str | Path, *, estimator: Estimator | None = None, guide: Any = None
    ) -> Self:
        """Open what `save` wrote. A `guide` or an estimator object must be given again."""

        def make(state: storage.State, arguments: dict[str, Any]) -> Any:
            if arguments.pop("guide", False) and guide is None:
                raise InputError(f"{path} was saved with a guide: pass guide=")
            if guide is not None:
                arguments["guide"] = guide
            with unchecked():
                return cls(state["mean"], **arguments)

        return load_learner(path, cls._saved_as, estimator, make)

    def _extra_pair(self) -> Literal["centre", "repeat"] | None:
        """What this generation spends its last pair on, if not on a new direction."""
        if self._lr_sigma and self.estimator.centre_baseline:
            return "centre"
        if self._auto_c and self._auto_c.repeats_in(self.generation, self.popsize // 2):
            return "repeat"
        return None

    def _adapt_c(self, population: Population, returns: PairReturns) -> None:
        if self._auto_c is None:
            return
        self.stats |= {"c": self._auto_c.c, "noise_share": self._auto_c.noise_share}
        if population.extra == "repeat":
            self._auto_c.update(returns)
            self.estimator = pair_estimator("trrg", {"c": self._auto_c.c})
