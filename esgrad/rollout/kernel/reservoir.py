"""A sample of an episode's steps, whose size is fixed although the episode's length is not."""

from typing import Any


def reservoir_slot(seed: Any, step: Any, slots: int) -> Any:
    """Where the observation of `step` replaces an earlier one. From `slots` on, it is not kept.

    This is reservoir sampling (Vitter, 1985), with a hash of the seed and the step for its draws.
    Both engines call it, the compiled one through Numba. It has no branch, so it takes arrays too.
    """
    draw = ((seed & 0x7FFFFFFF) * 0x2C1B3C6D + step * 0x9E3779B9) & 0xFFFFFFFF
    draw = ((draw ^ draw >> 16) * 0x7FEB352D) & 0xFFFFFFFF
    return step + (step >= slots) * ((draw * (step + 1) >> 32) - step)
