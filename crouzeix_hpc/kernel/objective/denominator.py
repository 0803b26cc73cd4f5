"""P = p̂(Â) and its top singular triple P·w = D·u. Rows of matrices run across lanes."""

from __future__ import annotations

import math

import numpy as np

from ..linalg.hermitian import (
    Hermitian,
    from_tridiagonal_basis,
    reduce_to_tridiagonal,
    top_pair_of_two,
)
from ..linalg.tridiagonal import top_eigenpair
from ..machine.jit import compiled, inlined
from ..machine.lanes import LANES, abs2, conj, fma, lane_max, lane_sum, maximum, splat
from ..machine.memory import (
    ComplexLaneArray,
    LaneArray,
    Struct,
    complex_lane_array,
    lane_array,
    offset,
    padded,
)
from ..machine.vectors import get_entry, scaled, set_entry, squared
from .frame import Frame, exponent_of, times_power_of_two

# The power method runs when it provably gains this factor a step, and goes on to rounding level.
_POWER_RATE = 0.03
_VECTOR_ERROR = 1e-15


class Denominator(Struct):
    identity: LaneArray
    product: ComplexLaneArray  # P
    spare: ComplexLaneArray
    left: ComplexLaneArray  # the conjugate of u
    right: ComplexLaneArray  # w
    gram: Hermitian
    gram_vector: ComplexLaneArray
    value: float  # D

    def __init__(self, n: int) -> None:
        super().__init__()
        blocks = padded(n) // LANES
        self.identity = lane_array(n * blocks)
        self.identity[:] = np.eye(n, padded(n)).ravel()
        self.product, self.spare = complex_lane_array(n * blocks), complex_lane_array(n * blocks)
        self.left, self.right = complex_lane_array(blocks), complex_lane_array(blocks)
        self.gram, self.gram_vector = Hermitian(n), complex_lane_array(n)


@inlined
def combine_rows(
    frame: Frame, weights: ComplexLaneArray, rows: ComplexLaneArray, result: ComplexLaneArray
) -> None:
    """result = Σ weights[k]·rows[k]."""
    blocks = frame.blocks
    for block in range(blocks):
        total = splat(0j)
        for k in range(frame.n):
            total += get_entry(weights, k) * rows[k * blocks + block]
        result[block] = total


@inlined
def _apply_polynomial(denominator: Denominator, frame: Frame) -> None:
    """Horner's rule, skipping the zeros below the band."""
    n, blocks, identity = frame.n, frame.blocks, denominator.identity
    product, spare = denominator.product, denominator.spare
    for position in range(n * blocks):
        product[position] = frame.coefficients[frame.m] * identity[position]
    for step in range(frame.m):
        coefficient = splat(frame.coefficients[frame.m - 1 - step])
        anchor = frame.anchors[frame.m - 1 - step]
        for block in range(blocks):
            last = min(n, (block + 1) * LANES + step * frame.subdiagonals)
            for i in range(n):
                row, total = offset(frame.matrix, i * n), coefficient * identity[i * blocks + block]
                if frame.is_anchored:
                    total -= anchor * product[i * blocks + block]
                if frame.is_real and not frame.is_anchored:
                    for k in range(max(0, i - frame.subdiagonals), last):
                        total = fma(row[k].real, product[k * blocks + block].real, total)
                else:
                    for k in range(max(0, i - frame.subdiagonals), last):
                        total += row[k] * product[k * blocks + block]
                spare[i * blocks + block] = total
        product, spare = spare, product
    denominator.product, denominator.spare = product, spare


@inlined
def _rescale(denominator: Denominator, frame: Frame) -> bool:
    """Scale P, and p̂ with it, to entries of about 1. False if P is zero."""
    product, size, largest = denominator.product, frame.n * frame.blocks, splat(0.0)
    for position in range(size):
        entry = product[position]
        largest = maximum(largest, maximum(abs(entry.real), abs(entry.imag)))
    exponent = exponent_of(lane_max(largest))
    if exponent < -1000:
        return False
    factor = times_power_of_two(1 + 0j, -exponent).real
    for position in range(size):
        product[position] = product[position] * factor
    for power in range(frame.m + 1):
        frame.coefficients[power] = scaled(frame.coefficients[power], factor)
    frame.value_exponent += exponent
    frame.anchored_error *= factor
    frame.conversion_error *= factor
    return True


