"""Householder reduction of Hermitian matrices to real tridiagonal form, one a lane."""

from __future__ import annotations

from typing import NamedTuple

from ..machine.jit import compiled, inlined
from ..machine.lanes import (
    ComplexLanes,
    Lanes,
    abs2,
    conj,
    fma,
    inner,
    select,
    splat,
    sqrt,
    times_i,
    twin,
)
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
    update: ComplexLaneArray
    product: ComplexLaneArray
    scales: LaneArray
    phases: ComplexLaneArray
    diagonal: LaneArray
    off_diagonal: LaneArray


class _Pending(NamedTuple):
    """One entry each of r and of the update.

    The last reflector r leaves r·update* + update·r* to be added to H.
    """

    reflector: ComplexLanes
    update: ComplexLanes


@inlined
def reduction_of(matrix: Hermitian, n: int) -> Reduction:
    phases = offset(matrix.upper, n * (n + 2))
    scales = as_lanes(offset(phases, n))
    return Reduction(matrix.upper, scales, phases, tridiagonal_in(offset(scales, n), n))


@inlined
def with_negative(matrix: Hermitian, n: int) -> Reduction:
    """Return the reductions of H and −H in twin lanes, since the second follows from the first."""
    plain = reduction_of(matrix, n)
    sign = twin(1.0, 1.0)
    phases = array_of(twin(0j, 0j), matrix.twin_memory)
    tridiagonal = tridiagonal_in(array_of(sign, offset(phases, n)), n)
    for k in range(n):
        tridiagonal.diagonal[k] = plain.tridiagonal.diagonal[k] * twin(1.0, -1.0)
        tridiagonal.off_diagonal[k] = plain.tridiagonal.off_diagonal[k] * twin(1.0, 1.0)
        phases[k] = plain.phases[k] * sign
        sign = sign * twin(1.0, -1.0)
    return Reduction(plain.reflectors, plain.scales, phases, tridiagonal)


@inlined
def polar(z: ComplexLanes) -> tuple[Lanes, ComplexLanes]:
    """Return the modulus and phase.

    A z whose square could underflow counts as zero, with phase 1.
    """
    square = abs2(z)
    modulus = sqrt(square)
    is_normal = square > 1e-200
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
def _updated(entry: ComplexLanes, row: _Pending, column: _Pending) -> ComplexLanes:
    return fma(row.update, conj(column.reflector), fma(row.reflector, conj(column.update), entry))


@inlined
def _pending(work: _Work, earlier: ComplexLaneArray, i: int, is_due: bool) -> _Pending:
    """Return what the last reflector does to row i. Its diagonal entry gets it at once."""
    row = _Pending(earlier[i], work.update[i])
    if is_due:
        work.diagonal[i] = fma(2.0, inner(row.reflector, row.update), work.diagonal[i])
    return row


@inlined
def _sweep(work: _Work, n: int, k: int, catches_up: bool) -> Lanes:
    """Set product = H·x beyond row k, for x = reflector k, two rows at a time. Returns x*Hx.

    The same pass applies the reflector before.
    """
    x = offset(work.upper, k * n)
    diagonal = work.diagonal
    product = work.product
    earlier = offset(x, -n if catches_up else 0)
    form = splat(0.0)
    is_odd = (n - 1 - k) & 1
    if is_odd:
        _pending(work, earlier, n - 1, catches_up)
        product[n - 1] = diagonal[n - 1] * x[n - 1]
        form = diagonal[n - 1] * abs2(x[n - 1])
    for a in range(n - 2 - is_odd, k, -2):
        b = a + 1
        row_a = offset(work.upper, a * n)
        row_b = offset(work.upper, a * n + n)
        due_a = _pending(work, earlier, a, catches_up)
        due_b = _pending(work, earlier, b, catches_up)
        x_a = x[a]
        x_b = x[b]
        corner = row_a[b]
        if catches_up:
            corner = row_a[b] = _updated(corner, due_a, due_b)
        total_a = corner * x_b
        total_b = splat(0j)
        for j in range(b + 1, n):
            entry_a = row_a[j]
            entry_b = row_b[j]
            x_j = x[j]
            if catches_up:
                due = _Pending(earlier[j], work.update[j])
                entry_a = row_a[j] = _updated(entry_a, due_a, due)
                entry_b = row_b[j] = _updated(entry_b, due_b, due)
            total_a = fma(entry_a, x_j, total_a)
            total_b = fma(entry_b, x_j, total_b)
            product[j] = fma(conj(entry_a), x_a, fma(conj(entry_b), x_b, product[j]))
        whole_a = fma(diagonal[a], x_a, total_a)
        whole_b = fma(diagonal[b], x_b, total_b)
        product[a] = whole_a
        product[b] = fma(conj(corner), x_a, whole_b)
        form += inner(x_a, whole_a + total_a) + inner(x_b, whole_b + total_b)
    return form


