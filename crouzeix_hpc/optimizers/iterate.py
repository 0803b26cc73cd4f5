"""A point with its value and gradient, and the sizes of rounding there."""

from __future__ import annotations

import math

from ..kernel.machine.jit import compiled, inlined
from ..kernel.machine.lanes import LANES, fma, lane_max, lane_sum, maximum, splat
from ..kernel.machine.memory import Reals, Struct, as_lanes, padded, reals

EPSILON = 2.0**-52
# Doubles crowd without end near 0. This is the least step there; its fourth power is still normal.
TINY = 2.0**-250


class Iterate(Struct):
    """Everything here is in the units of the function's author."""

    size: int
    length: int  # with the padding
    x: Reals
    f: float
    gradient: Reals

    def __init__(self, size: int) -> None:
        super().__init__()
        self.size = size
        self.length = padded(size)
        self.x = reals(size)
        self.gradient = reals(size)


@inlined
def largest(vector: Reals, size: int) -> float:
    """Return the largest modulus in a vector whose padding is 0."""
    most = splat(0.0)
    for block in range((size + LANES - 1) // LANES):
        most = maximum(most, abs(as_lanes(vector)[block]))
    return lane_max(most)


@compiled
def norm(vector: Reals, size: int) -> float:
    """Return the 2-norm, without overflow or underflow in the squares."""
    most = largest(vector, size)
    if not 0.0 < most < math.inf:
        return most
    total = 0.0
    for i in range(size):
        total += (vector[i] / most) * (vector[i] / most)
    return most * math.sqrt(total)


@inlined
def is_finite(vector: Reals, length: int) -> bool:
    total = splat(0.0)
    for block in range(length // LANES):
        total = fma(0.0, as_lanes(vector)[block], total)
    return lane_sum(total) == 0.0


@inlined
def inverse_power_of_two(value: float) -> float:
    """Return the power of two that brings a positive value between 1 and 2, as far as doubles
    allow."""
    return math.ldexp(1.0, min(1 - math.frexp(value)[1], 1000))


@inlined
def spacing(value: float) -> float:
    """Return about the distance from the value to the next double."""
    return max(EPSILON * abs(value), TINY)


@inlined
def magnitude(iterate: Iterate, i: int) -> float:
    """Return |xᵢ|, or a guess at the scale of a variable that is 0. Searches only begin from it."""
    return abs(iterate.x[i]) or largest(iterate.x, iterate.size) or 1.0


@compiled
def irregular(pattern: int, i: int) -> float:
    """Return a fixed pseudo-random number with a modulus between ½ and 1.

    A line with such components follows no symmetry of the function. The hash is Knuth's.
    """
    bits = (7919 * pattern + i + 1) * 2654435761 & 0x7FFFFFFF
    bits = (bits ^ (bits >> 15)) * 2654435761 & 0x7FFFFFFF
    share = (bits ^ (bits >> 13)) / 2.0**31 - 0.5
    return share + math.copysign(0.5, share)
