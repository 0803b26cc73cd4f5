"""What the search is given: a pair (p̂, Â) in which ‖Â‖_F < 1 and nothing overflows.

p̂ is in Newton's form, d₀ + (z − x₀)(d₁ + (z − x₁)(d₂ + …)). Usually every anchor x_k is 0.
"""

from __future__ import annotations

from ..machine.jit import inlined
from ..machine.memory import Complexes, Struct, complexes

ROUNDING = 2.0**-52


class Pair(Struct):
    n: int
    m: int
    is_real: int
    matrix: Complexes  # Â
    coefficients: Complexes  # of p̂
    anchors: Complexes
    is_anchored: int
    anchored_error: float  # then, the rounding error of p̂(z) on W(Â), with that of z

    def __init__(self, n: int, m: int, is_real: bool) -> None:
        super().__init__()
        self.n, self.m, self.is_real = n, m, is_real
        self.matrix = complexes(n * n)
        self.coefficients = complexes(max(m, 1) + 1)  # the normal form needs room for p̂(z) = z
        self.anchors = complexes(m + 1)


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
