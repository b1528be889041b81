"""The range of seeds that training episodes get."""

from typing import Any

FIRST_TRAINING_SEED = 2**21
"""Smaller seeds are left to evaluation, so that no policy is scored on what it trained on."""


def training_seed(number: Any) -> Any:
    """Wraps an integer, or an array of them, into that range.

    It ends at 2³¹, since some environments accept no larger seed.
    """
    return number % (2**31 - FIRST_TRAINING_SEED) + FIRST_TRAINING_SEED
