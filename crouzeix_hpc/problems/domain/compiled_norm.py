"""‖g(A)‖₂ for an upper triangular A, with its gradient and a bound on its rounding error.

The domain is mapped to the right half-plane by z ↦ w. There g is the product of the factors
(w − ω)/(w + ω̄), where ω is the image of a zero. A name that ends in `_slope` holds the derivatives
of the norm by the real and imaginary parts of that array, as complex numbers.
"""

from __future__ import annotations

import cmath
import math

from ...kernel.linalg.hermitian import Hermitian
from ...kernel.linalg.top_vector import top_eigenvector
from ...kernel.machine.jit import compiled, inlined
from ...kernel.machine.lanes import splat
from ...kernel.machine.memory import (
    Complexes,
    ComplexLaneArray,
    Reals,
    Struct,
    complex_lane_array,
    complexes,
    offset,
    reals,
    shaped,
)
from ...kernel.machine.vectors import get_entry, scaled, squared

# Beyond this |log w| squares of w could overflow. A factor is constant to rounding long before.
_FARTHEST = 250.0
# What one complex operation may lose, as a share of its operands.
_ROUNDING = 2.0**-52


class Norm(Struct):
    n: int
    angle: float  # of the sector, in radians; 0 for the strip
    A: Complexes
    zeros: Complexes
    value: float
    error: float
    A_slope: Complexes
    zeros_slope: Complexes
    images: Complexes  # w of each eigenvalue, and then of each zero
    image_errors: Reals
    factors: Complexes  # by eigenvalue and zero
    reciprocals: Complexes  # of the factors' denominators
    G: Complexes  # g(A)
    G_slope: Complexes
    term_sizes: Reals  # of the sum that gave each entry of G
    gram: Hermitian
    gram_vector: ComplexLaneArray
    left: Complexes
    right: Complexes

    def __init__(self, n: int, angle: float) -> None:
        super().__init__()
        self.n = n
        self.angle = angle
        self.A, self.A_slope, self.G, self.G_slope = (complexes(n * n) for _ in range(4))
        self.factors = complexes(n * n)
        self.reciprocals = complexes(n * n)
        self.zeros, self.zeros_slope, self.left, self.right = (complexes(n) for _ in range(4))
        self.images = complexes(2 * n)
        self.image_errors = reals(2 * n)
        self.term_sizes = reals(n * n)
        self.gram = Hermitian(n)
        self.gram_vector = complex_lane_array(n)


@inlined
def reciprocal(z: complex) -> complex:
    """Return 1/z. Numba's own division raises an exception at 0."""
    return scaled(z.conjugate(), 1.0 / squared(z))


@inlined
def _size(z: complex) -> float:
    return abs(z.real) + abs(z.imag)


@inlined
def _log_of_image(z: complex, angle: float) -> complex:
    if angle == 0.0:
        return scaled(z, math.pi / 2)
    # A narrow sector's points all lie near 1, where the logarithm of |z| would lose digits.
    excess = (z.real - 1.0) * (z.real + 1.0) + z.imag * z.imag
    twice = math.log1p(excess) if abs(excess) < 0.5 else math.log(squared(z))
    return scaled(complex(twice / 2, math.atan2(z.imag, z.real)), math.pi / (2 * angle))


@inlined
def _slope_by_point(by_log: complex, z: complex, angle: float) -> complex:
    """Return the slope by z from the slope by log w."""
    if angle == 0.0:
        return scaled(by_log, math.pi / 2)
    return scaled(by_log * reciprocal(z).conjugate(), math.pi / (2 * angle))


@compiled
def _apply_g(norm: Norm) -> bool:
    """Compute G = g(A) by Parlett's recurrence, which follows from G·A = A·G.

    Returns False if a point lies too far out.
    """
    n = norm.n
    images = norm.images
    A = shaped(norm.A, (n, n))
    G = shaped(norm.G, (n, n))
    sizes = shaped(norm.term_sizes, (n, n))
    for i in range(2 * n - 1):
        logarithm = _log_of_image(A[i, i] if i < n else norm.zeros[i - n], norm.angle)
        if not abs(logarithm.real) < _FARTHEST:
            return False
        images[i] = cmath.exp(logarithm)
        norm.image_errors[i] = _ROUNDING * (2.0 + _size(logarithm)) * _size(images[i])
    for j in range(n):
        product = 1 + 0j
        for k in range(n - 1):
            inverse = reciprocal(images[j] + images[n + k].conjugate())
            factor = (images[j] - images[n + k]) * inverse
            norm.reciprocals[j * n + k] = inverse
            norm.factors[j * n + k] = factor
            product *= factor
        G[j, j] = product
        for i in range(j - 1, -1, -1):
            total = 0j
            size = 0.0
            for k in range(i, j):
                plus = G[i, k] * A[k, j]
                minus = A[i, k + 1] * G[k + 1, j]
                total += plus - minus
                size += _size(plus) + _size(minus)
            G[i, j] = total * reciprocal(A[i, i] - A[j, j])
            sizes[i, j] = size
    return True