@inlined
def _normalize(vector: ComplexLaneArray, blocks: int) -> float:
    total = splat(0.0)
    for block in range(blocks):
        total += abs2(vector[block])
    norm = math.sqrt(lane_sum(total))
    for block in range(blocks):
        vector[block] = vector[block] * (1.0 / norm)
    return norm


@compiled
def _left_from_right(denominator: Denominator, frame: Frame) -> float:
    blocks, total = frame.blocks, 0.0
    _normalize(denominator.right, blocks)
    for i in range(frame.n):
        row = splat(0j)
        for block in range(blocks):
            row = fma(denominator.product[i * blocks + block], denominator.right[block], row)
        entry = complex(lane_sum(row.real), -lane_sum(row.imag))
        set_entry(denominator.left, i, entry)
        total += squared(entry)
    denominator.value = math.sqrt(total)
    return total


@inlined
def _try_power_method(denominator: Denominator, frame: Frame) -> bool:
    n, blocks, product, right = frame.n, frame.blocks, denominator.product, denominator.right
    frobenius, longest, longest_row = 0.0, 0.0, 0
    for i in range(n):
        row = splat(0.0)
        for block in range(blocks):
            row += abs2(product[i * blocks + block])
        length = lane_sum(row)
        frobenius += length
        if length > longest:
            longest, longest_row = length, i
    for block in range(blocks):
        right[block] = conj(product[longest_row * blocks + block])
    square = _left_from_right(denominator, frame)
    rate = (frobenius - square) / square + n * 1e-16  # bounds σ₂²/σ₁² and tan² of w's error
    if not rate < _POWER_RATE:
        return False
    error = math.sqrt(rate)
    while error > _VECTOR_ERROR:
        combine_rows(frame, denominator.left, product, right)
        for block in range(blocks):
            right[block] = conj(right[block])
        _left_from_right(denominator, frame)
        error *= rate
    return True


@inlined
def _solve_gram(denominator: Denominator, frame: Frame) -> None:
    """w as the top eigenvector of P*P."""
    n, blocks, product, gram = frame.n, frame.blocks, denominator.product, denominator.gram
    vector, row, factor = denominator.gram_vector, denominator.right, 0.5 / (n * n)
    for i in range(n):
        for block in range(i // LANES, blocks):
            total = splat(0j)
            for k in range(n):
                weight = get_entry(offset(product, k * blocks), i).conjugate()
                total += weight * product[k * blocks + block]
            row[block] = total * factor
        for j in range(i, n):
            gram.upper[i * n + j] = splat(get_entry(row, j))
    if n == 2:
        upper = gram.upper
        _, _, vector[0], vector[1] = top_pair_of_two(upper[0].real, upper[1], upper[3].real)
    else:
        _spread_spectrum(gram)
        reduce_to_tridiagonal(gram)
        top_eigenpair(gram.tridiagonal, n, splat(2.0))
        from_tridiagonal_basis(gram, n, gram.tridiagonal.vector, vector)
    for i in range(n):
        set_entry(denominator.right, i, get_entry(offset(vector, i), 0))
    _left_from_right(denominator, frame)


@inlined
def _spread_spectrum(gram: Hermitian) -> None:
    """Shift and scale to trace 0 and norm about 1, which the eigensolver's margin assumes."""
    n, upper, mean, total = gram.n, gram.upper, splat(0.0), splat(1e-200)
    for i in range(n):
        mean += upper[i * n + i].real * (1.0 / n)
    for i in range(n):
        upper[i * n + i] = upper[i * n + i] - mean
        for j in range(i, n):
            total += abs2(upper[i * n + j])
    factor = 1.0 / math.sqrt(2.0 * lane_max(total))
    for i in range(n):
        for j in range(i, n):
            upper[i * n + j] = upper[i * n + j] * factor


@compiled
def evaluate_denominator(denominator: Denominator, frame: Frame) -> bool:
    """False if p(A) = 0."""
    _apply_polynomial(denominator, frame)
    return find_top_triple(denominator, frame)


@compiled
def find_top_triple(denominator: Denominator, frame: Frame) -> bool:
    """Of `product`. False if that is zero."""
    if not _rescale(denominator, frame):
        return False
    if frame.n == 2 or not _try_power_method(denominator, frame):
        _solve_gram(denominator, frame)
    for block in range(frame.blocks):
        denominator.left[block] = denominator.left[block] * (1.0 / denominator.value)
    return True
