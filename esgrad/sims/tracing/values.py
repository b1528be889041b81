"""Symbolic float32s and booleans, one to a lane.

A number that is known while tracing stays a Python float. So x·0 is 0.0, x·1 and x + 0 are x, and
x − x is 0.0, even where x will turn out not to be finite. A sum fuses with a product that it adds.
That is decided here and not left to LLVM, which could fuse differently in two copies of a block,
and so let a lane's bits depend on the branches that its neighbours take.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any, TypeAlias

import numpy as np

from esgrad.sims.tracing.program import Block, Node, Program

Number: TypeAlias = Any
"""`Floats`, or a float that is the same in all lanes and is known while tracing."""


def is_zero(x: Number) -> bool:
    """Whether `x` is known to be zero while tracing."""
    return not isinstance(x, Floats) and x == 0


def _scalar(method: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """Leaves an operation with an array to NumPy, which comes back with each element."""

    @wraps(method)
    def operator(self: Any, other: Any) -> Any:
        return NotImplemented if isinstance(other, np.ndarray) else method(self, other)

    return operator


@dataclass(frozen=True, eq=False)
class Floats:
    """±`node`. The sign is kept apart, so that a·b and (−a)·b are found to be one instruction."""

    program: Program
    node: Node
    negated: bool = False
    product_in: Block | None = None
    """If `node` is a product, the block in which a sum may fuse with it."""

    # Above NumPy's scalars and below its arrays. Else NumPy 2.0 makes a bool of `scalar < x`.
    __array_priority__ = -1.0

    @classmethod
    def of(cls, program: Program, x: Number) -> "Floats":
        return x if isinstance(x, Floats) else cls(program, program.constant(abs(x)), bool(x < 0))

    def signed(self) -> Node:
        """The instruction that gives the value, sign and all."""
        return self._negative(self.node) if self.negated else self.node

    def __neg__(self) -> "Floats":
        return replace(self, negated=not self.negated)

    def __abs__(self) -> "Floats":
        return Floats(self.program, self.program.call("fabs", self.node))

    @_scalar
    def __add__(self, other: Number) -> Number:
        if is_zero(other):
            return self
        program = self.program
        first, second = sorted(
            (self, Floats.of(program, other)),
            key=lambda term: (term.product_in is program.block, term.node.order),
        )
        opposed = first.negated != second.negated
        if opposed and first.node is second.node:
            return 0.0
        if second.product_in is program.block:
            # The newer factor takes the sign. LLVM would move the negation of an older one out of
            # a loop, where it is no longer free.
            a, b = second.node.operands
            node = program.call("fmuladd", a, self._negative(b) if opposed else b, first.node)
        else:
            node = self._binary("fsub" if opposed else "fadd", first.node, second.node)
        return Floats(program, node, first.negated)

    @_scalar
    def __mul__(self, other: Number) -> Number:
        if is_zero(other):
            return 0.0
        if not isinstance(other, Floats) and abs(np.float32(other)) == 1:
            return self if other > 0 else -self
        other = Floats.of(self.program, other)
        node = self._binary("fmul", *sorted((self.node, other.node), key=lambda x: x.order))
        return Floats(self.program, node, self.negated != other.negated, self.program.block)

    @_scalar
    def __truediv__(self, other: Number) -> Number:
        return self * (1 / other)

    @_scalar
    def __rtruediv__(self, other: Number) -> Number:
        inverse = self._binary("fdiv", self.program.constant(1.0), self.node)
        return Floats(self.program, inverse, self.negated) * other

    @_scalar
    def __sub__(self, other: Number) -> Number:
        return self + -other

    @_scalar
    def __rsub__(self, other: Number) -> Number:
        return -self + other

    __radd__, __rmul__ = __add__, __mul__

    def __lt__(self, other: Number) -> "Mask":
        return self._compare("olt", other)

    def __le__(self, other: Number) -> "Mask":
        return self._compare("ole", other)

    def __gt__(self, other: Number) -> "Mask":
        return self._compare("ogt", other)

    def __ge__(self, other: Number) -> "Mask":
        return self._compare("oge", other)

    def __eq__(self, other: Number) -> "Mask":  # type: ignore[override]
        return self._compare("oeq", other)

    def __bool__(self) -> bool:
        raise TypeError("a traced number has no value yet: use where, if_any or is_zero")

    def _compare(self, relation: str, other: Number) -> "Mask":
        operands = self.signed(), Floats.of(self.program, other).signed()
        return Mask(self.program, self._binary(f"fcmp {relation}", *operands))

    def _binary(self, operation: str, a: Node, b: Node) -> Node:
        return self.program.compute(f"{operation} {self.program.floats} {{}}, {{}}", a, b)

    def _negative(self, node: Node) -> Node:
        return self.program.compute(f"fneg {self.program.floats} {{}}", node)


@dataclass(frozen=True, eq=False)
class Mask:
    """A boolean in each lane. Every comparison with NaN is false."""

    program: Program
    node: Node

    @classmethod
    def of(cls, program: Program, x: "Mask | bool") -> "Mask":
        if isinstance(x, Mask):
            return x
        return cls(program, program.literal(f"splat (i1 {'true' if x else 'false'})"))

    def __and__(self, other: "Mask | bool") -> "Mask":
        return self._binary("and", other)

    def __or__(self, other: "Mask | bool") -> "Mask":
        return self._binary("or", other)

    def __xor__(self, other: "Mask | bool") -> "Mask":
        return self._binary("xor", other)

    __rand__, __ror__, __rxor__ = __and__, __or__, __xor__

    def __invert__(self) -> "Mask":
        return self ^ True

    def __bool__(self) -> bool:
        raise TypeError("a traced mask has no value yet: use where or if_any")

    def anywhere(self) -> Node:
        """One boolean: whether some lane is true."""
        program, bits = self.program, f"i{self.program.width}"
        packed = program.compute(f"bitcast {program.mask} {{}} to {bits}", self.node)
        return program.compute(f"icmp ne {bits} {{}}, 0", packed)

    def _binary(self, operation: str, other: "Mask | bool") -> "Mask":
        program = self.program
        template = f"{operation} {program.mask} {{}}, {{}}"
        return Mask(program, program.compute(template, self.node, Mask.of(program, other).node))
