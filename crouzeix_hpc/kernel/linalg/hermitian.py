"""Householder reduction of Hermitian matrices to real tridiagonal form, one a lane."""

from __future__ import annotations

from ..machine.jit import compiled, inlined
from ..machine.lanes import ComplexLanes, Lanes, abs2, conj, fma, inner, select, splat, sqrt
from ..machine.memory import (
    ComplexLaneArray,
    LaneArray,
    Struct,
    complex_lane_array,
    lane_array,
    offset,
)
from .tridiagonal import Tridiagonal


class Hermitian(Struct):
    """H = Q·T·Q*, where Q is a product of reflectors times a diagonal of phases."""

    n: int
    upper: ComplexLaneArray  # the upper triangle of H by rows; then the reflectors
    reflector_scales: LaneArray
    phases: ComplexLaneArray
    update: ComplexLaneArray  # the last reflector r leaves r·update* + update·r* to be added
    product: ComplexLaneArray
    tridiagonal: Tridiagonal

    def __init__(self, n: int) -> None:
        super().__init__()
        self.n = n
        self.upper = complex_lane_array(n * n)
        self.reflector_scales = lane_array(n)
        self.phases, self.update = complex_lane_array(n), complex_lane_array(n)
        self.product, self.tridiagonal = complex_lane_array(n), Tridiagonal(n)


@inlined
def polar(z: ComplexLanes) -> tuple[Lanes, ComplexLanes]:
    """Modulus and phase. A z whose square could underflow counts as zero, with phase 1."""
    square = abs2(z)
    modulus, is_normal = sqrt(square), square > 1e-200
    return select(is_normal, modulus, 0.0), select(is_normal, z * (1.0 / modulus), 1 + 0j)


@compiled
def reduce_to_tridiagonal(matrix: Hermitian) -> None:
    # A constant order lets LLVM unroll loops that are too short to pay for themselves.
    if matrix.n == 3:
        _reduce(matrix, 3)
    elif matrix.n == 4:
        _reduce(matrix, 4)
    elif matrix.n == 5:
        _reduce(matrix, 5)
    else:
        _reduce(matrix, matrix.n)


@inlined
def _catch_up(matrix: Hermitian, n: int, k: int, i: int) -> None:
    """Apply reflector k to row i."""
    row, reflector, update = offset(matrix.upper, i * n), offset(matrix.upper, k * n), matrix.update
    reflector_i, update_i = reflector[i], update[i]
    matrix.tridiagonal.diagonal[i] = fma(
        2.0, inner(reflector_i, update_i), matrix.tridiagonal.diagonal[i]
    )
    for j in range(i + 1, n):
        row[j] = fma(update_i, conj(reflector[j]), fma(reflector_i, conj(update[j]), row[j]))


@inlined
def _sweep(matrix: Hermitian, n: int, k: int, catches_up: bool) -> None:
    """product = H·reflector k, beyond row k. The same pass applies the reflector before."""
    upper, update, product = matrix.upper, matrix.update, matrix.product
    x, earlier, diagonal = (
        offset(upper, k * n),
        offset(upper, k * n - n),
        matrix.tridiagonal.diagonal,
    )
    for i in range(n - 1, k, -1):
        row, x_i, earlier_i, update_i = offset(upper, i * n), x[i], x[i], x[i]
        if catches_up:
            earlier_i, update_i = earlier[i], update[i]
            diagonal[i] = fma(2.0, inner(earlier_i, update_i), diagonal[i])
        total = diagonal[i] * x_i
        for j in range(i + 1, n):
            entry = row[j]
            if catches_up:
                entry = fma(earlier_i, conj(update[j]), entry)
                entry = row[j] = fma(update_i, conj(earlier[j]), entry)
            total += entry * x[j]
            product[j] = fma(conj(entry), x_i, product[j])
        product[i] = total


