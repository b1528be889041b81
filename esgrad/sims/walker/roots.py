"""A bracketed root in each lane, by the Illinois method (Dowell and Jarratt, 1971).

The caller evaluates its function at `guess`, and passes the value to `narrowed` until it is small.
"""

from typing import NamedTuple

from esgrad.sims.lanes import Floats, fma, full, inline
from esgrad.sims.walker.plane import Vec, choose


class Bracket(NamedTuple):
    """Two points (x, value) whose values differ in sign, and the x to try between them."""

    newest: Vec
    opposite: Vec
    guess: Floats
    damping: Floats
    """The factor on the value of `opposite`, if the guess does not replace that point."""


@inline
def between(a: Vec, b: Vec) -> Bracket:
    return Bracket(a, b, 0.5 * (a[0] + b[0]), full(a[0], 1.0))


@inline
def narrowed(bracket: Bracket, value: Floats) -> Bracket:
    """The bracket once the value at its guess is known. The next guess is on the chord."""
    x, (far_x, far_value) = bracket.guess, bracket.opposite
    same_side = (value > 0) == (bracket.newest[1] > 0)
    # An end that stays twice in a row counts for half, which draws the chord's zero towards it.
    far = choose(same_side, (far_x, bracket.damping * far_value), bracket.newest)
    return Bracket((x, value), far, fma(value / (value - far[1]), far[0] - x, x), full(x, 0.5))
