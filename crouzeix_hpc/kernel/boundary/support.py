"""Boundary points of W(Â) for LANES outward normals u = e^{iφ} at once.

The support function h(φ) is the top eigenvalue of H = Re(ū·Â), with eigenvector v. The boundary
point is z = u·(h + ih′), and it moves at dz/dφ = iuρ, where ρ = h + h″ is the radius of curvature.
Perturbation theory gives h′ = v*H′v, ρ = 2·v′*H′v and ρ′ = 6·v′*(H′ − h′)v′. Since
H′v = −i(ūÂ − h)v, the product with Â is all that these need: v′ = −iū·w, for w = (h − H)⁺Âv.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from ..linalg.hermitian import (
    Hermitian,
    Reduction,
    from_tridiagonal_basis,
    reduce_to_tridiagonal,
    reduction_of,
    to_tridiagonal_basis,
    top_pair_of_two,
    with_negative,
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
    like,
    make_complex,
    maximum,
    times_i,
)
from ..machine.memory import (
    ComplexLaneArray,
    LaneArray,
    Struct,
    array_of,
    complex_lane_array,
    offset,
)
from .pair import Pair, apply_matrix


class SupportSolver(Struct):
    pair: Pair
    hermitian: Hermitian  # H
    scratch: ComplexLaneArray  # for two vectors in twin lanes

    def __init__(self, pair: Pair) -> None:
        super().__init__()
        self.pair = pair
        self.hermitian = Hermitian(pair.n)
        self.scratch = complex_lane_array(4 * pair.n)


class BoundaryPoints(NamedTuple):
    normal: ComplexLanes
    point: ComplexLanes
    radius: Lanes  # ρ
    radius_slope: Lanes  # ρ′
    gap: Lanes  # at most the distance from the top eigenvalue to the next


@inlined
def _form(support: SupportSolver, n: int, normal: ComplexLanes) -> None:
    pair = support.pair
    half = 0.5 * conj(normal)
    matrix = pair.matrix
    subdiagonals = pair.subdiagonals
    stride = (n + LANES - 1) & -LANES
    for i in range(n):
        row = offset(support.hermitian.upper, i * n)
        row[i] = normal * entry_at(matrix, i * stride + i).conjugate()  # its real part counts
        for j in range(i + 1, n):
            row[j] = half * entry_at(matrix, i * stride + j)
        for j in range(i + 1, min(n, i + 1 + subdiagonals)):
            row[j] += conj(half * entry_at(matrix, j * stride + i))


@compiled
def aim(support: SupportSolver, normal: ComplexLanes) -> None:
    """Form and reduce H for these normals, ready for `boundary_points`."""
    n = support.pair.n
    if n == 2:
        return
    if n == 3:
        _form(support, 3, normal)
    else:
        _form(support, n, normal)
    reduce_to_tridiagonal(support.hermitian)


@inlined
def _project_out(vector: LaneArray, weight: Lanes, x: ComplexLaneArray, n: int) -> ComplexLanes:
    """Take the multiple of `vector` out of x, and return it. `weight` is 1/‖vector‖²."""
    overlap = vector[n - 1] * x[n - 1]
    for k in range(n - 2, -1, -1):
        overlap = fma(vector[k], x[k], overlap)
    overlap *= weight
    for k in range(n):
        x[k] = fma(-vector[k], overlap, x[k])
    return overlap


@inlined
def _points_of_two(
    support: SupportSolver, normal: ComplexLanes, vectors: ComplexLaneArray
) -> BoundaryPoints:
    matrix = support.pair.matrix
    half = 0.5 * conj(normal)
    first = entry_at(matrix, 0)
    last = entry_at(matrix, LANES + 1)
    coupling = half * entry_at(matrix, 1) + conj(half * entry_at(matrix, LANES))
    height, gap, v0, v1 = top_pair_of_two(inner(normal, first), coupling, inner(normal, last))
    moved_0 = fma(first, v0, entry_at(matrix, 1) * v1)
    moved_1 = fma(last, v1, entry_at(matrix, LANES) * v0)
    tangent = times_i(normal)
    slope = inner(tangent, fma(conj(v0), moved_0, conj(v1) * moved_1))
    # The other eigenvector is (−v̄₁, v̄₀), and w is a multiple of it.
    multiple = fma(v0, moved_1, -v1 * moved_0) * (1.0 / maximum(gap, 1e-20))
    vectors[0] = v0
    vectors[1] = v1
    vectors[2] = -multiple * conj(v1)
    vectors[3] = multiple * conj(v0)
    speed = abs2(multiple)
    radius_slope = 6.0 * speed * (inner(tangent, first + last) - 2.0 * slope)
    point = normal * make_complex(height, slope)
    return BoundaryPoints(normal, point, 2.0 * speed * gap, radius_slope, gap)


@inlined
def _points(
    support: SupportSolver,
    n: int,
    reduction: Reduction,
    normal: ComplexLanes,
    upper_bound: Lanes,
    vectors: ComplexLaneArray,
) -> BoundaryPoints:
    tridiagonal = reduction.tridiagonal
    residual = array_of(normal, support.scratch)
    correction = offset(residual, n)
    w = offset(vectors, n)
    tangent = times_i(normal)
    height, gap, weight = top_eigenpair(tridiagonal, n, upper_bound)
    from_tridiagonal_basis(reduction, n, tridiagonal.vector, vectors)
    apply_matrix(support.pair, n, vectors, residual)
    to_tridiagonal_basis(reduction, n, residual)
    slope = inner(tangent, _project_out(tridiagonal.vector, weight, residual, n))
    solve_shifted(tridiagonal, n, residual, correction)
    _project_out(tridiagonal.vector, weight, correction, n)
    from_tridiagonal_basis(reduction, n, correction, w)
    radius = like(normal, 0.0)
    speed = like(normal, 0.0)
    form = like(normal, 0j)
    for k in range(n):
        radius += inner(residual[k], correction[k])
        speed += abs2(correction[k])
    apply_matrix(support.pair, n, w, residual)
    for k in range(n):
        form += conj(w[k]) * residual[k]
    radius_slope = 6.0 * weight * fma(-slope, speed, inner(tangent, form))
    point = normal * make_complex(height, slope)
    return BoundaryPoints(normal, point, 2.0 * weight * radius, radius_slope, gap)


def _make_points(reduce: Any) -> Any:
    @compiled
    def points(
        support: SupportSolver, normal: ComplexLanes, bound: Lanes, vectors: ComplexLaneArray
    ) -> BoundaryPoints:
        n = support.pair.n
        hermitian = support.hermitian
        if n == 2:
            return _points_of_two(support, normal, vectors)
        if n == 3:  # constant orders are unrolled
            return _points(support, 3, reduce(hermitian, 3), normal, bound, vectors)
        if n == 4:
            return _points(support, 4, reduce(hermitian, 4), normal, bound, vectors)
        if n == 5:
            return _points(support, 5, reduce(hermitian, 5), normal, bound, vectors)
        return _points(support, n, reduce(hermitian, n), normal, bound, vectors)

    return points


# The points aimed at, given h ≤ bound. `vectors` receives one multiple of v, then of w.
boundary_points = _make_points(reduction_of)
# The same in twin lanes, whose second half has the opposite normals.
opposite_points = _make_points(with_negative)
