"""Cost-reduced fast-moving natural evolution strategies (Nomura and Ono, 2022)."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from esgrad.algorithms.searches.gaussian import GaussianSearch
from esgrad.algorithms.searches.search import antithetic_pairs, initial_sigma
from esgrad.algorithms.searches.shaping import by_rank, log_weights, nes_utilities
from esgrad.algorithms.streams import Purpose, stream


class CRFMNES(GaussianSearch):
    """Follows the natural gradient of a Gaussian with the covariance σ²·S·(I + v·vᵀ)·S.

    S is diagonal (the paper's D), so time and memory grow only with the number of parameters,
    while v can lie along a valley. The length of a path of recent steps tells whether the search
    is moving, stagnating or converging. That sets σ's learning rate, and while it moves, good
    candidates count for more the further out they are. The draws come in antithetic pairs.

    Args:
        x0: where the mean starts, `(D,)`.
        sigma: the first standard deviation, one number or `(D,)`.
        popsize: candidates in a generation, an even number. By default about 4 + 3 ln D.
        bounds: a (low, high) for all parameters or for each, as in SciPy.
    """

    _state_names = ("_step_size", "_scales", "_v", "_p_sigma", "_p_c")

    def __init__(
        self,
        x0: ArrayLike,
        sigma: ArrayLike = 0.1,
        *,
        popsize: int | None = None,
        seed: int = 0,
        bounds: Any = None,
    ) -> None:
        super().__init__(x0, sigma, popsize, seed, bounds, least_popsize=4)
        self._pairs, d, n = antithetic_pairs(self.popsize), self._size, self.popsize
        spread = initial_sigma(sigma, d, per_coordinate=True)
        self._step_size = math.exp(np.log(spread).mean())
        self._scales = spread / self._step_size
        self._v = stream(self.seed, 0, Purpose.PERTURBATION, 1).standard_normal(d) / math.sqrt(d)
        self._p_sigma, self._p_c = np.zeros(d), np.zeros(d)

        # The paper's constants.
        self._weights = log_weights(n)
        self._mu_eff = mu_eff = self._weights.sum() ** 2 / (self._weights @ self._weights)
        self._c_sigma = (mu_eff + 2) / (d + mu_eff + 5)
        self._c_c = (4 + mu_eff / d) / (d + 4 + 2 * mu_eff / d)
        self._c_1 = max(d - 5, 0) / 6 * 2 / ((d + 1.3) ** 2 + mu_eff)
        self._eta_shape = math.tanh((min(0.02 * n, 3 * math.log(d)) + 5) / (0.23 * d + 25))
        self._eta_stagnating = math.tanh((0.024 * n + 0.7 * d + 20) / (d + 12))
        self._eta_converging = 2 * math.tanh((0.025 * n + 0.75 * d + 10) / (d + 4))
        self._alpha_distance = _h_inverse(d) * min(1, math.sqrt(n / d))
        self._normal_length = math.sqrt(d) * (1 - 1 / (4 * d) + 1 / (21 * d * d))

    @property
    def sigma(self) -> np.ndarray:
        """Each coordinate's standard deviation, `(D,)`."""
        return self._step_size * self._scales * np.sqrt(1 + self._v**2)

    def _draw(self, rng: np.random.Generator) -> np.ndarray:
        z = rng.standard_normal((self._pairs, self._size))
        return np.stack((z, -z), axis=1).reshape(self.popsize, -1)

    def _correlated(self, z: np.ndarray) -> np.ndarray:
        """y = √(I + v·vᵀ)·z."""
        v = self._v
        return z + np.outer(z @ v / (1 + math.sqrt(1 + v @ v)), v)

    def _offsets(self, z: np.ndarray) -> np.ndarray:
        return self._step_size * self._scales * self._correlated(z)

    def _update(self, z: np.ndarray, fitness: np.ndarray) -> None:
        y, squares = self._correlated(z), np.einsum("ij,ij->i", z, z)
        w = nes_utilities(fitness)
        self._p_sigma = self._extended(self._p_sigma, self._c_sigma, w @ z)
        pace = np.linalg.norm(self._p_sigma) / self._normal_length
        if pace >= 1:
            lengths = np.sqrt(squares)
            w = by_rank(fitness, self._weights)
            w = w * np.exp(self._alpha_distance * (lengths - lengths.max()))
            w, eta_sigma = w / w.sum() - 1 / self.popsize, 1.0
        else:
            eta_sigma = self._eta_stagnating if pace >= 0.1 else self._eta_converging

        step = self._scales * (w @ y)
        self._centre = self._centre + self._step_size * step
        self._p_c = self._extended(self._p_c, self._c_c, step)

        # The path p_c counts as one more candidate, which is the rank-one update.
        for_scales, for_v = _natural_gradient(
            self._v,
            np.vstack((y, self._p_c / self._scales)),
            np.append(self._eta_shape * w, self._c_1),
        )
        growth = np.maximum(1 + for_scales, 0.1)  # A long step could cross zero.
        # To first order this is the paper's v + Δv. That form also moves the valley S·v by ΔS·Δv,
        # which is more than a narrow valley's width, and the search then diverges.
        self._v, scales = self._v + for_v / growth, self._scales * growth
        log_determinant = np.log(scales).sum() + np.log1p(self._v @ self._v) / 2
        self._scales = scales / np.exp(log_determinant / self._size)
        self._step_size *= float(np.exp(eta_sigma / 2 * (w @ (squares / self._size - 1))))

    def _extended(self, path: np.ndarray, rate: float, step: np.ndarray) -> np.ndarray:
        """An evolution path, one step later."""
        return (1 - rate) * path + math.sqrt(rate * (2 - rate) * self._mu_eff) * step


def _natural_gradient(v: np.ndarray, y: np.ndarray, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The natural gradients of Σ w·ln p(y) for ln S and for v, each `(D,)`.

    Akimoto, Auger and Hansen (2014) solve the Fisher system by its Schur complement, which is a
    diagonal matrix plus b·q·qᵀ. Their α damps the coupling of S with v, to keep it invertible.
    """
    square = v @ v
    gamma, unit = 1 + square, v / np.sqrt(square)
    q, along = unit * unit, y @ unit
    alpha = min(1.0, np.sqrt(square**2 + (2 * gamma - np.sqrt(gamma)) / q.max()) / (2 + square))
    b = 2 * alpha**2 - (1 - alpha**2) * square**2 / gamma
    diagonal = 2 - (b + 2 * alpha**2) * q

    # The solution is linear in each row's terms, so those are summed first.
    moment = (w * along) @ y
    s = w @ (y * y) - square / gamma * moment * unit - w.sum()
    t = moment - (w @ (along**2 + gamma)) / 2 * unit

    s -= alpha / gamma * ((2 + square) * unit * t - square * (unit @ t) * q)
    s = (s - b * (s @ (q / diagonal)) / (1 + b * (q @ (q / diagonal))) * q) / diagonal
    t -= alpha * ((2 + square) * unit * s - (s @ q) * unit)
    return s, t / np.sqrt(square)


def _h_inverse(size: int) -> float:
    """The a at which (1 + a²)·exp(a²/2)/0.24 − 10 = D."""
    from scipy.special import lambertw

    return math.sqrt(2 * lambertw(0.12 * (size + 10) * math.exp(0.5)).real - 1)
