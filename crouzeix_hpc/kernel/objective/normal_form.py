"""The normal form: trace(A) = 0, ‖A‖₂ = 1 and ‖c‖₂ = 1, with f unchanged."""

import math

from ..machine.jit import compiled
from ..machine.memory import Reals
from ..machine.vectors import scaled, squared
from .denominator import evaluate_denominator
from .frame import enter_frame, get_variable, magnitude, set_variable
from .ratio import Ratio


@compiled
def normalize(ratio: Ratio, x: Reals) -> bool:
    """In place; a multiple of I becomes 0. False if x is not finite or p is zero."""
    frame = ratio.frame
    m, c = frame.m, frame.coefficients
    for _ in range(2):  # the first centre is rounded at the scale of the old A
        if not enter_frame(frame, x):
            return False
        for power in range(m + 1):
            set_variable(frame, x, power, c[power])
        norm = _matrix_norm(ratio)
        for entry in range(frame.entry_count):
            value = frame.matrix[frame.entry_rows[entry] * frame.n + frame.entry_columns[entry]]
            set_variable(frame, x, m + 1 + entry, complex(value.real / norm, value.imag / norm))
        stretch, largest, total = 1.0, 0.0, 0.0
        for power in range(m + 1):
            c[power] = scaled(get_variable(frame, x, power), stretch)
            stretch, largest = stretch * norm, max(largest, magnitude(c[power]))
        if largest == 0.0:
            return False
        for power in range(m + 1):
            total += squared(scaled(c[power], 1.0 / largest))
        for power in range(m + 1):
            set_variable(frame, x, power, scaled(c[power], 1.0 / (largest * math.sqrt(total))))
    return True


@compiled
def _matrix_norm(ratio: Ratio) -> float:
    """‖Â‖₂ as the denominator of p̂(z) = z, which replaces the frame's polynomial; 1 for Â = 0."""
    frame, degree = ratio.frame, ratio.frame.m
    frame.m, frame.coefficients[0], frame.coefficients[1] = 1, 0j, 1 + 0j
    is_nonzero = evaluate_denominator(ratio.denominator, frame)
    frame.m = degree
    return ratio.denominator.value / frame.coefficients[1].real if is_nonzero else 1.0
