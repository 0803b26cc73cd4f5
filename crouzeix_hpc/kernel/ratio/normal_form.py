"""The normal form: trace(A) = 0, ‖A‖₂ = 1 and ‖c‖₂ = 1, with f unchanged.

Where something is held, it goes only as far as that stays. A root at 0 forbids the shift. A fixed
A leaves the scale of c. A fixed p leaves the scale of A if it is a monomial, and else nothing.
"""

import math

from ..machine.jit import compiled, inlined
from ..machine.memory import Reals
from ..machine.vectors import scaled, squared
from .denominator import evaluate_denominator
from .frame import (
    Frame,
    collect,
    enter_frame,
    get_variable,
    magnitude,
    set_variable,
    times_power_of_two,
)
from .holding import MATRIX, NOTHING, POLYNOMIAL
from .ratio import Ratio


@compiled
def normalize(ratio: Ratio, x: Reals) -> bool:
    """Put the pair into its normal form, in place; a multiple of I becomes 0 or stays one.

    Returns False if x is not finite or p is zero.
    """
    frame = ratio.frame
    kind = ratio.holding.kind
    shifts = kind == NOTHING
    for _ in range(2 if shifts else 1):  # the first centre is rounded at the scale of the old A
        if not enter_frame(frame, x, False):
            return False
        if kind == MATRIX:
            return _scale_coefficients(frame, x, 1.0)
        if kind == POLYNOMIAL and not _is_monomial(frame, x):
            return True
        if kind != POLYNOMIAL:
            coefficients = frame.coefficients if shifts else frame.given
            for power in range(frame.m + 1):
                set_variable(frame, x, power, coefficients[power])
        if shifts:
            collect(frame, frame.matrix, x)
        norm = _matrix_norm(ratio, shifts)
        for index in range(frame.first_entry, frame.first_entry + frame.entry_count):
            value = times_power_of_two(
                get_variable(frame, x, index), 0 if shifts else -frame.reach_exponent
            )
            set_variable(frame, x, index, complex(value.real / norm, value.imag / norm))
        if kind != POLYNOMIAL and not _scale_coefficients(frame, x, norm):
            return False
    return True


@inlined
def _is_monomial(frame: Frame, x: Reals) -> bool:
    count = 0
    for power in range(frame.m + 1):
        count += get_variable(frame, x, power) != 0
    return count == 1


@compiled
def _scale_coefficients(frame: Frame, x: Reals, radius: float) -> bool:
    """Replace the coefficients by those of p(radius·z), scaled to length 1."""
    c = frame.coefficients
    stretch = 1.0
    largest = 0.0
    total = 0.0
    for power in range(frame.m + 1):
        c[power] = scaled(get_variable(frame, x, power), stretch)
        stretch = stretch * radius
        largest = max(largest, magnitude(c[power]))
    if largest == 0.0:
        return False
    for power in range(frame.m + 1):
        total += squared(scaled(c[power], 1.0 / largest))
    for power in range(frame.m + 1):
        set_variable(frame, x, power, scaled(c[power], 1.0 / (largest * math.sqrt(total))))
    return True


@compiled
def _matrix_norm(ratio: Ratio, is_shifted: bool) -> float:
    """Return ‖Â‖₂ or ‖A‖₂/2^reach, as the denominator of a line that replaces p̂; 1 for a zero
    matrix."""
    frame = ratio.frame
    degree = ratio.frame.m
    frame.m = 1
    frame.value_exponent = 0
    frame.coefficients[0] = 0j
    frame.coefficients[1] = 1 + 0j
    if not is_shifted:
        frame.coefficients[0] = frame.given_anchors[0]
        frame.coefficients[1] = times_power_of_two(
            1 + 0j, frame.radius_exponent - frame.reach_exponent
        )
    is_nonzero = evaluate_denominator(ratio.denominator, frame)
    frame.m = degree
    norm = times_power_of_two(complex(ratio.denominator.value), frame.value_exponent).real
    return norm if is_nonzero else 1.0
