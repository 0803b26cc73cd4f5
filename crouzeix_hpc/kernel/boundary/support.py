"""Boundary points of W(Â) for LANES outward normals u = e^{iφ} at once.

The support function h(φ) is the top eigenvalue of H = Re(ū·Â), with eigenvector v. The boundary
point is z = u·(h + ih′), and it moves at dz/dφ = iuρ, where ρ = h + h″ is the radius of curvature.
Perturbation theory gives h′ = v*H′v, ρ = 2·v′*H′v and ρ′ = 6·v′*(H′ − h′)v′.
"""

from __future__ import annotations

from typing import NamedTuple

from ..linalg.hermitian import (
    Hermitian,
    from_tridiagonal_basis,
    multiply_trailing,
    negate,
    reduce_to_tridiagonal,
    to_tridiagonal_basis,
    top_pair_of_two,
)
from ..linalg.tridiagonal import solve_shifted, top_eigenpair
from ..machine.jit import compiled, inlined
from ..machine.lanes import (
    ComplexLanes,
    Lanes,
    abs2,
    conj,
    fma,
    inner,
    make_complex,
    maximum,
    splat,
)
from ..machine.memory import (
    Complexes,
    ComplexLaneArray,
    Struct,
    complex_lane_array,
    complexes,
    offset,
)
from .pair import Pair


class Support(Struct):
    n: int
    real_part: Complexes  # (Â + Â*)/2
    imag_part: Complexes  # (Â − Â*)/2i
    hermitian: Hermitian  # H
    derivative: ComplexLaneArray  # H′, upper triangle
    residual: ComplexLaneArray
    correction: ComplexLaneArray

    def __init__(self, n: int) -> None:
        super().__init__()
        self.n = n
        self.real_part, self.imag_part = complexes(n * n), complexes(n * n)
        self.hermitian = Hermitian(n)
        self.derivative = complex_lane_array(n * n)
        self.residual, self.correction = complex_lane_array(n), complex_lane_array(n)


class BoundaryPoints(NamedTuple):
    normal: ComplexLanes
    point: ComplexLanes
    radius: Lanes  # ρ
    radius_slope: Lanes  # ρ′
    gap: Lanes  # at most the distance from the top eigenvalue to the next


@inlined
def split_matrix(support: Support, pair: Pair) -> None:
    n = pair.n
    for i in range(n):
        for j in range(i, n):
            above, below = pair.matrix[i * n + j], pair.matrix[j * n + i].conjugate()
            both, skew = above + below, above - below
            support.real_part[i * n + j] = complex(0.5 * both.real, 0.5 * both.imag)
            support.imag_part[i * n + j] = complex(0.5 * skew.imag, -0.5 * skew.real)


@compiled
def aim(support: Support, normal: ComplexLanes) -> None:
    """Form H and H′ for these normals, ready for `boundary_points`."""
    n, upper, derivative = support.n, support.hermitian.upper, support.derivative
    cosine, sine = normal.real, normal.imag
    for i in range(n):
        for position in range(i * n + i, i * n + n):
            real, imag = support.real_part[position], support.imag_part[position]
            upper[position] = fma(cosine, real, sine * imag)
            derivative[position] = fma(cosine, imag, -sine * real)
    if n != 2:
        reduce_to_tridiagonal(support.hermitian)


@inlined
def turn_around(support: Support) -> None:
    """As `aim` at the opposite normals, without another reduction."""
    n, upper, derivative = support.n, support.hermitian.upper, support.derivative
    for i in range(n):
        for position in range(i * n + i, i * n + n):
            derivative[position] = -derivative[position]
    if n == 2:
        upper[0], upper[1], upper[3] = -upper[0], -upper[1], -upper[3]
    else:
        negate(support.hermitian)


@inlined
def _project_out(tridiagonal_vector: Lanes, x: ComplexLaneArray, n: int) -> None:
    overlap = splat(0j)
    for k in range(n):
        overlap = fma(tridiagonal_vector[k], x[k], overlap)
    for k in range(n):
        x[k] = fma(-tridiagonal_vector[k], overlap, x[k])


@inlined
def _points_of_two(
    support: Support, normal: ComplexLanes, vectors: ComplexLaneArray
) -> BoundaryPoints:
    upper, derivative = support.hermitian.upper, support.derivative
    height, gap, v0, v1 = top_pair_of_two(upper[0].real, upper[1], upper[3].real)
    moved_0 = fma(derivative[0].real, v0, derivative[1] * v1)
    moved_1 = fma(derivative[3].real, v1, conj(derivative[1]) * v0)
    slope = inner(v0, moved_0) + inner(v1, moved_1)
    # The other eigenvector is (−v̄₁, v̄₀), and v′ is a multiple of it.
    multiple = fma(v0, moved_1, -v1 * moved_0) * (1.0 / maximum(gap, 1e-20))
    vectors[0], vectors[1] = v0, v1
    vectors[2], vectors[3] = -multiple * conj(v1), multiple * conj(v0)
    speed = abs2(multiple)
    radius_slope = 6.0 * speed * (derivative[0].real + derivative[3].real - 2.0 * slope)
    point = normal * make_complex(height, slope)
    return BoundaryPoints(normal, point, 2.0 * speed * gap, radius_slope, gap)


@compiled
def boundary_points(
    support: Support, normal: ComplexLanes, upper_bound: Lanes, vectors: ComplexLaneArray
) -> BoundaryPoints:
    """The points aimed at, given h ≤ upper_bound. `vectors` receives v, then v′."""
    if support.n == 2:
        return _points_of_two(support, normal, vectors)
    if support.n == 3:  # constant orders are unrolled
        return _points(support, 3, normal, upper_bound, vectors)
    if support.n == 4:
        return _points(support, 4, normal, upper_bound, vectors)
    if support.n == 5:
        return _points(support, 5, normal, upper_bound, vectors)
    return _points(support, support.n, normal, upper_bound, vectors)


@inlined
def _points(
    support: Support, n: int, normal: ComplexLanes, upper_bound: Lanes, vectors: ComplexLaneArray
) -> BoundaryPoints:
    hermitian = support.hermitian
    tridiagonal, residual, correction = hermitian.tridiagonal, support.residual, support.correction
    height, gap = top_eigenpair(tridiagonal, n, upper_bound)
    from_tridiagonal_basis(hermitian, n, tridiagonal.vector, vectors)
    multiply_trailing(support.derivative, n, 0, vectors, residual)
    slope = splat(0.0)
    for k in range(n):
        slope += inner(vectors[k], residual[k])

    to_tridiagonal_basis(hermitian, n, residual)
    _project_out(tridiagonal.vector, residual, n)
    for k in range(n):
        correction[k] = residual[k]
    solve_shifted(tridiagonal, n, correction)
    _project_out(tridiagonal.vector, correction, n)
    velocity, radius, form = offset(vectors, n), splat(0.0), splat(0.0)
    from_tridiagonal_basis(hermitian, n, correction, velocity)
    for i in range(n):
        radius += inner(residual[i], correction[i])
        row = offset(support.derivative, i * n)
        total = 0.5 * (row[i].real - slope) * velocity[i]
        for j in range(i + 1, n):
            total += row[j] * velocity[j]
        form += inner(velocity[i], total)
    point = normal * make_complex(height, slope)
    return BoundaryPoints(normal, point, 2.0 * radius, 12.0 * form, gap)
