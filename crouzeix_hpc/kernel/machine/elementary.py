"""Elementary functions with the same bits everywhere, which C libraries do not promise."""

import decimal
import math
from functools import cache

import numpy as np

from ...arrays import Array

# ln 2 in two parts. The first has 21 trailing zero bits, so its integer multiples are exact.
_LN2_HIGH = math.ldexp(0xB17217F7, -32)
_DIGITS = decimal.Context(prec=50)
_LN2_LOW = float(_DIGITS.subtract(_DIGITS.ln(2), decimal.Decimal(_LN2_HIGH)))


def exp(x: Array) -> Array:
    """Compute eˣ to one unit in the last place, for x ≥ 0, by operations that IEEE 754 fixes."""
    x = np.minimum(x, 800.0)
    halvings = np.rint(x / _LN2_HIGH)
    rest = (x - halvings * _LN2_HIGH) - halvings * _LN2_LOW
    tail = np.zeros_like(rest)
    for power in range(14, 1, -1):
        tail = tail * rest + 1 / math.factorial(power)
    with np.errstate(over="ignore"):
        return np.ldexp(1 + (rest + rest * rest * tail), halvings.astype(np.int32))


@cache
def circle_points(count: int, is_half: bool) -> Array:
    """Return points that are evenly spaced from 1: round the unit circle, or over its upper half as
    far as −1."""
    step = math.pi / (count - 1) if is_half else 2 * math.pi / count
    return np.array([_turn(step * k) for k in range(count)])


def _turn(angle: float) -> complex:
    with decimal.localcontext(_DIGITS):
        parts = [decimal.Decimal(0)] * 4
        term = decimal.Decimal(1)
        for power in range(70):
            parts[power % 4] += term
            term = term * decimal.Decimal(angle) / (power + 1)
        return complex(parts[0] - parts[2], parts[1] - parts[3])
