"""A `CompiledEnv`'s functions as a simulator. Unlike the policy, they run lane by lane."""

import re
from collections.abc import Callable
from typing import Any

from numba import types

from esgrad.errors import InputError
from esgrad.policies.actions import ActionHead
from esgrad.sims.custom.bridge import GENERATOR, as_generator, pointers, read, write
from esgrad.sims.custom.capture import compiled
from esgrad.sims.lanes import Floats, Mask, Rows, any_of, first, inline, lane_numbers
from esgrad.sims.seeding import WORDS, reseed
from esgrad.sims.simd.jit import link, translated
from esgrad.sims.simulator import Physics

# After these rows of the scratch come 64-bit words, for one lane at a time: its generator and its
# state, of which each word is two rows of the lane, and then its action or observation.
REWARD, TERMINATED, RECORD = range(3)


def physics(
    functions: tuple[Callable[..., Any], ...], head: ActionHead, states: int, inputs: int
) -> Physics:
    entries, discrete = len(head.low), head.kind == "discrete"
    state_type = types.UniTuple(types.float64, states)
    action_type = types.int64 if discrete else types.UniTuple(types.float64, entries)
    start = _compile(functions[0], (GENERATOR,), states)
    advance = _compile(functions[1], (state_type, action_type, GENERATOR), states, is_step=True)
    observe = _compile(functions[2], (state_type,), inputs)
    kept_words = WORDS + states

    @inline
    def as_choice(values: Any) -> Any:
        return int(values[0])

    @inline
    def as_tuple(values: Any) -> Any:
        return read(values, entries)

    as_action = as_choice if discrete else as_tuple

    @inline
    def move_to(state: Rows, record: Rows, lane: int, values: Any, observations: Rows) -> None:
        kept, seen = pointers(record, WORDS)[1], pointers(record, kept_words)[1]
        write(kept, values)
        write(seen, observe(read(kept, states)))
        for i in range(inputs):
            observations[i, lane] = seen[i]
        for row in range(2 * kept_words):
            state.ints[row, lane] = record.ints[0, row]

    @inline
    def reset(state: Rows, scratch: Rows, lane: int, seed: int, observations: Rows) -> None:
        rng = pointers(scratch + RECORD, 0)[0]
        reseed(rng, seed)
        move_to(state, scratch + RECORD, lane, start(as_generator(rng)), observations)

    @inline
    def step(
        state: Rows, scratch: Rows, actions: Rows, observations: Rows, live: Mask
    ) -> tuple[Floats, Mask]:
        record = scratch + RECORD
        rng, kept = pointers(record, 0)[0], pointers(record, WORDS)[1]
        chosen = pointers(record, kept_words)[1]
        while any_of(live):
            lane = first(live)
            live &= lane_numbers(live) != lane
            for row in range(2 * kept_words):
                record.ints[0, row] = state.ints[row, lane]
            for i in range(entries):
                chosen[i] = actions[i, lane]
            values, reward, ended = advance(
                read(kept, states), as_action(chosen), as_generator(rng)
            )
            scratch[REWARD, lane], scratch.masks[TERMINATED, lane] = float(reward), bool(ended)
            move_to(state, record, lane, values, observations)
        return scratch[REWARD], scratch.masks[TERMINATED]

    return Physics(2 * kept_words, reset, step, RECORD + kept_words + max(inputs, entries))


def _compile(function: Any, arguments: tuple[Any, ...], size: int, is_step: bool = False) -> Any:
    """Compiles it alone, so that a failure names it. It must give `size` numbers, as in Python."""
    # _nrt allows arrays. Numba would otherwise take the kernel's setting, which forbids them.
    routine = compiled(function, lambda plain: translated(plain, boundscheck=True, _nrt=True))
    code = routine.py_func.__code__
    subject = f"{code.co_name} ({code.co_filename}, line {code.co_firstlineno})"
    try:
        routine.compile(arguments)
    except Exception as error:  # Numba's refusals have no common base class.
        raise InputError(
            f"Numba cannot compile {subject}:\n{_reason(error)}\n"
            "Keep to numbers, tuples, arrays, math and NumPy, or use engine=gymnasium."
        ) from None
    # Numba's code for these looks for Python objects that a kernel lacks, and then keeps the GIL.
    if "missing Environment" in str(link(routine, arguments)[0]):
        raise InputError(
            f"{subject} calls back into Python, with print or objmode. "
            "Remove that, or use engine=gymnasium."
        )
    result = routine.overloads[arguments].signature.return_type
    numbers = result
    if is_step:
        whole = _are_numbers(_items(result)[1:], 2)
        numbers = result[0] if whole else None
    if not _are_numbers(_items(numbers), size):
        wanted = f"a tuple of {size} numbers" + ", a reward and a flag" * is_step
        raise InputError(f"{subject} can return {result}, but must always return {wanted}.")
    return routine


def _items(kind: Any) -> tuple[Any, ...]:
    return getattr(kind, "types", ()) if isinstance(kind, types.BaseTuple) else ()


def _are_numbers(kinds: tuple[Any, ...], count: int) -> bool:
    real = (types.Integer, types.Float, types.Boolean)
    return len(kinds) == count and all(isinstance(kind, real) for kind in kinds)


def _reason(error: Exception) -> str:
    """The start of Numba's long message, and the innermost line of source that it points at."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    lines = [x for x in text.partition('\nFile "')[0].splitlines() if x.strip()]
    lines = [x for x in lines if not x.startswith(("Failed in nopython", "During:"))][:3]
    places = re.findall(r'^File ".*", line \d+', text, re.MULTILINE)
    return "\n".join(f"    {line.strip()}" for line in lines + places[:1])
