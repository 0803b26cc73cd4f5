"""The top eigenpair of real tridiagonal matrices with nonnegative off-diagonals, one a lane."""

from __future__ import annotations

from typing import NamedTuple

from ..machine.jit import compiled, inlined
from ..machine.lanes import Lanes, fma, lane_bits, like, maximum, minimum, select, splat, sqrt
from ..machine.memory import ComplexLaneArray, LaneArray, offset

# The shift stays this far above the eigenvalue: a few roundings, for matrices of norm below 1.
_MARGIN = 1e-15
_LEAST_PIVOT = 0.1 * _MARGIN
# Laguerre's method gains at least a bit every few steps on a cluster, and is cubic otherwise.
_MAX_STEPS = 400
# The lanes of memory that a matrix takes, for each row.
ROW_SIZE = 6


class Tridiagonal(NamedTuple):
    diagonal: LaneArray
    off_diagonal: LaneArray  # entry k joins rows k − 1 and k; entry 0 is zero
    couplings: LaneArray  # minus its squares
    inverse_pivots: LaneArray
    multipliers: LaneArray
    vector: LaneArray


@inlined
def tridiagonal_in(memory: LaneArray, n: int) -> Tridiagonal:
    """Lay a tridiagonal matrix out in one block, so that for a constant n the compiler sees that no
    two parts overlap."""
    return Tridiagonal(
        memory,
        offset(memory, n),
        offset(memory, 2 * n),
        offset(memory, 3 * n),
        offset(memory, 4 * n),
        offset(memory, 5 * n),
    )


@inlined
def _is_due_for_scaling(n: int, k: int) -> bool:
    """Whether to rescale after step k. Ten factors of 1e-15 are the most that can be squared."""
    return k & 7 == 7 and k + 3 < n


