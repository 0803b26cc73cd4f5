"""What the search is given: a pair (p̂, Â) in which ‖Â‖_F < 1 and nothing overflows."""

from __future__ import annotations

from ..machine.jit import inlined
from ..machine.memory import Complexes, Struct, complexes


class Pair(Struct):
    n: int
    m: int
    is_real: int
    matrix: Complexes  # Â
    coefficients: Complexes  # of p̂

    def __init__(self, n: int, m: int, is_real: bool) -> None:
        super().__init__()
        self.n, self.m, self.is_real = n, m, is_real
        self.matrix = complexes(n * n)
        self.coefficients = complexes(max(m, 1) + 1)  # the normal form needs room for p̂(z) = z


@inlined
def value_and_slope(pair: Pair, z: complex) -> tuple[complex, complex]:
    """p̂(z) and p̂′(z)."""
    value, slope = pair.coefficients[pair.m], 0j
    for power in range(pair.m - 1, -1, -1):
        slope = slope * z + value
        value = value * z + pair.coefficients[power]
    return value, slope
