"""Random streams named by (seed, generation, purpose, index), and never by who draws them."""

from enum import IntEnum

import numpy as np

from esgrad.seeds import training_seed


class Purpose(IntEnum):
    """These numbers decide every run's results. Add to them, and never change them."""

    PERTURBATION = 0
    ENV_SEEDS = 1
    REWARD_NOISE = 2
    ACTION_NOISE = 3
    INITIAL_PARAMS = 4
    EVALUATION = 5
    VALUE_FUNCTION = 6
    MOMENTS = 7
    CONFIRMATION = 8
    START = 9
    MINIBATCHES = 10


def _sequence(seed: int, generation: int, purpose: Purpose, index: int) -> np.random.SeedSequence:
    words = (seed & 0xFFFFFFFF, seed >> 32, generation, purpose, index)
    return np.random.SeedSequence(np.array(words, np.uint32))


def stream(seed: int, generation: int, purpose: Purpose, index: int = 0) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(_sequence(seed, generation, purpose, index)))


def env_seeds(
    seed: int, generation: int, count: int, purpose: Purpose = Purpose.ENV_SEEDS
) -> np.ndarray:
    """`(count,)` int64 below 2³¹, the largest that every environment accepts."""
    sequence = _sequence(seed, generation, purpose, 0)
    words = sequence.generate_state(count) if count < 2**8 else _many_words(sequence, count)
    return training_seed(words).astype(np.int64)


def _many_words(sequence: np.random.SeedSequence, count: int) -> np.ndarray:
    """`sequence.generate_state(count)`, which takes a tenth of a microsecond for every word."""
    # SeedSequence's own output hash, which NumPy keeps fixed, for all words at once.
    keys = np.full(count + 1, 0x58F38DED, np.uint32)
    keys[0] = 0x8B51F9DD
    keys = keys.cumprod(dtype=np.uint32)
    words = (np.tile(sequence.pool, count // len(sequence.pool) + 1)[:count] ^ keys[:-1]) * keys[1:]
    return words ^ words >> 16
