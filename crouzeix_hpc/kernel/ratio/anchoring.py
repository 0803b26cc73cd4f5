"""A better frame, for a p whose terms cancel on W(A): Newton's form at Leja points."""

import math

from ..boundary.leja import CORNERS, Leja, choose_anchors
from ..boundary.pair import ROUNDING, value_and_slope
from ..boundary.support import SupportSolver
from ..machine.jit import compiled, inlined
from ..machine.twofold import add_complex_product, add_exactly
from ..machine.vectors import squared
from .frame import Frame, stretch_polynomial, times_power_of_two


@inlined
def _modulus(z: complex) -> float:
    """Return a number that is at least |z|, and never lost to underflow."""
    return abs(z.real) + abs(z.imag)


@inlined
def _divide_out(frame: Frame, leja: Leja, reach: float) -> float:
    """Divide synthetically by each y − y_k in turn, in twice the working precision.

    Returns the sum of the sizes on W(A) of all terms that were rounded.
    """
    m = frame.m
    c = frame.coefficients
    low = frame.corrections
    sizes = 0.0
    stretch = frame.radius_exponent - frame.reach_exponent
    for power in range(m + 1):
        c[power] = frame.given[power]
        low[power] = frame.given_low[power]
    for lowest in range(m):
        anchor = frame.given_anchors[lowest]
        size = _modulus(c[m])
        for power in range(m - 1, lowest - 1, -1):
            size = size * reach + _modulus(c[power])
            total, errors = add_complex_product(c[power], anchor, c[power + 1])
            errors += low[power] + anchor * low[power + 1]
            real, real_error = add_exactly(total.real, errors.real)
            imag, imag_error = add_exactly(total.imag, errors.imag)
            c[power] = complex(real, imag)
            low[power] = complex(real_error, imag_error)
        sizes += times_power_of_two(complex(size * leja.heights[lowest]), lowest * stretch).real
    return sizes


@compiled
def anchor_frame(frame: Frame, leja: Leja, support: SupportSolver) -> None:
    """Change a frame that has just been entered."""
    m = frame.m
    stretch = frame.radius_exponent - frame.reach_exponent
    centre = frame.given_anchors[0]
    reach = 0.0
    choose_anchors(leja, support, frame)
    for k in range(m + 1):  # rounded where p is divided, and brought back from there
        anchor = frame.given_anchors[k] = centre + times_power_of_two(frame.anchors[k], stretch)
        frame.anchors[k] = times_power_of_two(anchor - centre, -stretch)
    for k in range(CORNERS):
        reach = max(reach, squared(centre + times_power_of_two(leja.corners[k], stretch)))
    reach = frame.given_radius = 1.002 * math.sqrt(reach)  # 1/cos(π/CORNERS)
    if m and frame.radius_exponent < frame.reach_exponent - 40:
        # Rounding has moved the anchors off their places, so only |z − x| < 1 + |x| is known.
        for k in range(m):
            leja.heights[k + 1] = leja.heights[k] * (1.0 + _modulus(frame.anchors[k]))
    sizes = _divide_out(frame, leja, reach)
    exponent = stretch_polynomial(frame, stretch)
    frame.value_exponent = frame.given_exponent + exponent
    frame.is_anchored = 1
    frame.conversion_error = times_power_of_two(complex(ROUNDING**2 * sizes), -exponent).real
    size = 0.0
    slope = 0.0
    for k in range(m + 1):
        size += _modulus(frame.coefficients[k]) * leja.heights[k]
        slope = max(slope, _modulus(value_and_slope(frame, frame.anchors[k])[1]))
    frame.anchored_error = 4.0 * ROUNDING * (size + slope)
