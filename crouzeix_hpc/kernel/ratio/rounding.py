"""Estimates of the rounding errors in N and D, in the frame; and p(A) in twice the precision."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..boundary.pair import ROUNDING
from ..linalg.planes import Planes, block_at, entry_at, set_block
from ..machine.jit import compiled, inlined
from ..machine.lanes import LANES, make_complex
from ..machine.memory import (
    Complexes,
    ComplexLaneArray,
    Reals,
    Struct,
    complex_lane_array,
    padded,
    reals,
)
from ..machine.twofold import accumulate, add_exactly
from ..machine.vectors import squared
from .denominator import Denominator
from .frame import Frame, scatter, times_power_of_two


class Twofold(Struct):
    matrix: Planes  # A / 2^reach
    low: ComplexLaneArray
    spare_low: ComplexLaneArray
    sums: Reals
    spare_sums: Reals

    def __init__(self, n: int) -> None:
        super().__init__()
        self.matrix = Planes(n)
        self.low, self.spare_low = (complex_lane_array(n * padded(n) // LANES) for _ in range(2))
        self.sums = reals(n)
        self.spare_sums = reals(n)


@inlined
def _leave_given(frame: Frame, size: float) -> float:
    return times_power_of_two(complex(size), frame.given_exponent - frame.value_exponent).real


@inlined
def given_terms(frame: Frame, radius: float) -> float:
    """Return the sum of the sizes of the given terms of p on W(A), whose radius in the frame is
    this."""
    reach = frame.given_radius
    size = 0.0
    if not frame.is_anchored:
        stretch = frame.radius_exponent - frame.reach_exponent
        reach = math.sqrt(squared(frame.given_anchors[0]))
        reach += times_power_of_two(complex(radius), stretch).real
    for power in range(frame.m, -1, -1):
        size = size * reach + abs(frame.given[power].real) + abs(frame.given[power].imag)
    return _leave_given(frame, size)


@compiled
def entrywise_terms(work: Twofold, frame: Frame, matrix: Planes, c: Complexes) -> float:
    """Return the largest row sum of Σ |c_j|·|M|^j.

    It is small where p(M) is small without cancelling.
    """
    n = frame.n
    sums = work.sums
    spare = work.spare_sums
    largest = 0.0
    for i in range(n):
        sums[i] = 0.0
    for power in range(frame.m, -1, -1):
        largest = 0.0
        for i in range(n):
            total = abs(c[power].real) + abs(c[power].imag)
            for j in range(max(0, i - frame.subdiagonals), n):
                entry = entry_at(matrix, i * matrix.stride + j)
                total += (abs(entry.real) + abs(entry.imag)) * sums[j]
            spare[i] = total
            largest = max(largest, total)
        sums, spare = spare, sums
    return largest


class _Sum(NamedTuple):
    high: Planes
    low: ComplexLaneArray


@inlined
def _horner_step(matrix: Planes, frame: Frame, degree: int, factor: _Sum, result: _Sum) -> None:
    """Take one step of Horner's rule.

    `factor` is a polynomial of this degree in the matrix, which bounds its band.
    """
    n = frame.n
    blocks = frame.matrix.blocks
    c = frame.given[frame.m - 1 - degree]
    c_low = frame.given_low[frame.m - 1 - degree]
    for i in range(n):
        for block in range(blocks):
            start = c * frame.identity[i * blocks + block]
            low = c_low * frame.identity[i * blocks + block]
            real = start.real
            imag = start.imag
            real_low = low.real
            imag_low = low.imag
            last = min(n, (block + 1) * LANES + degree * frame.subdiagonals)
            for k in range(max(0, i - frame.subdiagonals, 0 if degree else block * LANES), last):
                a = entry_at(matrix, i * matrix.stride + k)
                place = k * blocks + block
                b = block_at(factor.high, place)
                b_low = factor.low[place]
                if a.real != 0.0:
                    real, real_low = accumulate(real, real_low, a.real, b.real, b_low.real)
                    if not frame.is_real:
                        imag, imag_low = accumulate(imag, imag_low, a.real, b.imag, b_low.imag)
                if a.imag != 0.0:
                    real, real_low = accumulate(real, real_low, -a.imag, b.imag, b_low.imag)
                    imag, imag_low = accumulate(imag, imag_low, a.imag, b.real, b_low.real)
            (real, real_low), (imag, imag_low) = (
                add_exactly(real, real_low),
                add_exactly(imag, imag_low),
            )
            set_block(result.high, i * blocks + block, make_complex(real, imag))
            result.low[i * blocks + block] = make_complex(real_low, imag_low)


@inlined
def _scale(matrix: Planes, exponent: int) -> None:
    bounded = min(max(exponent, -2044), 2046)
    first = times_power_of_two(1 + 0j, bounded >> 1).real
    second = times_power_of_two(1 + 0j, bounded - (bounded >> 1)).real
    for block in range(matrix.n * matrix.blocks):
        set_block(matrix, block, block_at(matrix, block) * first * second)


@compiled
def apply_twofold(work: Twofold, denominator: Denominator, frame: Frame, x: Reals) -> None:
    """Leave p̂(Â) in `denominator.product`. It comes from the given pair, which nothing rounded."""
    size = frame.n * frame.matrix.blocks
    scatter(frame, x, work.matrix)
    _scale(work.matrix, -frame.reach_exponent)
    total = _Sum(denominator.product, work.low)
    spare = _Sum(denominator.spare, work.spare_low)
    if frame.m % 2:  # they change places at each step
        total, spare = spare, total
    for block in range(size):
        set_block(total.high, block, frame.given[frame.m] * frame.identity[block])
        total.low[block] = frame.given_low[frame.m] * frame.identity[block]
    for degree in range(frame.m):
        _horner_step(work.matrix, frame, degree, total, spare)
        total, spare = spare, total
    _scale(denominator.product, frame.given_exponent - frame.value_exponent)


@inlined
def twofold_error(work: Twofold, frame: Frame, radius: float) -> float:
    """Bound the error of `apply_twofold`.

    The powers of a matrix are at most twice those of its radius.
    """
    entrywise = _leave_given(frame, entrywise_terms(work, frame, work.matrix, frame.given))
    terms = min(entrywise, 2.0 * given_terms(frame, radius))
    return (frame.m + 1) * (ROUNDING**2 * terms + _leave_given(frame, 1e-300))
