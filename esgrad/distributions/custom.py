"""Distributions that the user describes: by a density, or by a transform of Gaussian noise."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from esgrad.checks import real, require, whole
from esgrad.distributions.base import Array, Distribution
from esgrad.errors import InputError

_CELLS = 1 << 15


class Density(Distribution):
    """Any one-dimensional density, shifted by `loc`. It may have several modes, and jumps.

    It is tabulated on 32,768 equal cells and taken as linear within each, so its features must be
    wider than that.

    Args:
        pdf: maps a vector of points to their densities, which need not be normalised.
        support: (low, high), finite. The density is 0 outside, so include all of its mass.
        loc: the shift. A vector gives that many independent coordinates.
    """

    def __init__(
        self, pdf: Callable[[Array], ArrayLike], support: ArrayLike, loc: ArrayLike = 0.0
    ) -> None:
        self.loc, ends = real("loc", loc), real("support", support)
        super().__init__(loc=self.loc)
        if ends.shape != (2,) or ends[0] >= ends[1]:
            raise InputError(f"support must be (low, high) with low < high, got {support!r}.")
        if not callable(pdf):
            raise InputError(f"pdf must be a function of a vector of points, got {pdf!r}.")
        self._grid = np.linspace(ends[0], ends[1], _CELLS + 1)
        heights = real("pdf's result", pdf(self._grid.copy()))
        if heights.shape != self._grid.shape:
            raise InputError(f"pdf must return shape {self._grid.shape}, got {heights.shape}.")
        require("pdf's result", heights, heights >= 0, "at least 0")
        mass = np.append(0, np.cumsum((heights[1:] + heights[:-1]) / 2 * np.diff(self._grid)))
        if mass[-1] == 0:
            raise InputError(f"pdf is 0 all over the support {support!r}: it must have some mass.")
        self._heights, self._cdf = heights / mass[-1], mass / mass[-1]

    @property
    def mean(self) -> Array:
        return np.broadcast_to(self.loc + self._expect(self._grid), self.point_shape)

    @property
    def variance(self) -> Array:
        return np.full(self.point_shape, self._expect((self._grid - self._expect(self._grid)) ** 2))

    def quantile(self, u: Array) -> Array:
        return self.loc + np.interp(u, self._cdf, self._grid)

    def log_prob(self, x: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(np.interp(x - self.loc, self._grid, self._heights, 0, 0)).sum(axis=-1)

    def velocity(self, x: Array, name: str) -> Array:
        return np.ones_like(x)

    def moment_slopes(self, name: str) -> tuple[ArrayLike, ArrayLike]:
        return 1.0, 0.0

    def slice_ratio(self, u: Array) -> tuple[Array, Array]:
        """Draws from q ∝ |p′| at the quantiles u, and their weights −p′/q."""
        # A step to 0 at each end makes a density that is cut off there no special case.
        rise = np.diff(np.pad(self._heights, 1))
        travelled = np.append(0, np.cumsum(np.abs(rise)))
        total = travelled[-1]
        cell = np.searchsorted(travelled, u * total) - 1
        x = np.interp(u * total, travelled, np.pad(self._grid, 1, mode="edge"))
        return self.loc + x, -np.sign(rise[cell]) * total

    def _expect(self, values: Array) -> float:
        return float(np.trapezoid(values * self._heights, self._grid))


class Transformed(Distribution):
    """x = transform(params, noise) for standard Gaussian noise: a normalising flow, for example.

    Args:
        transform: maps a dict of arrays and noise, (n, noise_dim), to points, (n, D), row by row.
            Write it with `autograd.numpy`. To make f depend on the parameters directly, as through
            a flow's log-determinant, return that quantity as a further column.
        params: arrays of any shape, by name.
        noise_dim: the number of Gaussians in a row.
    """

    independent = has_moments = False

    def __init__(
        self, transform: Callable[..., Any], params: Mapping[str, ArrayLike], noise_dim: int
    ) -> None:
        if not callable(transform):
            raise InputError(f"transform must be a function of (params, noise), got {transform!r}.")
        if not (isinstance(params, Mapping) and params and all(isinstance(k, str) for k in params)):
            raise InputError(f"params must be a dict of arrays by name, got {params!r:.80}.")
        self.transform, self.noise_dim = transform, whole("noise_dim", noise_dim, least=1)
        self.params = {name: real(name, value) for name, value in params.items()}
        self.dim = self.apply(np.zeros((1, self.noise_dim))).shape[1]

    def apply(self, noise: Array) -> Array:
        """The points for this noise, (n, D)."""
        x = real("transform's result", self.transform(self.params, noise))
        if x.ndim != 2 or len(x) != len(noise):
            raise InputError(f"transform must return shape ({len(noise)}, D), got {x.shape}.")
        return x

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        return self.apply(rng.standard_normal((n, self.noise_dim)))

    def why_no_path(self, name: str) -> str | None:
        return None