@inlined
def _eliminate(matrix: Hermitian, n: int, k: int, catches_up: bool) -> None:
    """Turn row k into the reflector that clears it."""
    if catches_up:
        _catch_up(matrix, n, k - 1, k)
    reflector, square, product = offset(matrix.upper, k * n), splat(0.0), matrix.product
    for j in range(k + 1, n):
        reflector[j] = conj(reflector[j])
        square += abs2(reflector[j])
    norm = matrix.tridiagonal.off_diagonal[k + 1] = sqrt(square)
    modulus, phase = polar(reflector[k + 1])
    reflector[k + 1] = phase * (modulus + norm)
    matrix.phases[k + 1] = -matrix.phases[k] * phase
    factor = select(square > 1e-100, 1.0 / fma(norm, modulus, square), 0.0)
    matrix.reflector_scales[k] = factor
    _sweep(matrix, n, k, catches_up)
    overlap = splat(0.0)
    for j in range(k + 1, n):
        overlap += inner(reflector[j], product[j])
    overlap *= 0.5 * factor
    for j in range(k + 1, n):
        matrix.update[j] = fma(overlap, reflector[j], -product[j]) * factor


@inlined
def _reduce(matrix: Hermitian, n: int) -> None:
    matrix.phases[0] = splat(1 + 0j)
    for k in range(n):
        matrix.tridiagonal.diagonal[k] = matrix.upper[k * n + k].real
    if n > 2:
        _eliminate(matrix, n, 0, False)
        for k in range(1, n - 2):
            _eliminate(matrix, n, k, True)
        _catch_up(matrix, n, n - 3, n - 2)
        _catch_up(matrix, n, n - 3, n - 1)
    if n > 1:
        last = conj(matrix.upper[(n - 2) * n + n - 1])
        matrix.tridiagonal.off_diagonal[n - 1], phase = polar(last)
        matrix.phases[n - 1] = matrix.phases[n - 2] * phase


@inlined
def negate(matrix: Hermitian) -> None:
    """Turn the reduction of H into one of −H: the opposite side of W(A) comes at half price."""
    for k in range(matrix.n):
        matrix.tridiagonal.diagonal[k] = -matrix.tridiagonal.diagonal[k]
        if k & 1:
            matrix.phases[k] = -matrix.phases[k]


@inlined
def _reflect(matrix: Hermitian, n: int, k: int, x: ComplexLaneArray) -> None:
    reflector = offset(matrix.upper, k * n)
    overlap = conj(reflector[n - 1]) * x[n - 1]
    for j in range(n - 2, k, -1):
        overlap += conj(reflector[j]) * x[j]
    overlap *= -matrix.reflector_scales[k]
    for j in range(n - 1, k, -1):
        x[j] = fma(overlap, reflector[j], x[j])


@inlined
def from_tridiagonal_basis(
    matrix: Hermitian, n: int, x: LaneArray | ComplexLaneArray, result: ComplexLaneArray
) -> None:
    """result = Q·x."""
    for k in range(n):
        result[k] = matrix.phases[k] * x[k]
    for k in range(n - 3, -1, -1):
        _reflect(matrix, n, k, result)


@inlined
def to_tridiagonal_basis(matrix: Hermitian, n: int, x: ComplexLaneArray) -> None:
    """x ← Q*·x."""
    for k in range(n - 2):
        _reflect(matrix, n, k, x)
    for k in range(n):
        x[k] = conj(matrix.phases[k]) * x[k]


@inlined
def top_pair_of_two(
    first: Lanes, coupling: ComplexLanes, last: Lanes
) -> tuple[Lanes, Lanes, ComplexLanes, ComplexLanes]:
    """Top eigenvalue, gap and unit eigenvector of [[first, coupling], [conj(coupling), last]]."""
    half_difference, square = 0.5 * (first - last), abs2(coupling)
    half_gap = sqrt(fma(half_difference, half_difference, square))
    large = half_gap + abs(half_difference) + 1e-140  # a multiple of I gets a unit vector too
    factor = 1.0 / sqrt(fma(large, large, square))
    is_first = half_difference >= 0.0
    top, bottom = select(is_first, large, coupling), select(is_first, conj(coupling), large)
    return fma(0.5, first + last, half_gap), 2.0 * half_gap, top * factor, bottom * factor
