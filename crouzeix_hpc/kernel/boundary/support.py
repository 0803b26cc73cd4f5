"""Boundary points of W(Â) for LANES outward normals u = e^{iφ} at once.

The support function h(φ) is the top eigenvalue of H = Re(ū·Â), with eigenvector v. The boundary
point is z = u·(h + ih′), and it moves at dz/dφ = iuρ, where ρ = h + h″ is the radius of curvature.
Perturbation theory gives h′ = v*H′v, ρ = 2·v′*H′v and ρ′ = 6·v′*(H′ − h′)v′. Since
H′v = −i(ūÂ − h)v, the product with Â is all that these need: v′ = −iū·w, for w = (h − H)⁺Âv.
"""

from __future__ import annotations

from typing import NamedTuple

from ..linalg.hermitian import (
    Hermitian,
    from_tridiagonal_basis,
    negate,
    reduce_to_tridiagonal,
    to_tridiagonal_basis,
    top_pair_of_two,
)
from ..linalg.planes import entry_at
from ..linalg.tridiagonal import solve_shifted, top_eigenpair
from ..machine.jit import compiled, inlined
from ..machine.lanes import (
    LANES,
    ComplexLanes,
    Lanes,
    abs2,
    conj,
    fma,
    inner,
    make_complex,
    maximum,
    splat,
    times_i,
)
from ..machine.memory import (
    ComplexLaneArray,
    Struct,
    complex_lane_array,
    offset,
)
from .pair import Pair, apply_matrix


class Support(Struct):
    pair: Pair
    hermitian: Hermitian  # H
    residual: ComplexLaneArray
    correction: ComplexLaneArray

    def __init__(self, pair: Pair) -> None:
        super().__init__()
        self.pair, self.hermitian = pair, Hermitian(pair.n)
        self.residual, self.correction = complex_lane_array(pair.n), complex_lane_array(pair.n)


class BoundaryPoints(NamedTuple):
    normal: ComplexLanes
    point: ComplexLanes
    radius: Lanes  # ρ
    radius_slope: Lanes  # ρ′
    gap: Lanes  # at most the distance from the top eigenvalue to the next


@inlined
def _form(support: Support, n: int, normal: ComplexLanes) -> None:
    pair, half = support.pair, 0.5 * conj(normal)
    matrix, subdiagonals, stride = pair.matrix, pair.subdiagonals, (n + LANES - 1) & -LANES
    for i in range(n):
        row = offset(support.hermitian.upper, i * n)
        row[i] = normal * entry_at(matrix, i * stride + i).conjugate()  # its real part counts
        for j in range(i + 1, n):
            row[j] = half * entry_at(matrix, i * stride + j)
        for j in range(i + 1, min(n, i + 1 + subdiagonals)):
            row[j] += conj(half * entry_at(matrix, j * stride + i))


@compiled
def aim(support: Support, normal: ComplexLanes) -> None:
    """Form and reduce H for these normals, ready for `boundary_points`."""
    n = support.pair.n
    if n == 2:
        _form(support, 2, normal)
        return
    if n == 3:
        _form(support, 3, normal)
    else:
        _form(support, n, normal)
    reduce_to_tridiagonal(support.hermitian)


@inlined
def turn_around(support: Support) -> None:
    """As `aim` at the opposite normals, without another reduction."""
    upper = support.hermitian.upper
    if support.pair.n == 2:
        upper[0], upper[1], upper[3] = -upper[0], -upper[1], -upper[3]
    else:
        negate(support.hermitian)


@inlined
def mirror(support: Support, points: BoundaryPoints, vectors: ComplexLaneArray) -> BoundaryPoints:
    """Their images in the real axis, which for a real Â are boundary points too."""
    for k in range(2 * support.pair.n):
        vectors[k] = conj(vectors[k])
    normal, point = conj(points.normal), conj(points.point)
    return BoundaryPoints(normal, point, points.radius, -points.radius_slope, points.gap)


