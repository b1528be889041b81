"""Other noise for ES than independent draws: orthogonal directions, or signs alone.

Each kind is an estimator that wraps the user's, so that workers can rebuild its draws.
"""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from threadpoolctl import ThreadpoolController

from esgrad import checks
from esgrad.errors import InputError
from esgrad.estimators import DLRG, DRG, FD, GLR, PairEstimator, Pairs, Score
from esgrad.estimators.pairs import Shape


class _Wrapper(PairEstimator):
    def __init__(self, estimator: PairEstimator) -> None:
        self._estimator = estimator

    def base(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        return self._estimator.base(rng, shape)


class Orthogonal(_Wrapper):
    """Each run of D pairs has orthogonal directions (Choromanski et al., 2018).

    The draws keep their lengths, and Gram-Schmidt turns them. If they are spherically symmetric,
    each one alone is then distributed as before, so the estimator stays unbiased.
    """

    serves = (GLR, FD, Score, DRG, DLRG)

    def pairs_in(
        self, dtype: DTypeLike, rng: np.random.Generator, shape: Shape, *, scale: bool = False
    ) -> Pairs:
        drawn = self._estimator.pairs_in(dtype, rng, shape)
        directions = _orthonormal_runs(np.asarray(drawn.first, float))
        offsets = weights = directions * _lengths(drawn.first)
        if drawn.loc_weights is not drawn.first:
            weights = directions * _lengths(drawn.loc_weights)
        return Pairs(offsets, None, weights, offsets * weights - 1 if scale else None).astype(dtype)


class Rademacher(_Wrapper):
    """e = w = ±1 in each coordinate, as in SPSA (Spall, 1992), in place of Gaussian draws.

    The mean is the Gaussian's gradient for a quadratic f, and differs by O(σ²) otherwise.
    """

    serves = (GLR, FD, Score)

    def pairs_in(
        self, dtype: DTypeLike, rng: np.random.Generator, shape: Shape, *, scale: bool = False
    ) -> Pairs:
        size = math.prod(shape)
        bits = np.unpackbits(np.frombuffer(rng.bytes(-(-size // 8)), np.uint8), count=size)
        signs = (2 * bits.view(np.int8) - 1).astype(dtype).reshape(shape)
        return Pairs(signs, None, signs)

    def base(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        return self.pairs_in(float, rng, shape).first


NOISES: dict[str, Any] = {"independent": None, "orthogonal": Orthogonal, "rademacher": Rademacher}


def noise_wrapper(noise: Any, estimator: PairEstimator, learns_sigma: bool) -> Any:
    """The class for `noise`, or None for independent draws, if it suits the other arguments."""
    name = checks.choice("noise", noise, NOISES)
    if (kind := NOISES[name]) is None:
        return None
    if type(estimator) not in kind.serves:  # A subclass may draw in another way.
        names = ", ".join(each.__name__.lower() for each in kind.serves)
        raise InputError(
            f"noise={name} cannot be combined with estimator {estimator.name!r}, whose weights "
            f"hold only for its own draws. These can: {names}."
        )
    if learns_sigma and kind is Rademacher:
        raise InputError(f"noise={name} has no gradient for sigma, which lr_sigma needs")
    if learns_sigma and not estimator.centre_baseline:
        raise InputError(
            f"noise={name} with lr_sigma needs estimator=fd: the baseline of {estimator.name} is "
            "the other pairs, which are no longer independent"
        )
    return kind


def _lengths(rows: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))[:, None]


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _orthonormal_runs(rows: np.ndarray) -> np.ndarray:
    """Gram-Schmidt on each run of D of the `(n, D)` rows. The last run may be shorter."""
    count, size = rows.shape
    whole = count - count % size
    runs = rows[:whole].reshape(-1, size, size), rows[None, whole:]
    with _thread_pools().limit(limits=1):  # BLAS's rounding depends on its threads.
        return np.concatenate([_orthonormal(run).reshape(-1, size) for run in runs if run.size])


def _orthonormal(runs: np.ndarray) -> np.ndarray:
    """For `(runs, n, D)`, with n ≤ D."""
    if 4 * runs.shape[1] <= runs.shape[2]:
        # So few random rows are well conditioned, and then Cholesky is as exact as QR, and faster.
        return np.linalg.inv(np.linalg.cholesky(runs @ runs.mT)) @ runs
    q, r = np.linalg.qr(runs.mT)
    return q.mT * np.copysign(1.0, np.diagonal(r, axis1=1, axis2=2))[..., None]
