"""Random streams named by (seed, generation, purpose, index), and never by who draws them."""

from enum import IntEnum

import numpy as np

FIRST_TRAINING_SEED = 2**21
"""Smaller seeds are left to evaluation, so that no policy is scored on what it trained on."""


class Purpose(IntEnum):
    """These numbers decide every run's bits. Add to them, and never change them."""

    PERTURBATION = 0
    ENV_SEEDS = 1
    REWARD_NOISE = 2
    ACTION_NOISE = 3
    INITIAL_PARAMS = 4
    EVALUATION = 5
    VALUE_FUNCTION = 6
    MOMENTS = 7
    CONFIRMATION = 8


def _sequence(seed: int, generation: int, purpose: Purpose, index: int) -> np.random.SeedSequence:
    words = (seed & 0xFFFFFFFF, seed >> 32, generation, purpose, index)
    return np.random.SeedSequence(np.array(words, np.uint32))


def stream(seed: int, generation: int, purpose: Purpose, index: int = 0) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(_sequence(seed, generation, purpose, index)))


def env_seeds(
    seed: int, generation: int, count: int, purpose: Purpose = Purpose.ENV_SEEDS
) -> np.ndarray:
    """`(count,)` int64 below 2³¹, the largest that every environment accepts."""
    words = _sequence(seed, generation, purpose, 0).generate_state(count)
    return words.astype(np.int64) % (2**31 - FIRST_TRAINING_SEED) + FIRST_TRAINING_SEED
