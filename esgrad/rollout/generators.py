"""The random generators that `reset(seed=)` does not reach, seeded for each episode all the same.

They are the global ones of NumPy, Python and PyTorch, and those that an environment makes itself.
"""

import random
import sys
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

_DEPTH, _MOST_OBJECTS, _LONGEST = 4, 2000, 64
"""The limits of the search for an environment's generators. A longer list or dict is data."""
_NOT_SEARCHED = (type, ModuleType, FunctionType)


def seed_globals(seed: int) -> None:
    np.random.seed(seed % 2**32)  # noqa: NPY002
    random.seed(seed)
    if torch := _torch_generator():
        torch.manual_seed(seed ^ 0x5BD1E995)  # With NumPy's seed, it would draw NumPy's bits.


@contextmanager
def globals_restored() -> Iterator[None]:
    """The caller's own draws go on from where they were, whatever is seeded meanwhile."""
    torch, theirs = _torch_generator(), np.random.get_bit_generator()  # type: ignore[attr-defined]
    states = random.getstate(), torch and torch.get_state()
    # Copying NumPy's state out and back would take as long as a short episode.
    np.random.set_bit_generator(_spare_bit_generator())  # type: ignore[attr-defined]
    try:
        yield
    finally:
        np.random.set_bit_generator(theirs)  # type: ignore[attr-defined]
        random.setstate(states[0])
        if torch:
            torch.set_state(states[1])


def seed_own(layers: list[Any], seed: int) -> None:
    """Give each generator and space that `layers` hold a stream of its own for this episode."""
    from gymnasium import Space

    for index, source in enumerate(own_sources(layers), 1):
        sequence = np.random.SeedSequence(seed, spawn_key=(index,))
        if isinstance(source, np.random.Generator):
            source.bit_generator.state = type(source.bit_generator)(sequence).state
        elif isinstance(source, np.random.RandomState | random.Random | Space):
            source.seed(int(sequence.generate_state(1)[0]))
        else:
            source.manual_seed(int(sequence.generate_state(1)[0]))


def has_own(layers: list[Any], seed: int) -> bool:
    """Whether an environment that has played since `reset(seed=seed)` needs `seed_own`."""
    from gymnasium import Space

    def is_used(source: Any) -> bool:
        if isinstance(source, Space):  # It makes its generator when it is first sampled.
            return vars(source).get("_np_random") is not None
        return True

    return any(map(is_used, own_sources(layers))) or ignores_seed(layers[-1], seed)


def ignores_seed(env: Any, seed: int) -> bool:
    """Whether it draws from `np_random`, and its `reset` has not called `super().reset`."""
    state = getattr(env, "__dict__", {})
    return state.get("_np_random") is not None and state.get("_np_random_seed") != seed


def own_sources(layers: list[Any]) -> Iterator[Any]:
    """The generators and spaces among the attributes of `layers`, in a fixed order."""
    from gymnasium import Space

    kinds: tuple[type, ...] = (np.random.Generator, np.random.RandomState, random.Random, Space)
    if torch := _torch_generator():
        kinds += (type(torch),)
    waiting, seen = deque((layer, 0) for layer in layers), set(map(id, layers))
    # Gymnasium's own generator is for `reset` to seed.
    seen.add(id(getattr(layers[-1], "__dict__", {}).get("_np_random")))
    while waiting and len(seen) < _MOST_OBJECTS:
        holder, depth = waiting.popleft()
        for value in _contents(holder):
            if id(value) in seen or isinstance(value, (int, float, str, *_NOT_SEARCHED)):
                continue
            seen.add(id(value))
            if isinstance(value, kinds):
                yield value
            elif depth + 1 < _DEPTH:
                waiting.append((value, depth + 1))


def _contents(holder: Any) -> list[Any]:
    if isinstance(holder, dict | list | tuple):
        items = holder.values() if isinstance(holder, dict) else holder
        return list(items) if len(holder) <= _LONGEST else []
    return list(getattr(holder, "__dict__", {}).values())


@cache
def _spare_bit_generator() -> np.random.MT19937:
    return np.random.MT19937()


def _torch_generator() -> Any:
    """None unless something has imported PyTorch."""
    return getattr(sys.modules.get("torch"), "default_generator", None)
