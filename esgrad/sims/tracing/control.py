"""Branches and loops that remain in the function. Their bodies are traced once.

All lanes go the same way. So that a lane's bits do not depend on its neighbours, a body that runs
for the sake of some lanes must change nothing in the others.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from esgrad.sims.tracing.memory import Index
from esgrad.sims.tracing.program import Block, Node, Program
from esgrad.sims.tracing.values import Floats, Mask

T = TypeVar("T")


@contextmanager
def when_any(mask: Mask) -> Iterator[None]:
    """Skips the body if no lane of `mask` is true. Its results can leave only through memory."""
    program = mask.program
    body, after = program.new_block(), program.new_block()
    _branch(program, mask.anywhere(), body, after)
    program.enter(body)
    with program.scope():
        yield
    program.perform(f"br label %{after.label}")
    program.enter(after)


def if_any(mask: Mask, body: Callable[[], T], otherwise: T | None = None) -> T:
    """`body()` if some lane of `mask` is true, and `otherwise` if none is.

    Both are numbers or masks, or arrays or tuples of them, nested alike. Without `otherwise`, the
    result may be used only under another test of the same mask.
    """
    program, before = mask.program, mask.program.block
    with when_any(mask):
        taken = _map(lambda a, b: _Fork.of(program, a, b), body(), otherwise)
        end = program.block
    return _map(lambda fork, _: fork.joined(program, end, before), taken, None)


@dataclass(frozen=True)
class Loop:
    index: Index
    """Counts the rounds from 0."""
    _after: Block

    def leave_unless_any(self, mask: Mask) -> None:
        """Ends the loop here if no lane of `mask` is true."""
        program = mask.program
        rest = program.new_block()
        _branch(program, mask.anywhere(), rest, self._after)
        program.enter(rest)


@contextmanager
def repeat(program: Program, times: int) -> Iterator[Loop]:
    """Runs the body `times` times, which must be at least once.

    A round passes values to the next through memory. What the last round computed before it could
    first leave is still there after the loop.
    """
    before, body, after = program.block, program.new_block(), program.new_block()
    program.perform(f"br label %{body.label}")
    program.enter(body)
    counter = program.append("")
    with program.scope():
        yield Loop(Index(program, counter), after)
    following = program.append("add nuw nsw i32 {}, 1", counter)
    counter.template = f"phi i32 [0, %{before.label}], [{{}}, %{program.block.label}]"
    counter.operands = (following,)
    _branch(program, program.append(f"icmp ult i32 {{}}, {times}", following), body, after)
    program.enter(after)


def _branch(program: Program, condition: Node, yes: Block, no: Block) -> None:
    program.perform(f"br i1 {{}}, label %{yes.label}, label %{no.label}", condition)


@dataclass(frozen=True)
class _Fork:
    """One result of `if_any`: what it is if the body ran, and what if not."""

    value: Any
    nodes: tuple[Node, Node] | None = None
    """None if it is `value` either way."""
    negated: bool = False

    @classmethod
    def of(cls, program: Program, taken: Any, skipped: Any) -> "_Fork":
        undefined = program.literal("undef")
        if isinstance(taken, Mask):
            other = undefined if skipped is None else Mask.of(program, skipped).node
            return cls(taken, (taken.node, other))
        if skipped is None:
            if not isinstance(taken, Floats):
                return cls(taken)
            return cls(taken, (taken.node, undefined), taken.negated)
        a, b = Floats.of(program, taken), Floats.of(program, skipped)
        if a.node is b.node and a.negated == b.negated:
            return cls(skipped)
        # Only the body's side can still be given an instruction, so it takes the other's sign.
        return cls(taken, ((-a if b.negated else a).signed(), b.node), b.negated)

    def joined(self, program: Program, taken: Block, skipped: Block) -> Any:
        if self.nodes is None:
            return self.value
        is_mask = isinstance(self.value, Mask)
        kind = program.mask if is_mask else program.floats
        template = f"phi {kind} [{{}}, %{taken.label}], [{{}}, %{skipped.label}]"
        node = program.compute(template, *self.nodes)
        return Mask(program, node) if is_mask else Floats(program, node, self.negated)


def _map(function: Callable[[Any, Any], Any], a: Any, b: Any) -> Any:
    """`function` on the matching leaves of two nests. `b` may be None throughout."""
    if isinstance(a, np.ndarray):
        return np.frompyfunc(function, 2, 1)(a, b)
    if isinstance(a, tuple):
        items = [_map(function, x, y) for x, y in zip(a, b or [None] * len(a), strict=True)]
        return getattr(a, "_make", tuple)(items)
    return function(a, b)
