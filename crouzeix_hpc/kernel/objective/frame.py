"""The frame: the pair recentred and rescaled, in which everything else is computed.

With A = μI + 2^e·Â and p(z) = 2^E·p̂((z − μ)/2^e), f is unchanged, ‖Â‖_F lies in [1/2, 1) and
nothing overflows. Tolerances elsewhere in the kernel are absolute, in this frame.
"""

from __future__ import annotations

import math

import numpy as np

from ..boundary.pair import Pair
from ..machine.jit import compiled, inlined
from ..machine.lanes import LANES
from ..machine.memory import (
    Complexes,
    Ints,
    Reals,
    bits_to_float,
    complexes,
    float_to_bits,
    padded,
)
from ..machine.twofold import add_complex_product
from ..machine.vectors import scaled, squared

_NO_EXPONENT = -(1 << 30)


class Frame(Pair):
    """The variables are c, then the free entries of A by rows; imaginary parts follow real ones."""

    blocks: int  # lane groups in a row of n entries
    subdiagonals: int  # 0 if triangular, 1 if Hessenberg, n − 1 if full
    entry_count: int
    entry_rows: Ints
    entry_columns: Ints
    variable_count: int
    length: int  # variable_count, padded
    corrections: Complexes
    given: Complexes  # of p(2^reach·y) / 2^given_exponent, which is not shifted
    given_exponent: int
    given_anchors: Complexes  # the anchors as values of y; the centre, unless `is_anchored`
    given_radius: float  # where `is_anchored`, the largest |y| on W(A)
    conversion_error: float  # where `is_anchored`, that of p̂ on W(Â) from finding its coefficients
    centre_real: float
    centre_imag: float
    radius_exponent: int  # e
    reach_exponent: int  # of the larger of 2^e and |μ|
    value_exponent: int  # E

    def __init__(self, n: int, m: int, is_real: bool, subdiagonals: int) -> None:
        super().__init__(n, m, is_real)
        self.subdiagonals, self.blocks = subdiagonals, padded(n) // LANES
        rows, columns = np.triu_indices(n, -subdiagonals)
        self.entry_rows, self.entry_columns = rows.astype(np.int64), columns.astype(np.int64)
        self.entry_count = len(rows)
        self.variable_count = (m + 1 + len(rows)) * (1 if is_real else 2)
        self.length = padded(self.variable_count)
        self.corrections, self.given = complexes(m + 1), complexes(m + 1)
        self.given_anchors = complexes(m + 1)


@inlined
def get_variable(frame: Frame, x: Reals, index: int) -> complex:
    return complex(x[index], 0.0 if frame.is_real else x[index + (frame.variable_count >> 1)])


@inlined
def set_variable(frame: Frame, x: Reals, index: int, value: complex) -> None:
    x[index] = value.real
    if not frame.is_real:
        x[index + (frame.variable_count >> 1)] = value.imag


@inlined
def exponent_of(x: float) -> int:
    """The least e with x < 2^e, for x ≥ 0."""
    return (float_to_bits(x) >> 52) - 1022 if x > 0.0 else _NO_EXPONENT


@inlined
def times_power_of_two(z: complex, exponent: int) -> complex:
    """Two factors, since the power alone may overflow where the product does not."""
    bounded = min(max(exponent, -2044), 2046)
    half = bounded >> 1
    first = bits_to_float((half + 1023) << 52)
    return scaled(scaled(z, first), bits_to_float((bounded - half + 1023) << 52))


@inlined
def magnitude(z: complex) -> float:
    return max(abs(z.real), abs(z.imag))


@compiled
def enter_frame(frame: Frame, x: Reals) -> bool:
    """Fill the frame from the variables. False if one of them is not finite."""
    for index in range(frame.variable_count):
        if not math.isfinite(x[index]):
            return False
    centre = _centre_matrix(frame, x)
    frame.centre_real, frame.centre_imag = centre.real, centre.imag
    reach = frame.reach_exponent = max(frame.radius_exponent, exponent_of(magnitude(centre)))
    for power in range(frame.m + 1):
        frame.coefficients[power] = get_variable(frame, x, power)
    frame.value_exponent = frame.given_exponent = stretch_polynomial(frame, reach)
    near_centre, frame.is_anchored = times_power_of_two(centre, -reach), 0
    for power in range(frame.m + 1):
        frame.given[power] = frame.coefficients[power]
        frame.anchors[power], frame.given_anchors[power] = 0j, near_centre
    _shift_polynomial(frame, near_centre)
    frame.value_exponent += stretch_polynomial(frame, frame.radius_exponent - reach)
    return frame.radius_exponent <= 1024


@inlined
def _centre_matrix(frame: Frame, x: Reals) -> complex:
    n, matrix, rows, columns = frame.n, frame.matrix, frame.entry_rows, frame.entry_columns
    for entry in range(frame.entry_count):
        matrix[rows[entry] * n + columns[entry]] = get_variable(frame, x, frame.m + 1 + entry)
    # Differences from the first entry keep a multiple of I exact.
    centre, weight = matrix[0], 1.0 / n
    for i in range(1, n):
        centre += scaled(matrix[i * n + i], weight) - scaled(matrix[0], weight)
    for i in range(n):
        matrix[i * n + i] -= centre
    largest = 0.0
    for entry in range(frame.entry_count):
        largest = max(largest, magnitude(matrix[rows[entry] * n + columns[entry]]))
    if largest == 0.0:
        frame.radius_exponent = exponent_of(magnitude(centre)) if centre != 0 else 0
        return centre
    exponent = exponent_of(largest)
    factor, total = times_power_of_two(1 + 0j, -exponent).real, 0.0
    for entry in range(frame.entry_count):
        total += squared(scaled(matrix[rows[entry] * n + columns[entry]], factor))
    frame.radius_exponent = exponent + max((exponent_of(total) + 1) >> 1, 0)
    factor = times_power_of_two(1 + 0j, -frame.radius_exponent).real
    for entry in range(frame.entry_count):
        position = rows[entry] * n + columns[entry]
        matrix[position] = scaled(matrix[position], factor)
    return centre


@compiled
def stretch_polynomial(frame: Frame, exponent: int) -> int:
    """p(z) ← p(2^exponent·z) / 2^E, with the E that makes the largest coefficient about 1."""
    c, top = frame.coefficients, _NO_EXPONENT >> 1
    for power in range(frame.m + 1):
        top = max(top, exponent_of(magnitude(c[power])) + power * exponent)
    for power in range(frame.m + 1):
        c[power] = times_power_of_two(c[power], power * exponent - top)
    return top


@inlined
def _shift_polynomial(frame: Frame, centre: complex) -> None:
    """p(z) ← p(z + centre), in twice the working precision.

    BFGS gathers roots at W(A). Far from the origin the coefficients then cancel, and it would go on
    to minimize the rounding error.
    """
    m, c, corrections = frame.m, frame.coefficients, frame.corrections
    for power in range(m + 1):
        corrections[power] = 0j
    for lowest in range(m):
        for power in range(m - 1, lowest - 1, -1):
            c[power], errors = add_complex_product(c[power], centre, c[power + 1])
            corrections[power] += centre * corrections[power + 1] + errors
    for power in range(m + 1):
        c[power] += corrections[power]