@inlined
def _finish_row(work: _Work, n: int, k: int, form: Lanes) -> Lanes:
    """Apply reflector k − 1 to row k, finding its update, and conjugate the row. Returns ‖row‖²."""
    row = offset(work.upper, k * n)
    earlier = offset(work.upper, k * n - n)
    factor = work.scales[k - 1]
    weight = 0.5 * factor * factor * form
    square = splat(0.0)
    work.update[k] = fma(weight, earlier[k], -factor * work.product[k])
    due_k = _pending(work, earlier, k, True)
    for j in range(k + 1, n):
        update = work.update[j] = fma(weight, earlier[j], -factor * work.product[j])
        entry = row[j] = conj(_updated(row[j], due_k, _Pending(earlier[j], update)))
        square += abs2(entry)
    return square


@inlined
def _make_reflector(work: _Work, n: int, k: int, square: Lanes) -> None:
    """Turn the conjugated row k into the reflector that clears it."""
    head = offset(work.upper, k * n + k + 1)
    norm = work.off_diagonal[k + 1] = sqrt(square)
    modulus, phase = polar(head[0])
    head[0] = phase * (modulus + norm)
    work.phases[k + 1] = -work.phases[k] * phase
    work.scales[k] = select(square > 1e-100, 1.0 / fma(norm, modulus, square), 0.0)


@inlined
def _reduce(matrix: Hermitian, n: int) -> None:
    upper, scales, phases, tridiagonal = reduction_of(matrix, n)
    diagonal = tridiagonal.diagonal
    off_diagonal = tridiagonal.off_diagonal
    update = offset(upper, n * n)
    work = _Work(upper, update, offset(update, n), scales, phases, diagonal, off_diagonal)
    square = splat(0.0)
    phases[0] = splat(1 + 0j)
    diagonal[0] = upper[0].real
    for j in range(1, n):
        diagonal[j] = upper[j * n + j].real
        upper[j] = conj(upper[j])
        square += abs2(upper[j])
    if n > 2:
        _make_reflector(work, n, 0, square)
        square = _finish_row(work, n, 1, _sweep(work, n, 0, False))
        for k in range(1, n - 2):
            _make_reflector(work, n, k, square)
            square = _finish_row(work, n, k + 1, _sweep(work, n, k, True))
        _pending(work, offset(upper, (n - 3) * n), n - 1, True)
    if n > 1:
        off_diagonal[n - 1], phase = polar(upper[(n - 1) * n - 1])
        phases[n - 1] = phases[n - 2] * phase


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
    """Add overlap·(reflector k) to x from entry `first` on, and return its overlap there with
    another."""
    reflector = offset(q.reflectors, k * n)
    other = offset(q.reflectors, following * n)
    entry = x[first] = fma(overlap, reflector[first], x[first])
    by_real = other[first].real * entry
    by_imag = other[first].imag * entry
    for j in range(first + 1, n):
        entry = x[j] = fma(overlap, reflector[j], x[j])
        by_real = fma(other[j].real, entry, by_real)
        by_imag = fma(other[j].imag, entry, by_imag)
    return by_real - times_i(by_imag)


@inlined
def from_tridiagonal_basis(
    q: Reduction, n: int, x: LaneArray | ComplexLaneArray, result: ComplexLaneArray
) -> None:
    """Set result = Q·x."""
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
    """Set x ← Q*·x."""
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
    """Return the top eigenvalue, gap and unit eigenvector of [[first, coupling], [conj(coupling),
    last]]."""
    half_difference = 0.5 * (first - last)
    square = abs2(coupling)
    half_gap = sqrt(fma(half_difference, half_difference, square))
    large = half_gap + abs(half_difference) + 1e-140  # a multiple of I gets a unit vector too
    factor = 1.0 / sqrt(fma(large, large, square))
    is_first = half_difference >= 0.0
    top = select(is_first, large, coupling)
    bottom = select(is_first, conj(coupling), large)
    return fma(0.5, first + last, half_gap), 2.0 * half_gap, top * factor, bottom * factor
