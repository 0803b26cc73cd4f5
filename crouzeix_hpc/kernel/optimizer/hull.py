"""The shortest vector in the convex hull of a changing set, by Wolfe's min-norm-point method.

The points that carry the vector (the corral) are kept as a QR factorization, with one constant
coordinate appended to each. That resolves a length of 1e-8 among points of length 1, where a Gram
matrix would not, and it lets each solve start from the last.
"""

from __future__ import annotations

import math

from ..machine.jit import compiled, inlined
from ..machine.lanes import LANES, fma
from ..machine.memory import Ints, Reals, Struct, as_lanes, ints, offset, padded, reals
from ..machine.vectors import add_multiple, copy, dot, fill, scale


class Hull(Struct):
    dimension: int
    length: int  # of a vector passed in
    stride: int  # of a point with its extra coordinate
    capacity: int  # beyond it, a new point replaces the oldest
    added: int
    points: Reals
    lift: float  # the extra coordinate
    corral_size: int
    corral: Ints
    weights: Reals
    trial_weights: Reals
    basis: Reals  # Q, by rows
    triangle: Reals  # R, by columns
    shortest: Reals  # the direction of the shortest vector found
    norm: float
    is_separated: int  # every point lies further than the tolerance along `shortest`
    # Classical Gram–Schmidt is faster, as its products need not wait for each other. The paper's
    # problem keeps the modified kind, and so the bits of its stored runs.
    is_classical: int
    overlaps: Reals

    def __init__(self, dimension: int, capacity: int, is_classical: bool = False) -> None:
        super().__init__()
        self.is_classical = is_classical
        self.overlaps = reals(capacity)
        self.dimension = dimension
        self.capacity = capacity
        self.length = padded(dimension)
        self.stride = padded(dimension + 1)
        self.points = reals(capacity * self.stride)
        self.basis = reals(capacity * self.stride)
        self.corral = ints(capacity)
        self.triangle = reals(capacity * capacity)
        self.weights = reals(capacity)
        self.trial_weights = reals(capacity)
        self.shortest = reals(self.stride)


@inlined
def clear(hull: Hull) -> None:
    hull.added = 0
    hull.corral_size = 0
    hull.is_separated = 0


@compiled
def add_point(hull: Hull, vector: Reals) -> None:
    slot = hull.added % hull.capacity
    if hull.added >= hull.capacity:
        for member in range(hull.corral_size):
            if hull.corral[member] == slot:
                _leave_corral(hull, member)
                break
    if hull.added == 0:
        hull.lift = math.sqrt(dot(vector, vector, hull.length))
    point = offset(hull.points, slot * hull.stride)
    copy(vector, point, hull.length)
    point[hull.dimension] = hull.lift
    hull.added += 1


@inlined
def comes_within(hull: Hull, vector: Reals, tolerance: float) -> bool:
    """Add a point, and say whether the hull now reaches within `tolerance` of the origin."""
    add_point(hull, vector)
    if hull.added == 1:
        return hull.lift <= tolerance
    if hull.is_separated and dot(vector, hull.shortest, hull.length) > tolerance:
        return False
    return shorten(hull, tolerance, tolerance) <= tolerance


@compiled
def shorten(hull: Hull, short_enough: float, too_long: float) -> float:
    """Return the least norm.

    It stops early at `short_enough`, or once that must exceed `too_long`.
    """
    count = min(hull.added, hull.capacity)
    stride = hull.stride
    hull.is_separated = 0
    if not 0.0 < hull.lift < math.inf:
        hull.norm = hull.lift
        fill(hull.shortest, 0.0, stride)
        return hull.norm
    if hull.corral_size == 0:
        _join_corral(hull, (hull.added - 1) % hull.capacity)
    previous = math.inf
    for _ in range(10 * count):
        _settle_weights(hull)
        _find_shortest(hull)
        if not short_enough < hull.norm < previous:
            break
        previous = hull.norm
        lowest = math.inf
        lowest_slot = 0
        for slot in range(count):
            reach = dot(offset(hull.points, slot * stride), hull.shortest, stride)
            if reach < lowest:
                lowest = reach
                lowest_slot = slot
        if lowest > too_long:
            hull.is_separated = 1
            break
        if lowest >= hull.norm * (1.0 - 1e-12) or not _join_corral(hull, lowest_slot):
            break
    return hull.norm


