"""The point that a run has reached, and the trial point that it asks about."""

from __future__ import annotations

import math

from ..kernel.machine.jit import compiled, inlined
from ..kernel.machine.lanes import LANES, fma, lane_max, lane_sum, maximum, splat
from ..kernel.machine.memory import Reals, Struct, as_lanes, padded, reals
from ..kernel.machine.vectors import copy

EPSILON = 2.0**-52
# What a stage of a run answers when it is told a value. ASKING means that the next point is ready.
ASKING, AT_REST, OUT_OF_SCALE, DIVERGED, STATIONARY, UNDECIDED, LOWER = range(7)


class Iterate(Struct):
    """Everything here is in the units of the function's author."""

    size: int
    length: int
    x: Reals
    f: float
    gradient: Reals
    trial: Reals
    trial_f: Reals  # one number
    trial_gradient: Reals
    start_size: float  # the largest |xᵢ| of the start, or 1 if that is 0
    grain: float  # the least relative step in x: ε, or that of differences
    least_sizes: Reals  # below which that step shrinks no further
    precision: float  # relative, to which f is wanted

    def __init__(self, size: int, precision: float) -> None:
        super().__init__()
        self.size, self.length, self.precision = size, padded(size), max(precision, EPSILON)
        self.x, self.gradient, self.least_sizes = reals(size), reals(size), reals(size)
        self.trial, self.trial_f, self.trial_gradient = reals(size), reals(1), reals(size)


@inlined
def largest(vector: Reals, size: int) -> float:
    """Of the moduli. The vector's padding is 0."""
    most = splat(0.0)
    for block in range((size + LANES - 1) // LANES):
        most = maximum(most, abs(as_lanes(vector)[block]))
    return lane_max(most)


@compiled
def norm(vector: Reals, size: int) -> float:
    """Without overflow or underflow in the squares."""
    most, total = largest(vector, size), 0.0
    for i in range(size if most > 0.0 else 0):
        total += (vector[i] / most) * (vector[i] / most)
    return most * math.sqrt(total)


@inlined
def inverse_power_of_two(value: float) -> float:
    """The power of two that brings a positive value between 1 and 2, as far as doubles allow."""
    return math.ldexp(1.0, min(1 - math.frexp(value)[1], 1000))


@inlined
def spacing(iterate: Iterate, i: int) -> float:
    """The least step in xᵢ that counts. Doubles crowd without end near 0, so there it is ε² of the
    start, or a run towards 0 would never end."""
    least = max(iterate.least_sizes[i], EPSILON * iterate.start_size)
    return iterate.grain * max(abs(iterate.x[i]), least)


@inlined
def rounding_from_x(iterate: Iterate) -> float:
    """How much a change of each variable by its `spacing` changes f."""
    total, floor = splat(0.0), splat(EPSILON * iterate.start_size)
    for block in range(iterate.length // LANES):
        least = maximum(as_lanes(iterate.least_sizes)[block], floor)
        steps = iterate.grain * maximum(abs(as_lanes(iterate.x)[block]), least)
        total = fma(abs(as_lanes(iterate.gradient)[block]), steps, total)
    return lane_sum(total)


@inlined
def resolution(iterate: Iterate) -> float:
    """The least change of f that counts."""
    return iterate.precision * abs(iterate.f) + rounding_from_x(iterate)


@inlined
def is_trial_finite(iterate: Iterate) -> bool:
    total = splat(0.0 * iterate.trial_f[0])
    for block in range(iterate.length // LANES):
        total = fma(0.0, as_lanes(iterate.trial_gradient)[block], total)
    return lane_sum(total) == 0.0


@inlined
def accept_trial(iterate: Iterate) -> None:
    iterate.f = iterate.trial_f[0]
    copy(iterate.trial, iterate.x, iterate.length)
    copy(iterate.trial_gradient, iterate.gradient, iterate.length)
