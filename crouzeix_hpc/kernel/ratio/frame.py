"""The frame: the pair recentred and rescaled, in which everything else is computed.

With A = μI + 2^e·Â and p(z) = 2^E·p̂((z − μ)/2^e), f is unchanged, ‖Â‖_F lies in [1/2, 1) and
nothing overflows. Tolerances elsewhere in the kernel are absolute, in this frame.
"""

from __future__ import annotations

import math

import numpy as np

from ..boundary.pair import Pair
from ..linalg.planes import Planes, block_at, entry_at, set_block
from ..machine.jit import compiled, inlined
from ..machine.lanes import Kind, abs2, as_kind, fma, lane_max, lane_sum, maximum, splat
from ..machine.memory import (
    Complexes,
    Ints,
    LaneArray,
    Reals,
    bits_to_float,
    complexes,
    float_to_bits,
    offset,
    padded,
    reals,
)
from ..machine.twofold import add_complex_product, add_product
from ..machine.vectors import scaled, squared

_NO_EXPONENT = -(1 << 30)


class Frame(Pair):
    """The variables are c, then the free entries of A by rows; imaginary parts follow real ones."""

    identity: LaneArray  # by blocks
    first_entry: int  # among the variables
    entry_count: int
    places: Ints  # of the free entries
    variable_count: int
    length: int  # variable_count, padded
    corrections: Complexes
    given: Complexes  # of p(2^reach·y) / 2^given_exponent, which is not shifted
    given_exponent: int
    # What doubles leave out of exact coefficients; and the same in the scale of `given`.
    has_remainders: int
    remainders: Complexes
    given_low: Complexes
    given_anchors: Complexes  # the anchors as values of y; the centre, unless `is_anchored`
    given_radius: float  # where `is_anchored`, the largest |y| on W(A)
    conversion_error: float  # where `is_anchored`, that of p̂ on W(Â) from finding its coefficients
    centre_real: float
    centre_imag: float
    radius_exponent: int  # e
    reach_exponent: int  # of the larger of 2^e and |μ|
    value_exponent: int  # E

    def __init__(self, n: int, m: int, is_real: bool, subdiagonals: int) -> None:
        super().__init__(n, m, is_real, subdiagonals)
        self.identity = reals(n * padded(n))
        self.identity[:] = np.eye(n, padded(n)).ravel()
        rows, columns = np.triu_indices(n, -subdiagonals)
        self.entry_count = len(rows)
        self.places = (rows * padded(n) + columns).astype(np.int64)
        self.first_entry = m + 1
        self.variable_count = (m + 1 + len(rows)) * (1 if is_real else 2)
        self.length = padded(self.variable_count)
        self.corrections = complexes(m + 1)
        self.given = complexes(m + 1)
        self.given_anchors, self.remainders, self.given_low = (complexes(m + 1) for _ in range(3))


@inlined
def get_variable(frame: Frame, x: Reals, index: int) -> complex:
    return complex(x[index], 0.0 if frame.is_real else x[index + (frame.variable_count >> 1)])


@inlined
def set_variable(frame: Frame, x: Reals, index: int, value: complex) -> None:
    x[index] = value.real
    if not frame.is_real:
        x[index + (frame.variable_count >> 1)] = value.imag


@inlined
def scatter(frame: Frame, x: Reals, matrix: Planes) -> None:
    """Set the free entries of A from the variables."""
    source = offset(x, frame.first_entry)
    places = frame.places
    real = matrix.real
    imag = matrix.imag
    for entry in range(frame.entry_count):
        real[places[entry]] = source[entry]
    source = offset(source, frame.variable_count >> 1)
    if not frame.is_real:
        for entry in range(frame.entry_count):
            imag[places[entry]] = source[entry]


@inlined
def collect(frame: Frame, matrix: Planes, x: Reals) -> None:
    """Set the variables from the free entries of a matrix."""
    target = offset(x, frame.first_entry)
    places = frame.places
    real = matrix.real
    imag = matrix.imag
    for entry in range(frame.entry_count):
        target[entry] = real[places[entry]]
    target = offset(target, frame.variable_count >> 1)
    if not frame.is_real:
        for entry in range(frame.entry_count):
            target[entry] = imag[places[entry]]


@inlined
def exponent_of(x: float) -> int:
    """Return the least e with x < 2^e, for x ≥ 0."""
    return (float_to_bits(x) >> 52) - 1022 if x > 0.0 else _NO_EXPONENT


@inlined
def times_power_of_two(z: complex, exponent: int) -> complex:
    """Multiply z by 2^exponent, in two factors where the power alone would overflow."""
    if -1022 <= exponent <= 1023:
        return scaled(z, bits_to_float((exponent + 1023) << 52))
    bounded = min(max(exponent, -2044), 2046)
    half = bounded >> 1
    first = bits_to_float((half + 1023) << 52)
    return scaled(scaled(z, first), bits_to_float((bounded - half + 1023) << 52))


@inlined
def magnitude(z: complex) -> float:
    return max(abs(z.real), abs(z.imag))


