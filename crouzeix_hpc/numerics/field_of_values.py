"""The boundary of the field of values, with its edges and corners."""

import math
import numbers
import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array, MatrixLike
from ..errors import AccuracyError, AccuracyWarning, InputError
from ..files import PathLike
from ..inputs.checks import check_large_matrix, check_matrix
from ..kernel import entry
from ..kernel.boundary.arcs import FLAT
from ..kernel.boundary.outline import FIRST_POINTS, Outline
from ..ratio_settings import MAX_ORDER
from ..threads import on_all_cores
from .field_result import FieldOfValues
from .kernel_calls import workspaces

# The usual tolerance and the least. For a large matrix, each line costs hundreds of products.
_TOLERANCES = (1e-5, 1e-10)
_LARGE_TOLERANCES = (1e-3, 1e-8)
# Relative to the size of W(A). A shorter piece of a circle is straight to rounding.
_SHORTEST_EDGE = 1e-6
_SAME_POINT = 1e-14
_ON_AN_EDGE = 1e-12
_MOST_POINTS = 1 << 23
_MOST_KEPT_POINTS = 1 << 14
_ORDER_FOR_THREADS = 24


def centre_and_scale(A: Array) -> tuple[complex, float]:
    """Return the mean eigenvalue, and a power of two near the largest entry of what remains."""
    diagonal = np.diagonal(A) / len(A)
    centre = A[0, 0] + np.sum(diagonal - diagonal[0])
    halvings = int(np.abs(A).max() > 1)  # against overflow; a tiny entry would underflow
    largest = np.abs(A / 2**halvings - centre / 2**halvings * np.eye(len(A))).max()
    return centre, 2.0 ** min(max(int(np.frexp(largest)[1]) + halvings, -1000), 1023)


def centre_and_norm(A: Array) -> tuple[complex, float]:
    """Return the shift and the scale of the normal form; the scale is 1 for a multiple of I."""
    centre = centre_and_scale(A)[0]
    return centre, float(np.linalg.norm(A - centre * np.eye(len(A)), 2)) or 1.0


def _trace_arcs(A: Array, tolerance: float, arcs: range, start: Outline | None = None) -> Outline:
    capacity = 1 << (int(12 / math.sqrt(tolerance)) + 100 * len(A)).bit_length()
    while capacity <= _MOST_POINTS:
        is_small = len(A) < _ORDER_FOR_THREADS and capacity <= _MOST_KEPT_POINTS
        outline = (
            workspaces.get(Outline, len(A), capacity) if is_small else Outline(len(A), capacity)
        )
        outline.pair.matrix.fill(A)
        outline.tolerance = tolerance
        outline.shortest_edge = max(tolerance, _SHORTEST_EDGE)
        outline.count = 0
        outline.first_arc = arcs.start
        outline.arc_count = len(arcs)
        if start:
            outline.start_as(start)
        if entry.loaded(entry.trace)(outline):
            return outline
        capacity *= 4
    raise AccuracyError("the boundary of W(A) could not be resolved; try a larger tolerance")


def _trace(A: Array, tolerance: float) -> list[Array]:
    """Return normals and points anticlockwise, and whether the way to the next point is
    straight."""

    def trace(arcs: range, start: Outline | None = None) -> list[Array]:
        outline = _trace_arcs(A, tolerance, arcs, start)
        order = outline.order[: outline.count - FIRST_POINTS + len(arcs)]
        return [outline.normals[order], outline.points[order], outline.is_straight[order] > 0]

    if len(A) < _ORDER_FOR_THREADS:
        return trace(range(FIRST_POINTS))
    start = _trace_arcs(A, tolerance, range(0))
    sectors = [range(first, first + 4) for first in range(0, FIRST_POINTS, 4)]
    traced = on_all_cores(partial(trace, start=start), sectors)
    return [np.concatenate(parts) for parts in zip(*traced, strict=True)]


