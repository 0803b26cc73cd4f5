"""Householder reduction of Hermitian matrices to real tridiagonal form, one a lane."""

from __future__ import annotations

from typing import NamedTuple

from ..machine.jit import compiled, inlined
from ..machine.lanes import ComplexLanes, Lanes, abs2, conj, fma, inner, select, splat, sqrt, twin
from ..machine.memory import (
    ComplexLaneArray,
    LaneArray,
    Struct,
    array_of,
    as_lanes,
    complex_lane_array,
    lane_array,
    offset,
)
from .tridiagonal import ROW_SIZE, Tridiagonal, tridiagonal_in


class Hermitian(Struct):
    n: int
    upper: ComplexLaneArray  # the upper triangle of H by rows; then the reflectors, and scratch
    twin_memory: LaneArray

    def __init__(self, n: int) -> None:
        super().__init__()
        self.n = n
        self.upper = complex_lane_array(n * (n + 4 + ROW_SIZE // 2))
        self.twin_memory = lane_array(2 * n * (2 + ROW_SIZE))


class Reduction(NamedTuple):
    """H = Q·T·Q*, where Q is a product of reflectors times a diagonal of phases."""

    reflectors: ComplexLaneArray
    scales: LaneArray
    phases: ComplexLaneArray
    tridiagonal: Tridiagonal


class _Work(NamedTuple):
    upper: ComplexLaneArray
    update: ComplexLaneArray  # the last reflector r leaves r·update* + update·r* to be added
    product: ComplexLaneArray
    reflector_scales: LaneArray
    phases: ComplexLaneArray
    tridiagonal: Tridiagonal


@inlined
def reduction_of(matrix: Hermitian, n: int) -> Reduction:
    phases = offset(matrix.upper, n * (n + 2))
    scales = as_lanes(offset(phases, n))
    return Reduction(matrix.upper, scales, phases, tridiagonal_in(offset(scales, n), n))


@inlined
def with_negative(matrix: Hermitian, n: int) -> Reduction:
    """That of H and −H in twin lanes: the opposite side of W(A) needs no reduction of its own."""
    plain, sign = reduction_of(matrix, n), twin(1.0, 1.0)
    phases = array_of(twin(0j, 0j), matrix.twin_memory)
    tridiagonal = tridiagonal_in(array_of(sign, offset(phases, n)), n)
    for k in range(n):
        tridiagonal.diagonal[k] = plain.tridiagonal.diagonal[k] * twin(1.0, -1.0)
        tridiagonal.off_diagonal[k] = plain.tridiagonal.off_diagonal[k] * twin(1.0, 1.0)
        phases[k], sign = plain.phases[k] * sign, sign * twin(1.0, -1.0)
    return Reduction(plain.reflectors, plain.scales, phases, tridiagonal)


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
def _catch_up(matrix: _Work, n: int, k: int, i: int) -> None:
    """Apply reflector k to row i."""
    row, reflector, update = offset(matrix.upper, i * n), offset(matrix.upper, k * n), matrix.update
    reflector_i, update_i = reflector[i], update[i]
    matrix.tridiagonal.diagonal[i] = fma(
        2.0, inner(reflector_i, update_i), matrix.tridiagonal.diagonal[i]
    )
    for j in range(i + 1, n):
        row[j] = fma(update_i, conj(reflector[j]), fma(reflector_i, conj(update[j]), row[j]))


@inlined
def _sweep(matrix: _Work, n: int, k: int, catches_up: bool) -> None:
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
def _eliminate(matrix: _Work, n: int, k: int, catches_up: bool) -> None:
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
def _reduce(hermitian: Hermitian, n: int) -> None:
    upper, scales, phases, tridiagonal = reduction_of(hermitian, n)
    update = offset(upper, n * n)
    matrix = _Work(upper, update, offset(update, n), scales, phases, tridiagonal)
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
def _reflect(
    q: Reduction,
    n: int,
    k: int,
    following: int,
    first: int,
    overlap: ComplexLanes,
    x: ComplexLaneArray,
) -> ComplexLanes:
    """x += overlap·(reflector k), from entry `first` on; and its overlap there with another."""
    reflector, other = offset(q.reflectors, k * n), offset(q.reflectors, following * n)
    entry = x[first] = fma(overlap, reflector[first], x[first])
    total = conj(other[first]) * entry
    for j in range(first + 1, n):
        entry = x[j] = fma(overlap, reflector[j], x[j])
        total += conj(other[j]) * entry
    return total


@inlined
def from_tridiagonal_basis(
    q: Reduction, n: int, x: LaneArray | ComplexLaneArray, result: ComplexLaneArray
) -> None:
    """result = Q·x."""
    for k in range(n):
        result[k] = q.phases[k] * x[k]
    if n < 3:
        return
    last = offset(q.reflectors, (n - 3) * n)
    overlap = conj(last[n - 2]) * result[n - 2] + conj(last[n - 1]) * result[n - 1]
    for k in range(n - 3, 0, -1):
        head = conj(q.reflectors[(k - 1) * n + k]) * result[k]
        overlap = head + _reflect(q, n, k, k - 1, k + 1, overlap * -q.scales[k], result)
    overlap *= -q.scales[0]
    for j in range(1, n):
        result[j] = fma(overlap, q.reflectors[j], result[j])


@inlined
def to_tridiagonal_basis(q: Reduction, n: int, x: ComplexLaneArray) -> None:
    """x ← Q*·x."""
    if n > 2:
        overlap = conj(q.reflectors[1]) * x[1]
        for j in range(2, n):
            overlap += conj(q.reflectors[j]) * x[j]
        for k in range(n - 3):
            overlap *= -q.scales[k]
            x[k + 1] = fma(overlap, q.reflectors[k * n + k + 1], x[k + 1])
            overlap = _reflect(q, n, k, k + 1, k + 2, overlap, x)
        overlap *= -q.scales[n - 3]
        for j in range(n - 2, n):
            x[j] = fma(overlap, q.reflectors[(n - 3) * n + j], x[j])
    for k in range(n):
        x[k] = conj(q.phases[k]) * x[k]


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
