"""What `reset` and `step` must return. What can mean only one thing is accepted."""

from collections.abc import Callable
from typing import Any

import numpy as np

from esgrad.checks import unmasked
from esgrad.errors import brief
from esgrad.policies.observations import ObservationLayout

OLD_API = "If it is written for the old gym, add wrappers=FromGym."
_RETURNS = {
    "reset": ("observation", "info"),
    "step": ("observation", "reward", "terminated", "truncated", "info"),
}


class ContractError(Exception):
    """The message names the method, what it returned and the rule."""


def unpacked(method: str, result: Any) -> tuple[Any, ...]:
    """`result`, if it has as many values as `method` must return."""
    names = _RETURNS[method]
    is_sequence = isinstance(result, tuple | list)
    if is_sequence and len(result) == len(names):
        return tuple(result)
    what = f"{len(result)} values, {described(result)}," if is_sequence else f"{described(result)},"
    is_old = result is not None if method == "reset" else is_sequence and len(result) == 4
    raise ContractError(
        f"{method} returned {what} and must return ({', '.join(names)})."
        + (f" {OLD_API}" if is_old else "")
    )


def observation_reader(layout: ObservationLayout) -> Callable[[str, Any], np.ndarray]:
    """The function from a method's name and the observation that it returned to `(inputs,)`."""
    flatten = layout.flattener()

    def read(method: str, observation: Any) -> np.ndarray:
        try:
            return flatten(unmasked(observation))
        except (LookupError, TypeError, ValueError) as error:
            reason = f"it has no part {error}" if isinstance(error, KeyError) else error
            raise ContractError(
                f"{method} returned the observation {described(observation)}, which must fit "
                f"observation_space: {reason}."
            ) from None

    return read


def single_number(name: str, value: Any) -> float:
    """A reward or a flag of `step`, which may come in an array or a list of one."""
    try:
        array = np.asarray(unmasked(value))
        if array.size == 1 and array.dtype.kind in "biufO":
            return float(array.item())
    except (TypeError, ValueError):
        pass
    raise ContractError(f"step returned {described(value)} as {name}, which must be one number.")


def check_flag(name: str, value: Any) -> None:
    """An array of one will do. A list would be true whatever it held."""
    if isinstance(value, dict | list | str | tuple) or np.size(value) != 1:
        raise ContractError(
            f"step returned {described(value)} as {name}, which must be True or False."
        )


def described(value: Any) -> str:
    text = " ".join(brief(value).split())
    return f"{text} of shape {value.shape}" if isinstance(value, np.ndarray) else text
