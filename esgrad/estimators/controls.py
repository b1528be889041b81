"""Control variates: functions like f whose gradient is known (Mohamed et al., 7.4 and 8.1)."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from esgrad.checks import real
from esgrad.distributions import Distribution
from esgrad.distributions.base import Array
from esgrad.errors import InputError
from esgrad.estimators.cost import Cost, Function
from esgrad.estimators.terms import Key, gather


class Control:
    """A function h that moves with f, and the exact gradient of its expectation.

    The estimator is applied to h on f's own points. Its error there is known, and a multiple of
    it is taken from the estimate for f.

    Args:
        h: maps (n, D) to n values, or a batch (n, B, D) to (n, B).
        exact: ∂E[h]/∂θ by parameter name.
        grad: h's slopes, as in `gradient`, for estimators that need them.
        hvp: h's Hessian-vector products, likewise.
        vectorized: as in `gradient`, for these three functions.
    """

    def __init__(
        self,
        h: Function,
        exact: Mapping[Key, ArrayLike],
        *,
        grad: Function | None = None,
        hvp: Function | None = None,
        vectorized: bool | None = None,
    ) -> None:
        self.cost, self.exact = Cost(h, grad=grad, hvp=hvp, vectorized=vectorized), exact


Controls = Control | str | Sequence[Control | str] | None


def make_controls(
    controls: Controls, cost: Cost | None, dist: Distribution, wrt: Sequence[str]
) -> list[Control]:
    """The list that the argument `controls` stands for."""
    if controls is None:
        return []
    made = []
    for control in controls if isinstance(controls, list | tuple) else [controls]:
        if isinstance(control, Control):
            made.append(control)
        elif not (isinstance(control, str) and control.lower() == "delta"):
            raise InputError(f"controls must be 'delta', a Control or a list, got {control!r}.")
        elif cost is None:
            raise InputError("the delta method needs f's derivatives: give Evaluation a cost.")
        else:
            made.append(_delta(cost, dist, wrt))
    return made


def _delta(cost: Cost, dist: Distribution, wrt: Sequence[str]) -> Control:
    """The delta method: h is f's second-order Taylor expansion at the mean (Eq. 62 and 63)."""
    centre = finite_moments(dist, "the delta method")
    level = cost.values(centre[None]).reshape(*dist.batch_shape, -1).sum(axis=-1)  # Of any terms.
    slope, hessian = cost.slopes(centre[None])[0], cost.hessian(centre, full=not dist.independent)

    def h(x: Array) -> Array:
        d = x - centre
        return level + (d * (slope + cost.hvp(centre, d) / 2)).sum(axis=-1)

    return Control(
        h,
        {name: quadratic_gradient(dist, name, slope, hessian) for name in wrt},
        grad=lambda x: slope + cost.hvp(centre, x - centre),
        hvp=lambda _, v: cost.hvp(centre, v),
        vectorized=True,
    )


def quadratic_gradient(dist: Distribution, name: str, slope: Array, hessian: Array) -> Array:
    """`Distribution.quadratic_gradient`, in the shape of the parameter."""
    return gather(dist.quadratic_gradient(name, slope, hessian)[None], dist.params[name].shape)[0]


def finite_moments(dist: Distribution, user: str) -> Array:
    """The mean of `dist`, after checking that it has the finite variance that `user` needs."""
    if not np.isfinite(dist.variance).all():
        raise InputError(f"{user} needs a finite variance, which {dist!r} does not have.")
    return dist.mean


def exact_part(exact: Mapping[Key, ArrayLike], key: Key, shape: tuple[int, ...]) -> Array:
    """One parameter's entry in a table of exact gradients, checked."""
    if not isinstance(exact, Mapping) or key not in exact:
        raise InputError(
            f"exact must be a dict with a gradient for {key!r}, got {exact!r:.80}. "
            "Add it, or leave that parameter out with `wrt`."
        )
    value = real(f"exact[{key!r}]", exact[key])
    if value.size == 1:
        return np.full(shape, value.item())
    if value.shape != shape:
        raise InputError(f"exact[{key!r}] must have shape {shape}, got {value.shape}.")
    return value