@inlined
def _project_out_together(hull: Hull, vector: Reals, coefficients: Reals) -> None:
    for member in range(hull.corral_size):
        overlap = dot(offset(hull.basis, member * hull.stride), vector, hull.stride)
        hull.overlaps[member] = -overlap
        coefficients[member] = coefficients[member] + overlap
    for block in range(hull.stride // LANES):
        total = as_lanes(vector)[block]
        for member in range(hull.corral_size):
            row = as_lanes(offset(hull.basis, member * hull.stride))
            total = fma(hull.overlaps[member], row[block], total)
        as_lanes(vector)[block] = total


@compiled
def _orthogonalize(hull: Hull, vector: Reals, coefficients: Reals) -> None:
    """Orthogonalize by Gram–Schmidt, twice, which is enough."""
    for member in range(hull.corral_size):
        coefficients[member] = 0.0
    for _ in range(2):
        if hull.is_classical:
            _project_out_together(hull, vector, coefficients)
            continue
        for member in range(hull.corral_size):
            row = offset(hull.basis, member * hull.stride)
            overlap = dot(row, vector, hull.stride)
            coefficients[member] += overlap
            add_multiple(vector, -overlap, row, vector, hull.stride)


@compiled
def _join_corral(hull: Hull, slot: int) -> bool:
    """Add a point to the corral. Returns False if it adds no new direction."""
    size = hull.corral_size
    stride = hull.stride
    for member in range(size):
        if hull.corral[member] == slot:
            return False
    point = offset(hull.points, slot * stride)
    row = offset(hull.basis, size * stride)
    column = offset(hull.triangle, size * hull.capacity)
    copy(point, row, stride)
    _orthogonalize(hull, row, column)
    column[size] = math.sqrt(dot(row, row, stride))
    if not column[size] > 1e-15 * math.sqrt(dot(point, point, stride)):
        return False
    scale(row, 1.0 / column[size], stride)
    hull.corral[size] = slot
    hull.weights[size] = 0.0
    hull.corral_size = size + 1
    return True


@compiled
def _leave_corral(hull: Hull, leaving: int) -> None:
    """Delete a column of R, and restore its shape by rotations."""
    capacity = hull.capacity
    triangle = hull.triangle
    size = hull.corral_size = hull.corral_size - 1
    for member in range(leaving, size):
        hull.corral[member] = hull.corral[member + 1]
        hull.weights[member] = hull.weights[member + 1]
        for row in range(member + 2):
            triangle[member * capacity + row] = triangle[(member + 1) * capacity + row]
    for row in range(leaving, size):
        upper = triangle[row * capacity + row]
        lower = triangle[row * capacity + row + 1]
        inverse = 1.0 / math.sqrt(upper * upper + lower * lower)
        cosine = upper * inverse
        sine = lower * inverse
        for member in range(row, size):
            pair = offset(triangle, member * capacity + row)
            pair[0], pair[1] = cosine * pair[0] + sine * pair[1], cosine * pair[1] - sine * pair[0]
        first = as_lanes(offset(hull.basis, row * hull.stride))
        second = offset(first, hull.stride // LANES)
        for block in range(hull.stride // LANES):
            a = first[block]
            b = second[block]
            first[block] = fma(cosine, a, sine * b)
            second[block] = fma(cosine, b, -sine * a)


@inlined
def _settle_weights(hull: Hull) -> None:
    """Move towards the corral's affine minimizer, dropping points whose weight reaches zero."""
    weights = hull.weights
    trial = hull.trial_weights
    while True:
        size = hull.corral_size
        for member in range(size):
            trial[member] = hull.basis[member * hull.stride + hull.dimension]
        for member in range(size - 1, -1, -1):
            column = offset(hull.triangle, member * hull.capacity)
            solved = trial[member] = trial[member] / column[member]
            for row in range(member):
                trial[row] -= solved * column[row]
        step = 1.0
        leaving = -1
        for member in range(size):
            if trial[member] < 0.0 and weights[member] <= step * (weights[member] - trial[member]):
                step = weights[member] / (weights[member] - trial[member])
                leaving = member
        for member in range(size):
            weights[member] = max(0.0, weights[member] + step * (trial[member] - weights[member]))
        if leaving < 0:
            return
        _leave_corral(hull, leaving)


@inlined
def _find_shortest(hull: Hull) -> None:
    shortest = hull.shortest
    inside = 0.0
    fill(shortest, 0.0, hull.stride)
    shortest[hull.dimension] = -1.0
    _orthogonalize(hull, shortest, hull.trial_weights)
    for member in range(hull.corral_size):
        inside += hull.trial_weights[member] * hull.trial_weights[member]
    shortest[hull.dimension] = 0.0
    size = math.sqrt(dot(shortest, shortest, hull.stride))
    hull.norm = size * hull.lift / inside
    scale(shortest, 1.0 / size if size > 0.0 else 0.0, hull.stride)
