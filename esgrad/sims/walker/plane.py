"""Vectors in the plane, as (x, y). A rotation is the vector (cos, sin)."""

from typing import TypeAlias

from esgrad.sims.lanes import Floats, Mask, Rows, fma, inline, sincos, where

Vec: TypeAlias = tuple[Floats, Floats]


@inline
def load(rows: Rows) -> Vec:
    return rows[0], rows[1]


@inline
def store(rows: Rows, a: Vec) -> None:
    rows[0], rows[1] = a


@inline
def choose(mask: Mask, a: Vec, b: Vec) -> Vec:
    return where(mask, a[0], b[0]), where(mask, a[1], b[1])


@inline
def minus(a: Vec, b: Vec) -> Vec:
    return a[0] - b[0], a[1] - b[1]


@inline
def along(a: Vec, distance: Floats, direction: Vec) -> Vec:
    """a + distance · direction."""
    return fma(distance, direction[0], a[0]), fma(distance, direction[1], a[1])


@inline
def dot(a: Vec, b: Vec) -> Floats:
    return fma(a[0], b[0], a[1] * b[1])


@inline
def cross(a: Vec, b: Vec) -> Floats:
    return fma(a[0], b[1], -(a[1] * b[0]))


@inline
def clockwise(a: Vec) -> Vec:
    """A quarter turn: from an upward normal to the tangent that points right."""
    return a[1], -a[0]


@inline
def from_angle(angle: Floats) -> Vec:
    sine, cosine = sincos(angle)
    return cosine, sine


@inline
def rotate(rotation: Vec, a: Vec) -> Vec:
    return fma(rotation[0], a[0], -(rotation[1] * a[1])), fma(rotation[1], a[0], rotation[0] * a[1])


@inline
def unrotate(rotation: Vec, a: Vec) -> Vec:
    return dot(rotation, a), cross(rotation, a)


@inline
def plus(a: Vec, b: Vec) -> Vec:
    return a[0] + b[0], a[1] + b[1]


@inline
def negated(a: Vec) -> Vec:
    return -a[0], -a[1]


@inline
def scaled(factor: Floats, a: Vec) -> Vec:
    return factor * a[0], factor * a[1]


@inline
def extent(half_size: Vec, direction: Vec) -> Floats:
    """How far a rectangle reaches from its centre, along a direction in its own frame."""
    return fma(half_size[0], abs(direction[0]), half_size[1] * abs(direction[1]))


@inline
def extents(half_size: Vec, rotation: Vec) -> Vec:
    """How far a rotated rectangle reaches along x and along y."""
    return extent(half_size, rotation), extent(half_size, (rotation[1], rotation[0]))
