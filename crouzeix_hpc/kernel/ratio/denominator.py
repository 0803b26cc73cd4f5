"""P = p̂(Â) and its top singular triple P·w = D·u. Rows of matrices run across lanes."""

from __future__ import annotations

import math

from ..linalg.hermitian import Hermitian
from ..linalg.planes import Planes, block_at, entry_at, set_block, times_vector, vector_times
from ..linalg.top_vector import top_eigenvector
from ..machine.jit import compiled, inlined
from ..machine.lanes import LANES, Kind, abs2, as_kind, conj, fma, lane_sum, splat
from ..machine.memory import ComplexLaneArray, Struct, complex_lane_array, offset
from ..machine.vectors import get_entry, scaled, set_entry
from .frame import Frame, exponent_of, largest_part, times_power_of_two

# The power method runs when it provably gains enough a step, and goes on to rounding level. The
# eigensolver costs the more steps, the larger the matrix.
_POWER_RATE_PER_ROW = 0.015
_SLOWEST_POWER_RATE = 0.2
_VECTOR_ERROR = 1e-15


class Denominator(Struct):
    product: Planes  # P
    spare: Planes
    left: ComplexLaneArray  # the conjugate of u
    right: ComplexLaneArray  # w
    gram: Hermitian
    gram_vector: ComplexLaneArray
    value: float  # D

    def __init__(self, n: int) -> None:
        super().__init__()
        self.product = Planes(n)
        self.spare = Planes(n)
        self.left, self.right = (complex_lane_array(self.product.blocks) for _ in range(2))
        self.gram = Hermitian(n)
        self.gram_vector = complex_lane_array(n)


@inlined
def has_real_terms(frame: Frame) -> bool:
    return frame.is_real != 0 and frame.is_anchored == 0


@inlined
def _apply_polynomial(kind: Kind, denominator: Denominator, frame: Frame) -> None:
    """Compute p(A) by Horner's rule, and skip the zeros below the band."""
    n = frame.n
    m = frame.m
    matrix = frame.matrix
    identity = frame.identity
    c = frame.coefficients
    product = denominator.product
    spare = denominator.spare
    blocks = matrix.blocks
    band = frame.subdiagonals
    if m and m % 2 == 0:  # they change places at each step
        product, spare = spare, product
    slope, level = (c[m], c[m - 1] - c[m] * frame.anchors[m - 1]) if m else (0j, c[0])
    for block in range(n * blocks):
        entries = as_kind(kind, block_at(matrix, block))
        diagonal = identity[block]
        set_block(
            product, block, fma(as_kind(kind, slope), entries, as_kind(kind, level) * diagonal)
        )
    for step in range(1, m):
        coefficient = as_kind(kind, c[m - 1 - step])
        anchor = frame.anchors[m - 1 - step]
        for block in range(blocks):
            last = min(n, (block + 1) * LANES + step * band)
            for i in range(n):
                total = coefficient * identity[i * blocks + block]
                if frame.is_anchored:
                    total -= as_kind(kind, anchor * block_at(product, i * blocks + block))
                for k in range(max(0, i - band), last):
                    entry = as_kind(kind, entry_at(matrix, i * matrix.stride + k))
                    total += entry * as_kind(kind, block_at(product, k * blocks + block))
                set_block(spare, i * blocks + block, total)
        product, spare = spare, product


@inlined
def _rescale(denominator: Denominator, frame: Frame) -> bool:
    """Scale P, and p̂ with it, to entries of about 1. False if P is zero."""
    product = denominator.product
    exponent = exponent_of(largest_part(product))
    if exponent < -1000:
        return False
    factor = times_power_of_two(1 + 0j, -exponent).real
    for block in range(frame.n * product.blocks):
        set_block(product, block, block_at(product, block) * factor)
    for power in range(frame.m + 1):
        frame.coefficients[power] = scaled(frame.coefficients[power], factor)
    frame.value_exponent += exponent
    frame.anchored_error *= factor
    frame.conversion_error *= factor
    return True