@inlined
def _project_out(tridiagonal_vector: Lanes, x: ComplexLaneArray, n: int) -> ComplexLanes:
    overlap = splat(0j)
    for k in range(n):
        overlap = fma(tridiagonal_vector[k], x[k], overlap)
    for k in range(n):
        x[k] = fma(-tridiagonal_vector[k], overlap, x[k])
    return overlap


@inlined
def _points_of_two(
    support: Support, normal: ComplexLanes, vectors: ComplexLaneArray
) -> BoundaryPoints:
    upper, matrix = support.hermitian.upper, support.pair.matrix
    height, gap, v0, v1 = top_pair_of_two(upper[0].real, upper[1], upper[3].real)
    first, last = entry_at(matrix, 0), entry_at(matrix, LANES + 1)
    moved_0 = fma(first, v0, entry_at(matrix, 1) * v1)
    moved_1 = fma(last, v1, entry_at(matrix, LANES) * v0)
    tangent = times_i(normal)
    slope = inner(tangent, fma(conj(v0), moved_0, conj(v1) * moved_1))
    # The other eigenvector is (−v̄₁, v̄₀), and w is a multiple of it.
    multiple = fma(v0, moved_1, -v1 * moved_0) * (1.0 / maximum(gap, 1e-20))
    vectors[0], vectors[1] = v0, v1
    vectors[2], vectors[3] = -multiple * conj(v1), multiple * conj(v0)
    speed = abs2(multiple)
    radius_slope = 6.0 * speed * (inner(tangent, first + last) - 2.0 * slope)
    point = normal * make_complex(height, slope)
    return BoundaryPoints(normal, point, 2.0 * speed * gap, radius_slope, gap)


@compiled
def boundary_points(
    support: Support, normal: ComplexLanes, upper_bound: Lanes, vectors: ComplexLaneArray
) -> BoundaryPoints:
    """The points aimed at, given h ≤ upper_bound. `vectors` receives v, then w."""
    n = support.pair.n
    if n == 2:
        return _points_of_two(support, normal, vectors)
    if n == 3:  # constant orders are unrolled
        return _points(support, 3, normal, upper_bound, vectors)
    if n == 4:
        return _points(support, 4, normal, upper_bound, vectors)
    if n == 5:
        return _points(support, 5, normal, upper_bound, vectors)
    return _points(support, n, normal, upper_bound, vectors)


@inlined
def _points(
    support: Support, n: int, normal: ComplexLanes, upper_bound: Lanes, vectors: ComplexLaneArray
) -> BoundaryPoints:
    hermitian = support.hermitian
    tridiagonal, residual, correction = hermitian.tridiagonal, support.residual, support.correction
    height, gap = top_eigenpair(tridiagonal, n, upper_bound)
    from_tridiagonal_basis(hermitian, n, tridiagonal.vector, vectors)
    apply_matrix(support.pair, n, vectors, residual)
    to_tridiagonal_basis(hermitian, n, residual)
    tangent = times_i(normal)
    slope = inner(tangent, _project_out(tridiagonal.vector, residual, n))
    for k in range(n):
        correction[k] = residual[k]
    solve_shifted(tridiagonal, n, correction)
    _project_out(tridiagonal.vector, correction, n)
    w, radius, speed, form = offset(vectors, n), splat(0.0), splat(0.0), splat(0j)
    for k in range(n):
        radius += inner(residual[k], correction[k])
        speed += abs2(correction[k])
    from_tridiagonal_basis(hermitian, n, correction, w)
    apply_matrix(support.pair, n, w, residual)
    for k in range(n):
        form += conj(w[k]) * residual[k]
    radius_slope = 6.0 * fma(-slope, speed, inner(tangent, form))
    return BoundaryPoints(
        normal, normal * make_complex(height, slope), 2.0 * radius, radius_slope, gap
    )