@inlined
def _characteristic(matrix: Tridiagonal, n: int, x: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Return the first three Taylor coefficients of det(xI − T) at x, up to a positive factor."""
    zero = like(x, 0.0)
    one = like(x, 1.0)
    p0, p1, p2, q0, q1, q2 = x - matrix.diagonal[0], one, zero, one, zero, zero
    for k in range(1, n):
        shifted = x - matrix.diagonal[k]
        coupling = matrix.couplings[k]
        r0 = fma(shifted, p0, coupling * q0)
        r1 = fma(shifted, p1, fma(coupling, q1, p0))
        r2 = fma(shifted, p2, fma(coupling, q2, p1))
        q0, q1, q2, p0, p1, p2 = p0, p1, p2, r0, r1, r2
        if _is_due_for_scaling(n, k):
            factor = 1.0 / (abs(p0) + abs(p1) + abs(p2))
            p0, p1, p2 = p0 * factor, p1 * factor, p2 * factor
            q0, q1, q2 = q0 * factor, q1 * factor, q2 * factor
    return p0, p1, p2


@inlined
def _factorize(matrix: Tridiagonal, n: int, x: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Factorize xI − T = L·D·Lᵀ, and set `vector` = L⁻¹·ones.

    Returns the Taylor coefficients 1 to 3 of its determinant.

    A pivot is the ratio of two leading minors, so that no division waits for the one before.
    """
    zero = like(x, 0.0)
    one = like(x, 1.0)
    p0, p1, p2, p3 = maximum(x - matrix.diagonal[0], _LEAST_PIVOT), one, zero, zero
    q0, q1, q2, q3 = one, zero, zero, zero
    inverse = matrix.inverse_pivots[0] = 1.0 / p0
    carried = matrix.vector[0] = one
    for k in range(1, n):
        shifted = x - matrix.diagonal[k]
        coupling = matrix.couplings[k]
        multiplier = matrix.multipliers[k] = matrix.off_diagonal[k] * inverse
        carried = matrix.vector[k] = fma(multiplier, carried, 1.0)
        r0 = maximum(fma(shifted, p0, coupling * q0), _LEAST_PIVOT * p0)
        r1 = fma(shifted, p1, fma(coupling, q1, p0))
        r2 = fma(shifted, p2, fma(coupling, q2, p1))
        r3 = fma(shifted, p3, fma(coupling, q3, p2))
        inverse = matrix.inverse_pivots[k] = p0 / r0
        q0, q1, q2, q3, p0, p1, p2, p3 = p0, p1, p2, p3, r0, r1, r2, r3
        if _is_due_for_scaling(n, k):
            factor = 1.0 / (p0 + abs(p1) + abs(p2))
            p0, p1, p2, p3 = p0 * factor, p1 * factor, p2 * factor, p3 * factor
            q0, q1, q2, q3 = q0 * factor, q1 * factor, q2 * factor, q3 * factor
    return p1, p2, p3


@inlined
def _laguerre_step(degree: float, p0: Lanes, p1: Lanes, p2: Lanes) -> Lanes:
    """Return a lower bound on the distance down to the largest root, if all roots are real."""
    # The 1e-13 keeps cancellation at a multiple root from making the step too long.
    spread = fma((degree - 1.0 + 1e-13) * p1, p1, -2.0 * degree * p0 * p2)
    return maximum(degree * p0 / (p1 + sqrt(maximum((degree - 1.0) * spread, 0.0))), 0.0)


@inlined
def _substitute_back(matrix: Tridiagonal, n: int, vector: LaneArray | ComplexLaneArray) -> None:
    multipliers = matrix.multipliers
    inverse_pivots = matrix.inverse_pivots
    carried = vector[n - 1] = vector[n - 1] * inverse_pivots[n - 1]
    for k in range(n - 2, -1, -1):
        carried = vector[k] = fma(multipliers[k + 1], carried, vector[k] * inverse_pivots[k])


@inlined
def solve_shifted(
    matrix: Tridiagonal,
    n: int,
    given: LaneArray | ComplexLaneArray,
    result: LaneArray | ComplexLaneArray,
) -> None:
    """Set result = (xI − T)⁻¹·given, for the x just above the top eigenvalue.

    The two may be one vector.
    """
    carried = result[0] = given[0]
    for k in range(1, n):
        carried = result[k] = fma(matrix.multipliers[k], carried, given[k])
    _substitute_back(matrix, n, result)


@inlined
def _shift_above_top(matrix: Tridiagonal, n: int, upper_bound: Lanes) -> Lanes:
    diagonal = matrix.diagonal
    off_diagonal = matrix.off_diagonal
    x = diagonal[n - 1] + off_diagonal[n - 1]
    for k in range(1, n):
        x = maximum(diagonal[k - 1] + off_diagonal[k - 1] + off_diagonal[k], x)
        matrix.couplings[k] = -off_diagonal[k] * off_diagonal[k]
    x = minimum(x, upper_bound) + _MARGIN
    for _ in range(_MAX_STEPS):
        p0, p1, p2 = _characteristic(matrix, n, x)
        is_above = p0 > 2.0 * _MARGIN * p1
        inverse = 1.0 / p1
        x = select(is_above, x + _MARGIN - _laguerre_step(float(n), p0, p1, p2), x)
        # From a distance d, the step leaves less than (d·s)²·d/2, where s = Σ 1/(x − other roots).
        distance = p0 * inverse
        nearness = distance * (p2 * inverse)
        if lane_bits(is_above & (nearness * nearness * distance > 0.1 * _MARGIN)) == 0:
            break
    return x


@inlined
def top_eigenpair(matrix: Tridiagonal, n: int, upper_bound: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Return the top eigenvalue, a lower bound on its gap, and 1/‖v‖² for the eigenvector in
    `vector`."""
    diagonal = matrix.diagonal
    off_diagonal = matrix.off_diagonal
    vector = matrix.vector
    p1, p2, p3 = _factorize(matrix, n, _shift_above_top(matrix, n, upper_bound))
    # The eigenvector is nonnegative (Perron), so inverse iteration from ones cannot miss it.
    _substitute_back(matrix, n, vector)
    solve_shifted(matrix, n, vector, vector)
    last = vector[n - 1]
    norm = last * last
    quotient = diagonal[n - 1] * last * last
    for k in range(n - 2, -1, -1):
        norm = fma(vector[k], vector[k], norm)
        row = fma(diagonal[k], vector[k], 2.0 * off_diagonal[k + 1] * vector[k + 1])
        quotient = fma(row, vector[k], quotient)
    gap = _laguerre_step(n - 1.0, p1, p2, p3) if n > 1 else like(p1, 1.0)
    return quotient / norm, gap, 1.0 / norm


@compiled
def count_above(matrix: Tridiagonal, n: int, x: Lanes) -> Lanes:
    """Count the eigenvalues above x, by Sturm's sequence."""
    count = splat(0.0)
    inverse = splat(0.0)
    for k in range(n):
        coupling = matrix.off_diagonal[k]
        pivot = fma(-coupling * inverse, coupling, x - matrix.diagonal[k])
        count += select(pivot < 0.0, 1.0, 0.0)
        inverse = 1.0 / select(abs(pivot) > 1e-150, pivot, select(pivot < 0.0, -1e-150, 1e-150))
    return count


@inlined
def gap_below_cluster(matrix: Tridiagonal, n: int, top: Lanes, width: float) -> tuple[Lanes, Lanes]:
    """Return how many eigenvalues lie within `width` of the top, and a bound on the way to the
    next."""
    count = count_above(matrix, n, top - width)
    gap = splat(0.0)
    trial = 2.0 * width
    while trial < 1.0:
        gap = select(count_above(matrix, n, top - trial) <= count, trial - width, gap)
        trial *= 2.0
    return count, gap
