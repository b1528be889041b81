"""Noticing that a function draws from a generator which outlives the call.

Each worker has its own copy of such a generator, so their draws repeat each other's. It is only
watched. Seeding it would change the values of a function that copies it, or puts its state back.
"""

import pickle
import random
import sys
from copy import deepcopy
from typing import Any

import numpy as np

from esgrad.parallel.module_data import held_by

_WORDS_AT_ONCE, _MOST_WORDS = 2**16, 2**24
"""A generator that is not found again so far along its stream is taken to have been seeded."""


class DrawWatcher:
    """Watches the global generators, and those that `roots` hold.

    `seeded` has the ids of those that the function was seen to seed, which is no fault. It grows.
    """

    def __init__(self, roots: tuple[Any, ...], seeded: set[int]) -> None:
        held = list(held_by(*roots, *_global_generators().values()))
        states = ((each, _state(each)) for each in held if id(each) not in seeded)
        self._states = [(generator, state) for generator, state in states if state is not None]
        self._roots, self._seeded, self._keys = roots, seeded, list(filter(_is_jax_key, held))

    def drawn_from(self) -> list[str]:
        """The generators that have gone on along their streams, in words. Each is given once."""
        found, unmoved = [], []
        for generator, before in self._states:
            if (now := _state(generator)) == before:
                unmoved.append((generator, before))
            elif _follows(generator, before, now):
                found.append(_in_words(generator))
            else:
                self._seeded.add(id(generator))
        self._states = unmoved
        # JAX's keys cannot change, so a function goes on by replacing the one that it holds.
        if self._keys and set(map(id, self._keys)) - set(map(id, held_by(*self._roots))):
            found.append("a JAX key that it keeps")
            self._keys = []
        return found


def _global_generators() -> dict[str, Any]:
    return {
        "NumPy": np.random.get_bit_generator(),  # type: ignore[attr-defined]
        "Python": random.random.__self__,  # type: ignore[attr-defined]
        "PyTorch": getattr(sys.modules.get("torch"), "default_generator", None),
    }


def _in_words(generator: Any) -> str:
    of_numpy = isinstance(generator, np.random.BitGenerator | np.random.SeedSequence)
    library = (
        "Python" if isinstance(generator, random.Random) else "NumPy" if of_numpy else "PyTorch"
    )
    is_global = generator is _global_generators()[library]
    return f"{library}'s global generator" if is_global else f"a {library} generator"


def _state(generator: Any) -> Any:
    """In a form that can be compared. None for what is no generator."""
    kind = type(generator)
    if issubclass(kind, np.random.BitGenerator):
        return pickle.dumps(generator.state)
    if issubclass(kind, random.Random) and not issubclass(kind, random.SystemRandom):
        return random.Random.getstate(generator)[1]
    if kind is np.random.SeedSequence:
        return None, generator.n_children_spawned
    if (torch := sys.modules.get("torch")) and issubclass(kind, torch.Generator):
        return generator.initial_seed(), generator.get_state().numpy().tobytes()
    return None


def _follows(generator: Any, before: Any, now: Any) -> bool:
    """Whether the state `now` lies further along the stream of `before`."""
    if not isinstance(generator, np.random.BitGenerator | random.Random):
        return bool(now[0] == before[0])  # The state begins with the seed.
    stream, (first, second) = _copy_at(generator, before), _copy_at(generator, now).random_raw(2)
    words = stream.random_raw(1)
    for _ in range(_MOST_WORDS // _WORDS_AT_ONCE):
        words = np.append(words[-1], stream.random_raw(_WORDS_AT_ONCE))
        if (words[1:][words[:-1] == first] == second).any():
            return True
    return False


def _copy_at(generator: Any, state: Any) -> Any:
    """A new bit generator in that state."""
    copy: Any
    if isinstance(generator, random.Random):
        copy = np.random.MT19937(0)
        copy.state = {"bit_generator": "MT19937", "state": {"key": state[:-1], "pos": state[-1]}}
    else:
        copy = deepcopy(generator)
        copy.state = pickle.loads(state)
    return copy


def _is_jax_key(value: Any) -> bool:
    """A key of either style, or the count of Flax's `Rngs`."""
    if "jax" not in sys.modules or not str(type(value).__module__).startswith("jax"):
        return False
    is_array = isinstance(value, sys.modules["jax"].Array)
    return is_array and str(value.dtype).startswith(("key", "uint32"))
