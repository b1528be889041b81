"""Runs plain Python on symbolic numbers, and records what it does as one LLVM function on lanes.

    program = Program("fall", width=16, arguments=("state",))
    state = Memory(program, "state").rows(2)
    height, speed = state.read()
    with repeat(program, 10):
        ...
    state.write([height + 0.01 * speed, where(height < 0, 0.0, speed)])
    text = program.text()

This suits code that is specialised to data, such as a robot's tree. Python's own loops unroll,
NumPy's object arrays give vectors and matrices, and whatever is multiplied by one of the data's
zeros disappears. Numba would take minutes to type the same code once it was unrolled.

| module | holds |
| --- | --- |
| `program` | instructions, blocks, and the function's text |
| `values` | `Floats` and `Mask`, their arithmetic, and what it simplifies |
| `functions` | `where`, `sqrt`, `sincos` and the like |
| `memory` | rows of lanes, and tables that are indexed as the function runs |
| `control` | branches and loops that remain in the function |
| `arrays`, `elementary`, `draws` | for users' code: a NumPy array, `exp` and so on, a generator |
"""

# ruff: noqa: F401 (the physics imports these from here)
from esgrad.sims.tracing.control import if_any, repeat, when_any
from esgrad.sims.tracing.functions import clip, maximum, minimum, sincos, sqrt, where
from esgrad.sims.tracing.memory import Index, LookupTable, Memory, Rows
from esgrad.sims.tracing.program import Program
from esgrad.sims.tracing.values import Floats, Mask, Number, is_zero