@compiled
def evaluate_norm(norm: Norm) -> None:
    """Set `value`, and the singular vectors. It is NaN where eigenvalues coincide."""
    n = norm.n
    left = norm.left
    right = norm.right
    G = shaped(norm.G, (norm.n, norm.n))
    norm.value = math.nan
    if not _apply_g(norm):
        return
    largest = 0.0
    for i in range(n):
        for j in range(i, n):
            largest = max(largest, _size(G[i, j]))
    scale = 1.0 / (largest * largest)
    for i in range(n):
        for j in range(i, n):
            total = 0j
            for k in range(i + 1):
                total += G[k, i].conjugate() * G[k, j]
            norm.gram.upper[i * n + j] = splat(scaled(total, scale))
    top_eigenvector(norm.gram, norm.gram_vector)
    right_square = left_square = 0.0
    for i in range(n - 1, -1, -1):
        right[i] = get_entry(offset(norm.gram_vector, i), 0)
        total = 0j
        for j in range(i, n):
            total += G[i, j] * right[j]
        left[i] = total
        right_square = right_square + squared(right[i])
        left_square = left_square + squared(total)
    for i in range(n):
        left[i] = scaled(left[i], 1.0 / math.sqrt(left_square))
        right[i] = scaled(right[i], 1.0 / math.sqrt(right_square))
    norm.value = math.sqrt(left_square / right_square)


@inlined
def _differentiate_product(norm: Norm, j: int, slope: complex) -> complex:
    """Differentiate g at eigenvalue j.

    Returns the slope by that eigenvalue's log w, and adds the zeros'.

    The other factors are multiplied up from both ends, since this one may be 0.
    """
    n = norm.n
    images = norm.images
    errors = norm.image_errors
    before = norm.left
    factors = offset(norm.factors, j * n)
    reciprocals = offset(norm.reciprocals, j * n)
    before[0] = slope.conjugate()
    after = 1 + 0j
    total = 0j
    for k in range(n - 2):
        before[k + 1] = before[k] * factors[k]
    for k in range(n - 2, -1, -1):
        weight = before[k] * after * reciprocals[k]
        zero = images[n + k]
        total += weight * scaled(reciprocals[k], 2.0 * zero.real)
        norm.zeros_slope[k] -= (weight.conjugate() + weight * factors[k]) * zero.conjugate()
        norm.error += 2.0 * _size(weight) * (errors[j] + errors[n + k])
        after *= factors[k]
    return (total * images[j]).conjugate()


@compiled
def differentiate_norm(norm: Norm) -> None:
    """Run the recurrence backwards, and set the slopes and `error`.

    The recurrence is linear in G, so each rounding error enters the norm times a slope found here.
    """
    n = norm.n
    shape = (norm.n, norm.n)
    A = shaped(norm.A, shape)
    G = shaped(norm.G, shape)
    sizes = shaped(norm.term_sizes, shape)
    A_slope = shaped(norm.A_slope, shape)
    G_slope = shaped(norm.G_slope, shape)
    for i in range(n):
        norm.zeros_slope[i] = 0j
        for j in range(n):
            A_slope[i, j], G_slope[i, j] = 0j, norm.left[i] * norm.right[j].conjugate()
    norm.error = 4.0 * n * _ROUNDING * norm.value  # of the singular value itself
    for j in range(n - 1, -1, -1):
        for i in range(j):
            weight = G_slope[i, j] * reciprocal(A[i, i] - A[j, j]).conjugate()
            norm.error += 2.0 * _ROUNDING * _size(weight) * sizes[i, j]
            A_slope[i, i] -= weight * G[i, j].conjugate()
            A_slope[j, j] += weight * G[i, j].conjugate()
            for k in range(i, j):
                G_slope[i, k] += weight * A[k, j].conjugate()
                A_slope[k, j] += weight * G[i, k].conjugate()
                G_slope[k + 1, j] -= weight * A[i, k + 1].conjugate()
                A_slope[i, k + 1] -= weight * G[k + 1, j].conjugate()
        by_log = _differentiate_product(norm, j, G_slope[j, j])
        A_slope[j, j] += _slope_by_point(by_log, A[j, j], norm.angle)
    for k in range(n - 1):
        norm.zeros_slope[k] = _slope_by_point(norm.zeros_slope[k], norm.zeros[k], norm.angle)
