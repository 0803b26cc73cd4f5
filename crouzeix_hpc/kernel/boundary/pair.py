"""What the search is given: a pair (p̂, Â) in which ‖Â‖_F < 1 and nothing overflows.

p̂ is in Newton's form, d₀ + (z − x₀)(d₁ + (z − x₁)(d₂ + …)). Usually every anchor x_k is 0.
"""

from __future__ import annotations

from ..linalg.planes import Planes, entry_at
from ..machine.jit import inlined
from ..machine.lanes import LANES, ComplexLanes, Kind, as_kind
from ..machine.memory import Complexes, ComplexLaneArray, Struct, complexes

ROUNDING = 2.0**-52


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
        self.n, self.m, self.is_real = n, m, is_real
        self.subdiagonals, self.matrix = subdiagonals, Planes(n)
        self.coefficients = complexes(max(m, 1) + 1)  # the normal form needs room for p̂(z) = z
        self.anchors = complexes(m + 1)


@inlined
def _row_times(
    kind: Kind, pair: Pair, n: int, i: int, first: int, v: ComplexLaneArray
) -> ComplexLanes:
    row = i * ((n + LANES - 1) & -LANES)
    total = as_kind(kind, entry_at(pair.matrix, row + first)) * v[first]
    for j in range(first + 1, n):
        total += as_kind(kind, entry_at(pair.matrix, row + j)) * v[j]
    return total


@inlined
def apply_matrix(pair: Pair, n: int, v: ComplexLaneArray, result: ComplexLaneArray) -> None:
    """result = Â·v, for one vector a lane. A run's two forms have loops that can be unrolled."""
    if pair.subdiagonals == 0:
        for i in range(n):
            result[i] = _row_times(0j, pair, n, i, i, v)
    elif pair.subdiagonals == 1 and pair.is_real:
        for i in range(n):
            result[i] = _row_times(0.0, pair, n, i, max(0, i - 1), v)
    else:
        for i in range(n):
            result[i] = _row_times(0j, pair, n, i, 0, v)


@inlined
def value_and_slope(pair: Pair, z: complex) -> tuple[complex, complex]:
    """p̂(z) and p̂′(z)."""
    value, slope = pair.coefficients[pair.m], 0j
    for power in range(pair.m - 1, -1, -1):
        factor = z - pair.anchors[power]
        slope = slope * factor + value
        value = value * factor + pair.coefficients[power]
    return value, slope


@inlined
def rounding_error(pair: Pair, radius: float) -> float:
    """That of p̂(z), with that of z, where |z| ≤ radius."""
    if pair.is_anchored:
        return pair.anchored_error
    size, slope = 0.0, 0.0
    for power in range(pair.m, -1, -1):
        coefficient = pair.coefficients[power]
        slope = slope * radius + size
        size = size * radius + abs(coefficient.real) + abs(coefficient.imag)
    return 4.0 * ROUNDING * (size + slope)