def _edges(points: Array, is_straight: Array, shortest: float) -> Array:
    """Return the edges.

    A point can fall within an edge, so straight pieces in one line are joined.
    """
    if not is_straight.any():
        return np.zeros((0, 2), complex)
    ends = np.column_stack([points, np.roll(points, -1)])[is_straight]
    edges: list[list[complex]] = []

    def continues(edge: list[complex], start: complex, end: complex) -> bool:
        turn = (edge[1] - edge[0]).conjugate() * (end - start)
        is_in_line = abs(turn.imag) <= 5 * FLAT * abs(end - edge[0]) and turn.real > 0
        return is_in_line and abs(start - edge[1]) < shortest / 4

    for start, end in ends[np.abs(ends[:, 1] - ends[:, 0]) > shortest / 100].tolist():
        if edges and continues(edges[-1], start, end):
            edges[-1][1] = end
        else:
            edges.append([start, end])
    if edges[1:] and continues(edges[-1], *edges[0]):
        edges[0][0] = edges.pop()[0]
    long_enough = [edge for edge in edges if abs(edge[1] - edge[0]) > shortest / 2]
    return np.array(long_enough, complex).reshape(-1, 2)


def _corners(A: Array, edges: Array, shortest: float) -> Array:
    """Find the points where two edges meet at an eigenvalue.

    A short arc between them has none on it.
    """
    following = np.roll(edges, -1, axis=0)
    do_meet = np.abs(following[:, 0] - edges[:, 1]) < shortest
    if not do_meet.any():
        return np.zeros(0, complex)
    tangents = [(each[:, 1] - each[:, 0])[do_meet, None] for each in (edges, following)]
    offsets = np.linalg.eigvals(A) - edges[do_meet, 1:]
    heights = [(offsets * np.abs(tangent) / tangent).imag for tangent in tangents]
    is_on_both = (np.minimum(*heights) > -_ON_AN_EDGE) & (np.abs(offsets) < shortest)
    return edges[do_meet, 1][is_on_both.any(axis=1)]


def _angles(normals: Array) -> Array:
    angles = 0.0 - np.angle(normals)
    return np.minimum(angles + 2 * np.pi * (angles < 0), np.nextafter(2 * np.pi, 0))


def _as_dense(operator: Any) -> Array:
    """Return a small operator as a dense matrix. Its noise would be lost, so that is said now."""
    from .polygons.operators import Operator

    matrix = Operator(operator)
    if matrix.noise > matrix.rounding:
        warnings.warn(
            f"the operator's products have errors of about {matrix.noise:.0e} of its norm. Up to "
            f"order {MAX_ORDER}, the results are those of the matrix of its computed columns",
            AccuracyWarning,
            stacklevel=3,
        )
    columns = [matrix.apply(column) for column in np.eye(matrix.size, dtype=complex)]
    return check_matrix(matrix.scale * np.column_stack(columns))


def field_of_values(
    A: MatrixLike | PathLike,
    tolerance: float | None = None,
    progress: bool | None = None,
    *,
    inner_product: MatrixLike | PathLike | None = None,
    mass: MatrixLike | PathLike | None = None,
    shift: float | None = None,
) -> FieldOfValues:
    """Trace the boundary of the field of values W(A) = {v*Av : ‖v‖₂ = 1}.

    Parameters
    ----------
    A : array_like, sparse array, LinearOperator or path, shape (n, n)
        A real or complex matrix of any order that fits in memory, or a file that `read_matrix`
        takes. An operator needs `rmatvec`.
    tolerance : float, optional
        How far the polygon of the points may lie from the boundary, relative to the size of W(A).
        Up to order 200 the default is 1e-5 and the least is 1e-10, and every edge longer than this,
        and than 1e-6, is found. Above that order the default is 1e-3, and the least is 1e-8.
    progress : bool, optional
        Whether long work on a large matrix shows progress. By default it does on a terminal and in
        a notebook.
    inner_product : matrix, path or "lyapunov", optional
        A Hermitian positive definite G, for the field of all v*GAv / v*Gv. With ``"lyapunov"``, a G
        is found that keeps the field away from 0; A must then be dense, of order at most 3,000,
        with its eigenvalues in an open half-plane through 0. See :doc:`inner-products`.
    mass : matrix or path, optional
        A Hermitian positive definite M, for the field of all v*Av / v*Mv. It is that of M⁻¹A in the
        inner product of M.
    shift : float, optional
        With ``"lyapunov"``: how far from 0 the field is to lie, which must be less than for the
        eigenvalues. By default it is chosen for a good bound on GMRES.

    Returns
    -------
    FieldOfValues
        The points, edges and corners. Its ``radius``, ``abscissa`` and ``crawford`` are computed
        when asked for, and do not depend on `tolerance`; nor do its ``maximum`` and ``norm_bound``.
        The bound on GMRES follows a tolerance above 1e-3. Above order 200 the points too are
        computed only when asked for.

    Notes
    -----
    The point with the outward normal e^{−iθ} is v*Av, where v is a top eigenvector of the
    Hermitian part of e^{iθ}A. This is Johnson's method, here with angles that adapt to the curve.

    Examples
    --------
    >>> import crouzeix_hpc as cz
    >>> W = cz.field_of_values([[3, 2], [0, 3]])  # a disc about 3, of radius 1
    >>> round(W.radius, 9), round(W.abscissa, 9), round(W.crawford, 9)
    (4.0, 4.0, 2.0)
    >>> cone = cz.field_of_values([[0, 1, 0], [0, 0, 0], [0, 0, 1]])
    >>> len(cone.edges), cone.corners.real.round(9).tolist()
    (2, [1.0])
    >>> ax = cone.plot()
    """
    A = check_large_matrix(A)
    if not (
        tolerance is None
        or (isinstance(tolerance, numbers.Real | np.ndarray) and not np.ndim(tolerance))
    ):
        raise InputError(
            "the second argument is the tolerance, which must be a number. Give a mass matrix as "
            "`mass=M`, or the matrix of an inner product as `inner_product=G`"
        )
    usual, least = _LARGE_TOLERANCES if A.shape[0] > MAX_ORDER else _TOLERANCES
    if not least <= (tolerance := usual if tolerance is None else tolerance) <= 1:
        raise InputError(f"tolerance must lie in [{least:g}, 1], not {tolerance}")
    if A.shape[0] <= MAX_ORDER and hasattr(A, "matvec"):
        A = _as_dense(A)
    weighting = _weighting(A, inner_product, mass, shift)
    if A.shape[0] > MAX_ORDER:
        return FieldOfValues(A=A, tolerance=tolerance, _progress=progress, **weighting)
    if not weighting:
        return _of_small_matrix(A, tolerance)
    similar = FieldOfValues(A=A, **weighting)._similar.matrix
    return replace(_of_small_matrix(similar.scale * similar.entries, tolerance), A=A, **weighting)


