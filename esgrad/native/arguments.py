"""How Python hands arrays to a kernel: as a named tuple of integers and addresses, in memory."""

from typing import Annotated, Any

import numpy as np

# The notes say what a kernel takes each field for. Python gives an array, or None for null.
Count = Annotated[Any, "count"]
RowsAt = Annotated[Any, "rows"]
Float32At = Annotated[Any, "float32"]
Float64At = Annotated[Any, "float64"]
Int64At = Annotated[Any, "int64"]
BoolAt = Annotated[Any, "uint8"]


class Arguments:
    """Named tuples of such fields, packed for a kernel. It keeps their arrays alive.

    It can stand in for its tuple inside other arguments, which saves packing that again.
    """

    def __init__(self, fields: tuple[Any, ...]) -> None:
        self.fields = fields
        self.words = _words(fields)
        self._words = np.array(self.words, np.int64)
        self.address = self._words.ctypes.data

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy points at its own arrays."""
        return Arguments, (self.fields,)


def aligned(*shape: int) -> np.ndarray:
    """Zeros in float32 that begin on a cache line."""
    size = int(np.prod(shape))
    memory = np.zeros(size + 16, np.float32)
    start = -memory.ctypes.data % 64 // 4
    return memory[start : start + size].reshape(shape)


def _words(fields: tuple[Any, ...]) -> list[int]:
    words = []
    for field in fields:
        if isinstance(field, np.ndarray):
            assert field.flags.c_contiguous
            words.append(field.ctypes.data)
        elif isinstance(field, tuple):
            words += _words(field)
        elif isinstance(field, Arguments):
            words += field.words
        else:
            words.append(field or 0)
    return words
