"""The top eigenpair of real tridiagonal matrices with nonnegative off-diagonals, one a lane."""

from __future__ import annotations

from ..machine.jit import compiled, inlined
from ..machine.lanes import Lanes, fma, lane_bits, maximum, minimum, select, splat, sqrt
from ..machine.memory import ComplexLaneArray, LaneArray, Struct, lane_array

# The shift stays this far above the eigenvalue: a few roundings, for matrices of norm below 1.
_MARGIN = 1e-15
# Laguerre's method gains at least a bit every few steps on a cluster, and is cubic otherwise.
_MAX_STEPS = 400


class Tridiagonal(Struct):
    n: int
    diagonal: LaneArray
    off_diagonal: LaneArray  # entry k joins rows k − 1 and k; entries 0 and n are zero
    inverse_pivots: LaneArray
    multipliers: LaneArray
    vector: LaneArray

    def __init__(self, n: int) -> None:
        super().__init__()
        self.n = n
        self.diagonal, self.off_diagonal = lane_array(n), lane_array(n + 1)
        self.inverse_pivots, self.multipliers = lane_array(n), lane_array(n)
        self.vector = lane_array(n)


@inlined
def _characteristic(matrix: Tridiagonal, n: int, x: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The first four Taylor coefficients of det(xI − T) at x, up to a positive factor."""
    zero = splat(0.0)
    p0, p1, p2, p3 = x - matrix.diagonal[0], splat(1.0), zero, zero
    q0, q1, q2, q3 = splat(1.0), zero, zero, zero
    for k in range(1, n):
        shifted, coupling = x - matrix.diagonal[k], -matrix.off_diagonal[k] * matrix.off_diagonal[k]
        r0 = fma(shifted, p0, coupling * q0)
        r1 = fma(shifted, p1, fma(coupling, q1, p0))
        r2 = fma(shifted, p2, fma(coupling, q2, p1))
        r3 = fma(shifted, p3, fma(coupling, q3, p2))
        q0, q1, q2, q3, p0, p1, p2, p3 = p0, p1, p2, p3, r0, r1, r2, r3
        if k & 7 == 7 and k + 2 < n:  # ten factors of 1e-15 are the most that can be squared
            factor = 1.0 / (abs(p0) + abs(p1) + abs(p2))
            p0, p1, p2, p3 = p0 * factor, p1 * factor, p2 * factor, p3 * factor
            q0, q1, q2, q3 = q0 * factor, q1 * factor, q2 * factor, q3 * factor
    return p0, p1, p2, p3


@inlined
def _laguerre_step(degree: float, p0: Lanes, p1: Lanes, p2: Lanes) -> Lanes:
    """A lower bound on the distance down to the largest root, if all roots are real."""
    # The 1e-13 keeps cancellation at a multiple root from making the step too long.
    spread = fma((degree - 1.0 + 1e-13) * p1, p1, -2.0 * degree * p0 * p2)
    return maximum(degree * p0 / (p1 + sqrt(maximum((degree - 1.0) * spread, 0.0))), 0.0)


@inlined
def solve_shifted(matrix: Tridiagonal, n: int, vector: LaneArray | ComplexLaneArray) -> None:
    """vector ← (xI − T)⁻¹ vector, for the x just above the top eigenvalue."""
    multipliers, inverse_pivots = matrix.multipliers, matrix.inverse_pivots
    carried = vector[0]
    for k in range(1, n):
        carried = vector[k] = fma(multipliers[k], carried, vector[k])
    carried = vector[n - 1] = carried * inverse_pivots[n - 1]
    for k in range(n - 2, -1, -1):
        carried = vector[k] = fma(multipliers[k + 1], carried, vector[k] * inverse_pivots[k])


@inlined
def top_eigenpair(matrix: Tridiagonal, n: int, upper_bound: Lanes) -> tuple[Lanes, Lanes]:
    """The top eigenvalue and a lower bound on its gap; the unit eigenvector is left in `vector`."""
    diagonal, off_diagonal, vector = matrix.diagonal, matrix.off_diagonal, matrix.vector
    x = diagonal[0] + off_diagonal[1]
    for k in range(1, n):
        x = maximum(x, diagonal[k] + off_diagonal[k] + off_diagonal[k + 1])
    x = minimum(x, upper_bound) + _MARGIN
    p1 = p2 = p3 = x
    for _ in range(_MAX_STEPS):
        p0, p1, p2, p3 = _characteristic(matrix, n, x)
        is_far = p0 > 2.0 * _MARGIN * p1
        if lane_bits(is_far) == 0:
            break
        x = select(is_far, x + _MARGIN - _laguerre_step(float(n), p0, p1, p2), x)
    gap = _laguerre_step(n - 1.0, p1, p2, p3) if n > 1 else splat(1.0)

    inverse = splat(0.0)
    for k in range(n):
        multiplier = matrix.multipliers[k] = off_diagonal[k] * inverse
        pivot = fma(-multiplier, off_diagonal[k], x - diagonal[k])
        inverse = matrix.inverse_pivots[k] = 1.0 / maximum(pivot, 0.1 * _MARGIN)
        vector[k] = splat(1.0)
    # The eigenvector is nonnegative (Perron), so inverse iteration from ones cannot miss it.
    solve_shifted(matrix, n, vector)
    solve_shifted(matrix, n, vector)
    norm, quotient = vector[0] * vector[0], diagonal[0] * vector[0] * vector[0]
    for k in range(1, n):
        norm = fma(vector[k], vector[k], norm)
        row = fma(diagonal[k], vector[k], 2.0 * off_diagonal[k] * vector[k - 1])
        quotient = fma(row, vector[k], quotient)
    factor = 1.0 / sqrt(norm)
    for k in range(n):
        vector[k] = vector[k] * factor
    return quotient / norm, gap


@compiled
def count_above(matrix: Tridiagonal, x: Lanes) -> Lanes:
    """The eigenvalues above x, by Sturm's sequence."""
    count, inverse = splat(0.0), splat(0.0)
    for k in range(matrix.n):
        coupling = matrix.off_diagonal[k]
        pivot = fma(-coupling * inverse, coupling, x - matrix.diagonal[k])
        count += select(pivot < 0.0, 1.0, 0.0)
        inverse = 1.0 / select(abs(pivot) > 1e-150, pivot, select(pivot < 0.0, -1e-150, 1e-150))
    return count


@inlined
def gap_below_cluster(matrix: Tridiagonal, top: Lanes, width: float) -> tuple[Lanes, Lanes]:
    """How many eigenvalues lie within `width` of the top, and a bound on the way to the next."""
    count, gap, trial = count_above(matrix, top - width), splat(0.0), 2.0 * width
    while trial < 1.0:
        gap = select(count_above(matrix, top - trial) <= count, trial - width, gap)
        trial *= 2.0
    return count, gap
