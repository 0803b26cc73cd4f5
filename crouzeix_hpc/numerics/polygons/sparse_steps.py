"""Steps of Lanczos's method for a sparse matrix, at one angle in each SIMD lane.

A step is bound by memory. With S = (A + A*)/2 and N = (A − A*)/2, the Hermitian part of e^{iθ}A is
S cos θ + iN sin θ, so one pass over S and N serves all lanes. No lane depends on another.
"""

from __future__ import annotations

import math
from typing import Any

from ...kernel.machine.jit import entry_point, inlined
from ...kernel.machine.lanes import abs2, fma, inner, splat, times_i
from ...kernel.machine.memory import (
    Complexes,
    ComplexLaneArray,
    Ints,
    LaneArray,
    Reals,
    Struct,
)

# Sums are taken in blocks of so many rows, which keeps their rounding small.
_BLOCK = 512


class Steps(Struct):
    """The vectors are kept unnormalized, each with the factor that would normalize it."""

    size: int
    starts: Ints  # of the rows
    columns: Ints
    real_entries: Reals  # those of S and N in turn
    complex_entries: Complexes
    cosine: LaneArray
    sine: LaneArray
    vector: ComplexLaneArray
    previous: ComplexLaneArray  # it is overwritten with the next vector
    factor: LaneArray
    coupling: LaneArray  # the last β, times the previous vector's factor
    alpha: LaneArray
    square: LaneArray  # of the new β
    # In the second pass α is known, and the vector is added to so many sums with these weights.
    sums: int
    weights: LaneArray
    totals: ComplexLaneArray  # the sums, by row


@inlined
def _row_of_product(steps: Steps, entries: Any, row: int) -> Any:
    """Return one row of H·vector − β·previous."""
    by_s = by_n = splat(0j)
    for k in range(steps.starts[row], steps.starts[row + 1]):
        value = steps.vector[steps.columns[k]]
        by_s = fma(entries[2 * k], value, by_s)
        by_n = fma(entries[2 * k + 1], value, by_n)
    product = fma(steps.cosine[0], by_s, steps.sine[0] * times_i(by_n))
    return fma(steps.factor[0], product, -steps.coupling[0] * steps.previous[row])


@inlined
def _first_pass(steps: Steps, entries: Any) -> None:
    vector = steps.vector
    following = steps.previous
    total = splat(0.0)
    for first in range(0, steps.size, _BLOCK):
        part = splat(0.0)
        for row in range(first, min(first + _BLOCK, steps.size)):
            following[row] = value = _row_of_product(steps, entries, row)
            part += inner(vector[row], value)
        total += part
    steps.alpha[0] = steps.factor[0] * total
    multiple = -steps.alpha[0] * steps.factor[0]
    total = splat(0.0)
    for first in range(0, steps.size, _BLOCK):
        part = splat(0.0)
        for row in range(first, min(first + _BLOCK, steps.size)):
            following[row] = value = fma(multiple, vector[row], following[row])
            part += abs2(value)
        total += part
    steps.square[0] = total


@inlined
def _second_pass(steps: Steps, entries: Any) -> None:
    """Make the same vectors again, to the bit, in one sweep."""
    multiple = -steps.alpha[0] * steps.factor[0]
    for row in range(steps.size):
        value = steps.vector[row]
        steps.previous[row] = fma(multiple, value, _row_of_product(steps, entries, row))
        for k in range(steps.sums):
            place = steps.sums * row + k
            steps.totals[place] = fma(steps.weights[k], value, steps.totals[place])


@entry_point
def step_real(steps: Steps) -> None:
    if steps.sums:
        _second_pass(steps, steps.real_entries)
    else:
        _first_pass(steps, steps.real_entries)


@entry_point
def step_complex(steps: Steps) -> None:
    if steps.sums:
        _second_pass(steps, steps.complex_entries)
    else:
        _first_pass(steps, steps.complex_entries)


class AxisSteps(Struct):
    """The state of the steps for the real axis of a real matrix, where H is S. The fields are as
    those of `Steps`."""

    size: int
    starts: Ints
    columns: Ints
    entries: Reals
    vector: Reals  # real and imaginary parts in turn
    previous: Reals
    factor: float
    coupling: float
    alpha: float
    beta: float


@entry_point
def step_on_axis(steps: AxisSteps) -> None:
    vector = steps.vector
    following = steps.previous
    factor = steps.factor
    coupling = steps.coupling
    total = 0.0
    for first in range(0, steps.size, _BLOCK):
        part = 0.0
        for row in range(first, min(first + _BLOCK, steps.size)):
            real = imag = 0.0
            for k in range(steps.starts[row], steps.starts[row + 1]):
                real += steps.entries[k] * vector[2 * steps.columns[k]]
                imag += steps.entries[k] * vector[2 * steps.columns[k] + 1]
            following[2 * row] = real = factor * real - coupling * following[2 * row]
            following[2 * row + 1] = imag = factor * imag - coupling * following[2 * row + 1]
            part += vector[2 * row] * real + vector[2 * row + 1] * imag
        total += part
    steps.alpha = factor * total
    multiple = steps.alpha * factor
    total = 0.0
    for first in range(0, steps.size, _BLOCK):
        part = 0.0
        for row in range(first, min(first + _BLOCK, steps.size)):
            following[2 * row] = real = following[2 * row] - multiple * vector[2 * row]
            following[2 * row + 1] = imag = following[2 * row + 1] - multiple * vector[2 * row + 1]
            part += real * real + imag * imag
        total += part
    steps.beta = math.sqrt(total)
