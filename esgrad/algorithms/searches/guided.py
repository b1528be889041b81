"""Guided evolution strategies (Maheswaranathan, Metz, Tucker, Choi and Sohl-Dickstein, 2019)."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from esgrad import checks, imports
from esgrad.algorithms.optimizers import norm
from esgrad.errors import InputError, RunError, brief
from esgrad.estimators import PairEstimator, Pairs
from esgrad.estimators.pairs import Shape
from esgrad.storage import State


class Guided(PairEstimator):
    """An estimator with more of its noise in a subspace.

    For k orthonormal rows U, the offsets and weights are multiplied by the square root of

        Σ = α·I + (1 − α)·(D/k)·UᵀU

    This has the trace of I, so that sigma keeps its size. It is ES in stretched coordinates, and
    so suits every estimator. The mean of the estimate is Σ times the gradient, which still ascends.
    """

    def __init__(self, estimator: PairEstimator, basis: np.ndarray, alpha: float) -> None:
        self._estimator, self._basis, self._across = estimator, basis, math.sqrt(alpha)
        self._along = math.sqrt(alpha + (1 - alpha) * basis.shape[1] / len(basis))

    def pairs_in(
        self, dtype: DTypeLike, rng: np.random.Generator, shape: Shape, *, scale: bool = False
    ) -> Pairs:
        drawn = self._estimator.pairs_in(dtype, rng, shape)
        first = self._stretch(drawn.first)
        second = None if drawn.second is None else self._stretch(drawn.second)
        weights = first if drawn.loc_weights is drawn.first else self._stretch(drawn.loc_weights)
        return Pairs(first, second, weights)

    def base(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        return self._stretch(self._estimator.base(rng, shape))

    def _stretch(self, rows: np.ndarray) -> np.ndarray:
        basis = self._basis.astype(rows.dtype, copy=False)
        inside = (self._along - self._across) * np.einsum("ij,kj->ik", rows, basis)
        return self._across * rows + np.einsum("ik,kj->ij", inside, basis)


class Guide:
    """The last gradients, which span the subspace of `Guided`: the user's, or else ES's own."""

    def __init__(
        self, count: int, alpha: float, function: Callable[[np.ndarray], Any] | None, size: int
    ) -> None:
        self._count, self._alpha, self._function = count, alpha, function
        self.state: State = {"gradients": np.zeros((0, size)), "consulted": None}

    def consult(self, mean: np.ndarray, generation: int) -> None:
        """Take the user's gradient at the mean, once a generation."""
        if self._function is None or self.state["consulted"] == generation:
            return
        gradient = np.atleast_1d(np.array(checks.unmasked(self._function(mean.copy())), float))
        if gradient.shape != mean.shape:
            raise InputError(f"guide must return the shape {mean.shape}, got {gradient.shape}")
        if not np.isfinite(gradient).all():
            raise RunError(f"guide returned NaN or infinity in generation {generation + 1}")
        self._keep(gradient, generation)

    def observe(self, estimate: np.ndarray) -> None:
        """Take ES's own estimate, unless the user gives the gradients."""
        if self._function is None:
            self._keep(estimate, None)

    def steer(self, estimator: PairEstimator, sigma: Any) -> PairEstimator:
        """`estimator`, guided by as many dimensions as the gradients span so far."""
        basis: list[np.ndarray] = []
        for gradient in self.state["gradients"][::-1] * sigma:  # In the units of the offsets.
            rest = gradient / (abs(gradient).max() or 1.0)
            for row in basis:
                rest = rest - np.einsum("i,i", rest, row) * row
            if (length := norm(rest)) > 1e-6:
                basis.append(rest / length)
        return Guided(estimator, np.array(basis), self._alpha) if basis else estimator

    def _keep(self, gradient: np.ndarray, consulted: int | None) -> None:
        gradients = np.vstack((self.state["gradients"], gradient))[-self._count :]
        self.state = {"gradients": gradients, "consulted": consulted}


def make_guide(
    count: Any, function: Any, alpha: Any, size: int, learns_sigma: bool
) -> Guide | None:
    """From ES's `guided`, `guide` and `guided_alpha`. None if they do not ask for one."""
    if count is None and function is None and alpha is not None:
        raise InputError("guided_alpha needs guided= or guide=")
    count = int(function is not None) if count is None else checks.whole("guided", count)
    if not count:
        return None
    if learns_sigma:
        raise InputError("guided noise has no gradient for sigma, which lr_sigma needs")
    if isinstance(function, str) and imports.is_reference(function):
        function = imports.import_object(function)
    if not (function is None or callable(function)):
        raise InputError(f"guide must be a function or file.py:name, got {brief(function)}")
    alpha = 0.5 if alpha is None else checks.number("guided_alpha", alpha, least=0, most=1)
    if function is None and alpha == 0:
        raise InputError("guided_alpha=0 needs guide=: ES's own gradients would never turn")
    return Guide(count, alpha, function, size)