@compiled
def enter_frame(frame: Frame, x: Reals, may_keep_origin: bool) -> bool:
    """Fill the frame from the variables. False if one of them is not finite."""
    for power in range(frame.m + 1):
        frame.coefficients[power] = get_variable(frame, x, power)
        if not math.isfinite(frame.coefficients[power].real * 0.0 + frame.coefficients[power].imag):
            return False
    scatter(frame, x, frame.matrix)
    centre = _mean_of_diagonal(frame.matrix)
    if may_keep_origin and _is_near_origin(frame.matrix, centre):
        centre = 0j
    if not (
        _centre_matrix(0.0, frame, centre) if frame.is_real else _centre_matrix(0j, frame, centre)
    ):
        return False
    frame.centre_real = centre.real
    frame.centre_imag = centre.imag
    reach = frame.reach_exponent = max(frame.radius_exponent, exponent_of(magnitude(centre)))
    frame.value_exponent = frame.given_exponent = stretch_polynomial(frame, reach)
    near_centre = times_power_of_two(centre, -reach)
    frame.is_anchored = 0
    for power in range(frame.m + 1):
        frame.given[power] = frame.coefficients[power]
        frame.anchors[power] = 0j
        frame.given_anchors[power] = near_centre
    for power in range((frame.m + 1) * frame.has_remainders):
        exponent = power * reach - frame.given_exponent
        frame.given_low[power] = times_power_of_two(frame.remainders[power], exponent)
    if centre != 0:
        _shift_polynomial(frame, near_centre)
    frame.value_exponent += stretch_polynomial(frame, frame.radius_exponent - reach)
    return frame.radius_exponent <= 1024


@inlined
def _mean_of_diagonal(matrix: Planes) -> complex:
    """Return the mean of the diagonal.

    Differences from the first entry keep a multiple of I exact.
    """
    centre = first = entry_at(matrix, 0)
    weight = 1.0 / matrix.n
    for i in range(1, matrix.n):
        centre += scaled(entry_at(matrix, i * matrix.stride + i), weight) - scaled(first, weight)
    return centre


@inlined
def _is_near_origin(matrix: Planes, centre: complex) -> bool:
    """Whether |centre| is surely below the radius of W(A) about it, so that 0 serves as well."""
    squares = splat(0.0)
    for block in range(matrix.n * matrix.blocks):
        squares += abs2(block_at(matrix, block))
    total = lane_sum(squares)
    return 5.0 * matrix.n * squared(centre) < total and total < math.inf


@inlined
def largest_part(matrix: Planes) -> float:
    """Return the largest real or imaginary part of any entry; infinite or NaN if one is."""
    largest = splat(0.0)
    poison = splat(0.0)
    for block in range(matrix.n * matrix.blocks):
        entries = block_at(matrix, block)
        largest = maximum(largest, maximum(abs(entries.real), abs(entries.imag)))
        poison += fma(0.0, entries.real, 0.0 * entries.imag)
    return lane_max(largest) + lane_sum(poison)


@inlined
def _centre_matrix(kind: Kind, frame: Frame, centre: complex) -> bool:
    matrix = frame.matrix
    count = frame.n * frame.matrix.blocks
    squares = splat(0.0)
    for block in range(count):
        entries = as_kind(kind, block_at(matrix, block))
        entries = fma(as_kind(kind, -centre), frame.identity[block], entries)
        set_block(matrix, block, entries)
        squares += abs2(entries)
    total = lane_sum(squares)
    if 1e-200 < total < math.inf:
        frame.radius_exponent = (exponent_of(total) + 1) >> 1
    elif not _measure_extreme_matrix(frame, centre):
        return False
    elif total == 0.0 and largest_part(matrix) == 0.0:
        return True
    factor = times_power_of_two(1 + 0j, -frame.radius_exponent).real
    for block in range(count):
        set_block(matrix, block, as_kind(kind, block_at(matrix, block)) * factor)
    return True


@compiled
def _measure_extreme_matrix(frame: Frame, centre: complex) -> bool:
    """Find `radius_exponent` where squares overflow or underflow. False if Â is not finite."""
    matrix = frame.matrix
    count = frame.n * frame.matrix.blocks
    largest = largest_part(matrix)
    if not math.isfinite(largest):  # and the zeros outside the band are spoilt
        for block in range(count):
            set_block(matrix, block, splat(0j))
        return False
    if largest == 0.0:
        frame.radius_exponent = exponent_of(magnitude(centre)) if centre != 0 else 0
        return True
    exponent = exponent_of(largest)
    factor = times_power_of_two(1 + 0j, -exponent).real
    total = splat(0.0)
    for block in range(count):
        total += abs2(block_at(matrix, block) * factor)
    frame.radius_exponent = exponent + max((exponent_of(lane_sum(total)) + 1) >> 1, 0)
    return True


@compiled
def stretch_polynomial(frame: Frame, exponent: int) -> int:
    """Set p(z) ← p(2^exponent·z) / 2^E, with the E that makes the largest coefficient about 1."""
    c = frame.coefficients
    top = _NO_EXPONENT >> 1
    for power in range(frame.m + 1):
        top = max(top, exponent_of(magnitude(c[power])) + power * exponent)
    for power in range(frame.m + 1):
        c[power] = times_power_of_two(c[power], power * exponent - top)
    return top


@inlined
def _shift_polynomial(frame: Frame, centre: complex) -> None:
    """Set p(z) ← p(z + centre), in twice the working precision.

    BFGS gathers roots at W(A). Far from the origin the coefficients then cancel, and it would go on
    to minimize the rounding error.
    """
    m = frame.m
    c = frame.coefficients
    corrections = frame.corrections
    for power in range(m + 1):
        corrections[power] = frame.given_low[power]
    for lowest in range(m - 1, -1, -1):  # in this order, no step waits for the one before
        for power in range(lowest, m):
            if frame.is_real:
                total, error = add_product(c[power].real, centre.real, c[power + 1].real)
                c[power] = complex(total)
                errors = complex(error)
            else:
                c[power], errors = add_complex_product(c[power], centre, c[power + 1])
            corrections[power] += centre * corrections[power + 1] + errors
    for power in range(m + 1):
        c[power] += corrections[power]
