"""One function in LLVM's language, written an instruction at a time."""

import struct
from collections import ChainMap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import count

import numpy as np


@dataclass(eq=False)
class Node:
    """An instruction, or a literal if it has no `template`."""

    name: str
    order: int
    template: str = ""
    """The instruction's text, with a `{}` for each operand."""
    operands: tuple["Node", ...] = ()

    def text(self) -> str:
        body = self.template.format(*(operand.name for operand in self.operands))
        return f"  {self.name} = {body}" if self.name else f"  {body}"


@dataclass(eq=False)
class Block:
    label: str
    nodes: list[Node] = field(default_factory=list)


class Program:
    """A function `void name(ptr, ...)`, whose arguments point at rows of `width` floats."""

    def __init__(self, name: str, width: int, arguments: Sequence[str]) -> None:
        self.name, self.width, self.arguments = name, width, arguments
        self.floats, self.mask = f"<{width} x float>", f"<{width} x i1>"
        self._numbers = count()
        self._blocks: list[Block] = []
        self._literals: dict[str, Node] = {}
        self._known: ChainMap[tuple[object, ...], Node] = ChainMap()
        self._globals: dict[str, str] = {}
        self.enter(self.new_block())

    def literal(self, text: str) -> Node:
        if text not in self._literals:
            self._literals[text] = Node(text, next(self._numbers))
        return self._literals[text]

    def constant(self, number: float) -> Node:
        """`number` in every lane."""
        return self.literal(f"splat (float {float_text(number)})")

    def compute(self, template: str, *operands: Node) -> Node:
        """An instruction that depends on its operands alone, and so is never written twice."""
        key = (template, *operands)
        if key not in self._known:
            self._known[key] = self.append(template, *operands)
        return self._known[key]

    def append(self, template: str, *operands: Node) -> Node:
        """An instruction with a result. It is dropped if nothing comes to use that."""
        order = next(self._numbers)
        self.block.nodes.append(Node(f"%v{order}", order, template, operands))
        return self.block.nodes[-1]

    def perform(self, template: str, *operands: Node) -> None:
        """A store or a jump."""
        self.block.nodes.append(Node("", next(self._numbers), template, operands))

    def call(self, intrinsic: str, *operands: Node) -> Node:
        """One of LLVM's own functions, from floats to floats."""
        callee = f"{self.floats} @llvm.{intrinsic}.v{self.width}f32"
        self._globals[callee] = f"declare {callee}({', '.join([self.floats] * len(operands))})"
        slots = ", ".join([self.floats + " {}"] * len(operands))
        return self.compute(f"call {callee}({slots})", *operands)

    def table(self, kind: str, items: Sequence[str]) -> Node:
        """The address of a constant array."""
        content = f"[{len(items)} x {kind}] [{', '.join(f'{kind} {item}' for item in items)}]"
        line = f"@{self.name}.table{len(self._globals)} = private constant {content}"
        return self.literal(self._globals.setdefault(content, line).partition(" ")[0])

    def new_block(self) -> Block:
        return Block(f"b{next(self._numbers)}")

    def enter(self, block: Block) -> None:
        """Goes on in `block`, which comes next in the text."""
        self._blocks.append(block)
        self.block = block

    @contextmanager
    def scope(self) -> Iterator[None]:
        """For code that may not run: what it computes is not offered to the code after it."""
        self._known = self._known.new_child()
        yield
        self._known = self._known.parents

    def invoke(self, name: str) -> None:
        """Calls another traced function, with the arguments of this one."""
        self._globals[name] = f"declare void @{name}({', '.join(['ptr'] * len(self.arguments))})"
        self.perform(f"call void @{name}({', '.join(f'ptr %{each}' for each in self.arguments)})")

    def needed(self) -> set[Node]:
        """The instructions on which the stores and jumps so far depend."""
        pending = [node for block in self._blocks for node in block.nodes if not node.name]
        needed = set(pending)
        while pending:
            found = set(pending.pop().operands) - needed
            needed |= found
            pending += found
        return needed

    def text(self, inline: bool = False) -> str:
        """A module with the function in it. With `inline`, it becomes a part of what invokes it."""
        needed = self.needed()
        pointers = ", ".join(f"ptr noalias %{name}" for name in self.arguments)
        lines = [*self._globals.values(), f"define void @{self.name}({pointers}) #0 {{"]
        for block in self._blocks:
            lines += [f"{block.label}:", *(node.text() for node in block.nodes if node in needed)]
        attributes = f"attributes #0 = {{ {'alwaysinline' if inline else 'noinline'} nounwind }}"
        return "\n".join([*lines, "  ret void", "}", attributes])


def float_text(number: float) -> str:
    """LLVM spells a float32 with the bits of the float64 that equals it."""
    with np.errstate(over="ignore"):
        return "0x" + struct.pack(">d", np.float32(number)).hex()
