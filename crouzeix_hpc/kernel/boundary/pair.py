"""What the search is given: a pair (p̂, Â) in which ‖Â‖_F < 1 and nothing overflows.

p̂ is in Newton's form, d₀ + (z − x₀)(d₁ + (z − x₁)(d₂ + …)). Usually every anchor x_k is 0.
"""

from __future__ import annotations

from ..linalg.planes import Planes, entry_at
from ..machine.jit import inlined
from ..machine.lanes import LANES, Kind, as_kind, fma, like
from ..machine.memory import Complexes, ComplexLaneArray, Struct, complexes

ROUNDING = 2.0**-52
# From this degree on, steps that take m² operations are worth avoiding.
HIGH_DEGREE = 16


class Pair(Struct):
    n: int
    m: int  # may be lowered for a while, which takes the higher coefficients for zeros
    is_real: int
    subdiagonals: int  # 0 if triangular, 1 if Hessenberg, n − 1 if full
    matrix: Planes  # Â
    coefficients: Complexes  # of p̂
    anchors: Complexes
    is_anchored: int
    anchored_error: float  # then, the rounding error of p̂(z) on W(Â), with that of z

    def __init__(self, n: int, m: int, is_real: bool, subdiagonals: int) -> None:
        super().__init__()
        self.n = n
        self.m = m
        self.is_real = is_real
        self.subdiagonals = subdiagonals
        self.matrix = Planes(n)
        self.coefficients = complexes(max(m, 1) + 1)  # the normal form needs room for p̂(z) = z
        self.anchors = complexes(m + 1)


@inlined
def _apply_band(
    kind: Kind, pair: Pair, n: int, band: int, v: ComplexLaneArray, result: ComplexLaneArray
) -> None:
    """Multiply by a banded Â, two rows at a time. Where n is odd, the last is taken twice."""
    matrix = pair.matrix
    stride = (n + LANES - 1) & -LANES
    for i in range(0, n, 2):
        first = max(0, i - band)
        below = min(i + 1, n - 1)
        upper = as_kind(kind, entry_at(matrix, i * stride + first)) * v[first]
        lower = like(upper, 0j)
        if first >= below - band:
            lower = as_kind(kind, entry_at(matrix, below * stride + first)) * v[first]
        for j in range(first + 1, n):
            upper = fma(as_kind(kind, entry_at(matrix, i * stride + j)), v[j], upper)
            lower = fma(as_kind(kind, entry_at(matrix, below * stride + j)), v[j], lower)
        result[below] = lower
        result[i] = upper


@inlined
def apply_matrix(pair: Pair, n: int, v: ComplexLaneArray, result: ComplexLaneArray) -> None:
    """Set result = Â·v, for one vector a lane.

    A run's two forms have loops that can be unrolled.
    """
    if pair.subdiagonals == 0:
        _apply_band(0j, pair, n, 0, v, result)
    elif pair.subdiagonals == 1 and pair.is_real:
        _apply_band(0.0, pair, n, 1, v, result)
    else:
        _apply_band(0j, pair, n, n, v, result)


@inlined
def value_and_slope(pair: Pair, z: complex) -> tuple[complex, complex]:
    """Return p̂(z) and p̂′(z)."""
    value = pair.coefficients[pair.m]
    slope = 0j
    for power in range(pair.m - 1, -1, -1):
        factor = z - pair.anchors[power]
        slope = slope * factor + value
        value = value * factor + pair.coefficients[power]
    return value, slope


@inlined
def rounding_error(pair: Pair, radius: float) -> float:
    """Bound the rounding error of p̂(z), with that of z, where |z| ≤ radius."""
    if pair.is_anchored:
        return pair.anchored_error
    size = 0.0
    slope = 0.0
    for power in range(pair.m, -1, -1):
        coefficient = pair.coefficients[power]
        slope = slope * radius + size
        size = size * radius + abs(coefficient.real) + abs(coefficient.imag)
    return 4.0 * ROUNDING * (size + slope)