@inlined
def _square_norm(vector: ComplexLaneArray, blocks: int) -> float:
    total = splat(0.0)
    for block in range(blocks):
        total += abs2(vector[block])
    return lane_sum(total)


@inlined
def _conjugate(vector: ComplexLaneArray, blocks: int, factor: float) -> None:
    for block in range(blocks):
        vector[block] = conj(vector[block]) * factor


@inlined
def _try_power_method(kind: Kind, denominator: Denominator) -> bool:
    """Try the power method, which leaves multiples of w in `right`, and of u in `left`."""
    product = denominator.product
    left = denominator.left
    right = denominator.right
    n = product.n
    blocks = product.blocks
    frobenius = 0.0
    longest = 0.0
    longest_row = 0
    for i in range(n):
        row = splat(0.0)
        for block in range(blocks):
            row += abs2(as_kind(kind, block_at(product, i * blocks + block)))
        length = lane_sum(row)
        frobenius += length
        if length > longest:
            longest = length
            longest_row = i
    for block in range(blocks):
        right[block] = conj(block_at(product, longest_row * blocks + block))
    times_vector(kind, product, right, left)
    square = _square_norm(left, blocks) / longest
    rate = (frobenius - square) / square + n * 1e-16  # bounds σ₂²/σ₁²
    if not rate < min(_POWER_RATE_PER_ROW * n, _SLOWEST_POWER_RATE):
        return False
    error = math.sqrt(rate / (1.0 - rate))  # the tangent of w's
    while error > _VECTOR_ERROR:
        _conjugate(left, blocks, 1.0 / square)
        vector_times(kind, left, product, right)
        _conjugate(right, blocks, 1.0)
        times_vector(kind, product, right, left)
        error *= rate
    return True


@inlined
def _solve_gram(denominator: Denominator) -> None:
    """Find w as the top eigenvector of P*P."""
    product = denominator.product
    gram = denominator.gram
    vector = denominator.gram_vector
    row = denominator.right
    n = product.n
    blocks = product.blocks
    for i in range(n):
        for block in range(i // LANES, blocks):
            total = splat(0j)
            for k in range(n):
                weight = entry_at(product, k * product.stride + i).conjugate()
                total += weight * block_at(product, k * blocks + block)
            row[block] = total * (0.5 / (n * n))
        for j in range(i, n):
            gram.upper[i * n + j] = splat(get_entry(row, j))
    top_eigenvector(gram, vector)
    for i in range(n):
        set_entry(denominator.right, i, get_entry(offset(vector, i), 0))
    times_vector(0j, product, denominator.right, denominator.left)


@compiled
def evaluate_denominator(denominator: Denominator, frame: Frame) -> bool:
    """Compute p(A) and its norm. Returns False if p(A) = 0."""
    if has_real_terms(frame):
        _apply_polynomial(0.0, denominator, frame)
    else:
        _apply_polynomial(0j, denominator, frame)
    return find_top_triple(denominator, frame)


@compiled
def find_top_triple(denominator: Denominator, frame: Frame) -> bool:
    """Find the top singular value and vectors of `product`. Returns False if that is zero."""
    if not _rescale(denominator, frame):
        return False
    if frame.n == 2:
        is_found = False
    elif has_real_terms(frame):
        is_found = _try_power_method(0.0, denominator)
    else:
        is_found = _try_power_method(0j, denominator)
    if not is_found:
        _solve_gram(denominator)
    left = denominator.left
    right = denominator.right
    blocks = frame.matrix.blocks
    left_norm = math.sqrt(_square_norm(left, blocks))
    right_norm = math.sqrt(_square_norm(right, blocks))
    denominator.value = left_norm / right_norm
    _conjugate(left, blocks, 1.0 / left_norm)
    for block in range(blocks):
        right[block] = right[block] * (1.0 / right_norm)
    return True