def _weighting(A: Any, inner_product: Any, mass: Any, shift: Any) -> dict[str, Any]:
    """Return the result's fields on its inner product."""
    is_lyapunov = isinstance(inner_product, str) and inner_product.lower() == "lyapunov"
    if inner_product is not None and mass is not None:
        raise InputError("give either `inner_product` or `mass`")
    if shift is not None and not (is_lyapunov and isinstance(shift, numbers.Real)):
        raise InputError('`shift` must be a real number, and needs inner_product="lyapunov"')
    if is_lyapunov:
        from .lyapunov import lyapunov_inner_product

        G, shift = lyapunov_inner_product(A, None if shift is None else float(shift))
        return {"inner_product": G, "shift": shift}
    if inner_product is None and mass is None:
        return {}
    from .inner_products import check_gram_matrix

    name, given = ("inner_product", inner_product) if mass is None else ("mass", mass)
    return {name: check_gram_matrix(given, name, A.shape[0])}


def _of_small_matrix(given: Array, tolerance: float) -> FieldOfValues:
    A = given
    centre, scale = centre_and_scale(A)
    A = (A - centre * np.eye(len(A))) / scale
    if not (norm := float(np.linalg.norm(A))):
        nothing = np.zeros(0, complex)
        points = np.array([centre], complex)
        edges = nothing.reshape(0, 2)
        return FieldOfValues(
            points, np.zeros(1), edges, nothing.real, nothing, given, tolerance=tolerance
        )
    norm = 2.0 ** math.frexp(norm)[1]
    normals, points, is_straight = _trace(A / norm, tolerance)
    shortest = max(tolerance, _SHORTEST_EDGE) * np.abs(points).max()

    edges = _edges(points, is_straight, shortest)[:, ::-1]  # θ grows clockwise
    edge_angles = _angles(1j * (edges[:, 1] - edges[:, 0]))
    order = np.argsort(edge_angles)
    edges = edges[order]
    edge_angles = edge_angles[order]
    corners = _corners(A / norm, edges, shortest)
    points = np.roll(points[::-1], 1)
    angles = np.roll(_angles(normals[::-1]), 1)
    is_new = np.abs(np.diff(points, prepend=np.inf)) > _SAME_POINT
    is_new[1:] &= np.abs(points[1:] - points[0]) > _SAME_POINT  # a corner may be met again
    points, edges, corners = (centre + scale * (norm * z) for z in (points[is_new], edges, corners))
    return FieldOfValues(
        points, angles[is_new], edges, edge_angles, corners, given, normals, tolerance
    )
