"""The native side of `ThreadTeam`.

A job's items are cut into chunks. Each thread starts at its own share of them, so that data stays
in one core's cache from job to job, and then goes on to whatever the others have not claimed.
"""

from typing import Any

from llvmlite import ir
from numba import types

from esgrad.native.build import build
from esgrad.native.machine import RETURNED, Binary
from esgrad.native.pointers import call_entry
from esgrad.native.threads import (
    ARGUMENTS,
    CHUNKS_A_THREAD,
    CLAIMS,
    FAILED,
    FINISHED,
    FUNCTION,
    ITEMS,
    LINE,
    POSTED,
    STOPPED,
    Schedule,
)
from esgrad.sims.simd.jit import inline, routine
from esgrad.sims.simd.vectors import I32, call, intrinsic

_CHUNK_BITS = 20
"""`POSTED` holds the job's number above its count of chunks, so that the two are read as one."""
_READS_A_YIELD = 1024
_IDLE_YIELDS = 1000
"""About half a millisecond."""


def binary() -> Binary:
    return build({"lead": lead, "serve": serve}, 1, {})


@routine
def lead(arguments: Schedule, item: int, thread: int) -> None:
    """Posts the job, works on it, and waits for the chunks that helpers have claimed."""
    words = arguments.words
    chunks = min(words[ITEMS], CHUNKS_A_THREAD * arguments.threads)
    job = ((words[POSTED] >> _CHUNK_BITS) + 1 << _CHUNK_BITS) + chunks
    words[FINISHED] = 0
    _raise_to(words, POSTED, job)
    _work(arguments, job, thread)
    finished = 0
    while finished < chunks:
        _changes(words, FINISHED, finished)
        finished = _read(words, FINISHED)


@routine
def serve(arguments: Schedule, item: int, thread: int) -> None:
    """Works on each job that is posted, and returns when none has been for a while."""
    words, idle = arguments.words, 0
    job = _read(words, POSTED)
    _work(arguments, job, thread)
    while idle < _IDLE_YIELDS and not _read(words, STOPPED):
        idle += 1
        if _changes(words, POSTED, job):
            job, idle = _read(words, POSTED), 0
            _work(arguments, job, thread)


@inline
def _work(schedule: Schedule, job: int, thread: int) -> None:
    """The rest of a job is read only after a claim, which keeps the leader from replacing it."""
    words, chunks, done = schedule.words, job & ((1 << _CHUNK_BITS) - 1), 0
    for turn in range(chunks):
        chunk = (turn + thread * chunks // schedule.threads) % chunks
        claim = CLAIMS + LINE * chunk
        if _read(words, claim) < job and _raise_to(words, claim, job) < job:
            first, end = chunk * words[ITEMS] // chunks, (chunk + 1) * words[ITEMS] // chunks
            if call_entry(words[FUNCTION], words[ARGUMENTS], first, end, thread) not in RETURNED:
                _raise_to(words, FAILED, 1)
            done += 1
    if done:
        _add(words, FINISHED, done)


@inline
def _changes(words: Any, index: int, old: int) -> bool:
    """Watches a word for a moment, and then offers the core to any thread that needs it."""
    for _ in range(_READS_A_YIELD):
        if _read(words, index) != old:
            return True
    _yield_core()
    return False


@intrinsic
def _read(typing: Any, words: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> ir.Value:
        return builder.load_atomic(builder.gep(args[0], args[1:]), "acquire", 8)

    return types.int64(words, types.intp), emit


def _atomic(operation: str) -> Any:
    """The function that changes a word in one step, and gives its old value."""

    @intrinsic
    def change(typing: Any, words: Any, index: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, sig: Any, args: Any) -> ir.Value:
            place = builder.gep(args[0], [args[1]])
            return builder.atomic_rmw(operation, place, args[2], "acq_rel")

        return types.int64(words, types.intp, types.int64), emit

    return change


_raise_to, _add = _atomic("max"), _atomic("add")


@intrinsic
def _yield_core(typing: Any) -> Any:
    return types.int32(), lambda context, builder, sig, args: call(builder, "sched_yield", I32, [])
